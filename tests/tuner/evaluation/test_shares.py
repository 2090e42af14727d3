"""However the scoring of a test is divided or interrupted, it finds the same."""

from contextlib import suppress
from itertools import count

import pytest
from in_process import carry_out
from intake import with_background
from small import quick, weights_of

from emg.config import Objective
from emg.data.simulate import simulate
from emg.training import final_test, portions, trial
from emg.training.distributed import DistributedContext
from tuner.evaluation.plan import FinalTestPlan
from tuner.spaces.config_file import complete
from tuner.spaces.settings import Settings
from tuner.store.provenance import data_record
from tuner.store.records import TESTS, FinalTest, Folder
from tuner.store.records import Tested as Config

ADAPTING = {"model": "power_mlp", "epochs": 1, "memory__enabled": True, "norm__kind": "running", "smooth_ms": 100}
CLASSIC = {"model": "lda", "features__set": "RMS", "split": {"folds": 2, "train_users": 2}}


class Killed(Exception):
    pass


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    """It has 3 test users, and 2 test people in its background."""
    made = simulate(tmp_path_factory.mktemp("people"), users=12, reps=2, seconds=1, turned=0)
    return with_background(made, tmp_path_factory.mktemp("background"), people=8, files=1, seconds=3)


@pytest.fixture
def new_test(data, tmp_path, monkeypatch):
    """Makes the folder of a test, in which each person is a portion unless it is to be `whole`."""
    numbers, usual = count(), portions.PORTION_S

    def quick_tsne(pipeline, examples, classes):
        points = pipeline.embeddings(next(iter(examples.values()))[0])[:3, :2].tolist()
        return {"points": points, "gestures": [], "users": list(examples)}

    def made(values=ADAPTING, whole=False, **settings):
        monkeypatch.setattr(portions, "PORTION_S", usual if whole else 1)
        folder = Folder(tmp_path / TESTS / str(next(numbers)))
        config = Config(label="one", config=complete(quick(**values, window__stride_ms=50)), objective=Objective())
        about = {"name": folder.path.name, "data": data_record(data), "settings": Settings(**settings)}
        folder.save_header(FinalTest(**about, configs=[config], seeds=1, openings=1))
        return folder

    monkeypatch.setattr(final_test, "neighbourhoods", quick_tsne)
    return made


def found(folder):
    """What the trainings measured, as text so that the order counts too."""
    assert {each.state for each in folder.trials()} == {"finished"}
    assert not folder.trials("scorings") and not any((folder.path / "checkpoints").iterdir())
    return [each.model_dump_json(include={"test", "users", "summary", "scoring", "spent"}) for each in folder.trials()]


def jobs_of(folder, data, slots):
    """Carry out the test, and return the kind and the portions of each of its jobs."""
    plan, jobs = FinalTestPlan(folder), {}
    carry_out(plan, data, slots, lambda job, _: jobs.update({job: (job.kind, plan.request_for(job).share)}))
    return list(jobs.values())


@pytest.mark.parametrize("values", [ADAPTING, CLASSIC], ids=["network", "classic"])
def test_shares_find_what_one_job_does_and_fit_nothing(values, new_test, data, monkeypatch):
    whole = new_test(values, whole=True)
    assert jobs_of(whole, data, slots=2) == [("trials", None)]
    measured = whole.trials()[0].test
    assert measured.pictures.timeline and measured.pictures.tsne and len(measured.outcome.background) == 2

    fits, fit = [], trial.Fit
    monkeypatch.setattr(trial, "Fit", lambda *arguments: fits.append(1) or fit(*arguments))
    shared = new_test(values)
    shares = [range(2), range(2, 4), range(4, 5), range(5, 6), range(6, 7)]
    assert jobs_of(shared, data, slots=2) == [("trials", None)] + [("scorings", share) for share in shares]
    assert found(shared) == found(whole)
    assert len(fits) == quick(**values).split.folds
    models = [weights_of((each.path / "models/0.pt").read_bytes()).tolist() for each in (whole, shared)]
    assert models[0] == models[1] or values is CLASSIC  # whose file holds the time at which it was written


@pytest.fixture(scope="module")
def known():
    return []


@pytest.fixture
def usual(new_test, data, known):
    """What one job finds in one portion."""
    if not known:
        whole = new_test(whole=True)
        jobs_of(whole, data, slots=1)
        known += found(whole)
    return known


def test_a_training_shares_what_is_left_once_a_slot_is_idle(new_test, data, usual):
    folder = new_test()
    plan = FinalTestPlan(folder)
    job = plan.next_job(2)
    reports = trial.run_trial(plan.request_for(job), data)
    assert all(plan.on_report(job, next(reports), 0) for _ in range(5))  # its epoch, its end, and three portions
    assert plan.next_job(2) is None
    assert not plan.on_report(job, next(reports), 0)
    shares = []
    carry_out(plan, data, 2, lambda job, _: shares.append(plan.request_for(job).share))
    assert shares == [range(5), range(5, 6), range(6, 7)]
    assert found(folder) == usual


def test_a_share_asks_for_repeatable_kernels_though_it_trains_nothing(new_test, data, monkeypatch):
    plan, asked = FinalTestPlan(new_test()), []
    training = plan.next_job(2)
    reports = trial.run_trial(plan.request_for(training), data)
    assert plan.next_job(2) is None
    while plan.on_report(training, next(reports), 0):
        pass
    share = plan.next_job(2)
    monkeypatch.setattr(DistributedContext, "make_repeatable", lambda _: asked.append(share.kind))
    next(trial.run_trial(plan.request_for(share), data, checkpoint=plan.checkpoint(share)))
    assert asked == ["scorings"]


def test_a_torch_trainer_keeps_its_test_part(new_test, data):
    assert jobs_of(new_test(trainer=True), data, slots=2) == [("trials", None)]


@pytest.mark.parametrize("slots", [1, 2])
def test_a_driver_that_is_killed_after_every_report_ends_the_same(slots, new_test, data, usual):
    folder, progress = new_test(), []
    while not (folder.trials() and folder.trials()[0].ended):
        plan, reports = FinalTestPlan(folder), count()

        def kill(job, report, reports=reports):
            if next(reports):
                raise Killed

        with suppress(Killed):
            carry_out(plan, data, slots, kill)
        progress += [scoring.done for scoring in [folder.trials()[0].scoring] if scoring]
    assert progress == list(range(7))
    assert found(folder) == usual


def test_a_share_survives_a_crash_and_the_loss_of_all_checkpoints(new_test, data, usual):
    folder = new_test()
    plan = FinalTestPlan(folder)

    def crash(job, report):
        if job.name == "scorings-4" and not job.record.crashes:
            plan.checkpoints.keep_only(set())
            plan.on_crash(job, "its node died")
            return True

    carry_out(plan, data, 2, crash)
    assert found(folder) == usual and folder.trials()[0].crashes == 1


def test_a_failed_share_fails_its_training_and_leaves_nothing(new_test, data):
    folder = new_test()
    plan, names = FinalTestPlan(folder), set()

    def fail(job, report):
        names.add(job.name)
        if job.name == "scorings-2":
            plan.on_failure(job, "MemoryError")
            return True

    carry_out(plan, data, 2, fail)
    assert plan.failure() == "one: MemoryError" and "scorings-4" not in names
    assert not [path for name in ("models", "scorings", "checkpoints") for path in (folder.path / name).iterdir()]


def test_a_driver_that_is_killed_before_it_joins_the_shares_loses_none(new_test, data, monkeypatch):
    folder = new_test()
    plan = FinalTestPlan(folder)
    monkeypatch.setattr(plan, "on_ended", lambda job: None)
    carry_out(plan, data, 2)
    assert folder.trials()[0].state == "running"
    assert jobs_of(folder, data, 2) == []
    assert list(folder.trials()[0].test.outcome.users) == list(data.split.test)
