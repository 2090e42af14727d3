"""Studies of effects, and what ordinary searches tell of them, with made-up scores in place of training."""

import io
import math

import numpy as np
import pytest
import yaml
from rich.console import Console

import tuner
from emg.errors import DIVERGED, InputError
from emg.evaluation.outcome import Outcome
from emg.training.messages import Report, SweepPoint
from tuner.effect_study.findings import findings_of
from tuner.effect_study.plan import EffectsPlan
from tuner.effect_study.table import table_text
from tuner.searching.plan import SearchPlan
from tuner.spaces.contrasts import Design
from tuner.spaces.loading import load_space
from tuner.store.provenance import data_record
from tuner.store.records import Folder, Search
from tuner.terminal.effects import effects_table

SPACE = {
    "lr": {"loguniform": [1e-4, 1e-1], "default": 1e-3},
    "dropout": {"choice": [0.2, 0.3]},
    "loss": {"kind": {"choice": ["base", "cvar"]}, "cvar": {"alpha": {"uniform": [0.1, 1.0], "default": 0.3}}},
    "norm": {"kind": "running", "tau_s": {"loguniform": [5, 300], "default": 30}},
}
USERS = [f"u{index}" for index in range(24)]


def planned(tmp_path, cohort, config=SPACE, search=None, **overrides):
    (tmp_path / "space.yaml").write_text(yaml.safe_dump({"config": config, "search": search or {}}, sort_keys=False))
    loaded = load_space(tmp_path / "space.yaml", cohort, {f"search.{key}": each for key, each in overrides.items()})
    folder = Folder(tmp_path / "s")
    about = {"name": "s", "data": data_record(cohort), "source": "made", "space": loaded.written}
    folder.save_header(Search(settings=loaded.settings, **about))
    return (EffectsPlan if loaded.settings.effects else SearchPlan)(folder)


def accuracies(config, seed):
    """α = 0.1 costs 9 points, tau = 5 s costs 12 and a high lr 30. Dropout changes only the luck."""
    alpha = config.loss.model_extra.get("cvar", {}).get("alpha") if config.loss.kind == "cvar" else None
    cost = 0.09 * (alpha == 0.1) + 0.12 * (config.norm.tau_s == 5) + 0.3 * (config.lr > 0.05)
    luck = np.random.default_rng([seed, round(100 * config.dropout)]).normal(0, 0.02, len(USERS))
    return dict(zip(USERS, np.round(np.linspace(0.6, 0.9, len(USERS)) - cost + luck, 3).tolist(), strict=True))


def finish(plan, job):
    request = plan.request_for(job)

    def point(values):
        users = accuracies(request.config.updated(values), request.seed)
        return SweepPoint(values=values, objective=0, false_activations_per_min=None, delay_ms=100, users=users)

    hits = {user: round(1000 * value) for user, value in accuracies(request.config, request.seed).items()}
    outcome = Outcome(scenarios={"shuffled": {user: [[n, 1000 - n], [1000 - n, n]] for user, n in hits.items()}})
    report = Report({}, 1, b"weights", outcome, result={}, variation_points=list(map(point, request.variations)))
    report.sweep_points = [point({key: value}) for key, values in request.sweep.items() for value in values]
    plan.on_report(job, report, 1)


def run(plan, most=math.inf):
    while len(plan.trials) < most and (job := plan.next_job(1)):
        finish(plan, job)
    return plan


def effects(plan, **options):
    found = tuner.effects("s", results=plan.folder.results, **options)["effects"]
    return {(each["key"], each["value"]): each for each in found}


def runs(plan):
    return [(plan.design.point(trial.params), trial.seed) for trial in plan.trials]


def test_a_study_finds_the_planted_effects_and_spends_seeds_only_on_open_verdicts(tmp_path, cohort):
    plan = run(planned(tmp_path, cohort, effects=True, trials=14))
    found = effects(plan)
    for row, cost in {("loss.cvar.alpha", 0.1): 0.09, ("norm.tau_s", 5): 0.12, ("lr", 0.1): 0.3}.items():
        assert found[row]["verdict"] == "worse"
        assert found[row]["change"] == pytest.approx(-cost) == found[row]["worst_quarter_change"]
        assert found[row]["interval"][0] - 1e-9 < -cost < found[row]["interval"][1] + 1e-9
    assert found["loss.cvar.alpha", 0.1]["under"] == {"loss.kind": "cvar"}
    assert found["loss.kind", "cvar"]["verdict"] == found["norm.tau_s", 300]["verdict"] == "no effect"
    luck = found["dropout", 0.3]
    assert luck["verdict"] == "cannot tell" and luck["seeds"] > 2 and "about" in luck["note"]
    assert effects(plan, margin=10)["dropout", 0.3]["verdict"] == "no effect"

    assert len(set(runs(plan))) == len(plan.trials) == 14
    assert {trial.config["norm"]["tau_s"] for trial in plan.trials} == {30}
    assert [seed for _, seed in runs(plan)[:8]] == [0] * 7 + [1]
    assert found["lr", 0.1]["seeds"] == found["lr", 1e-4]["seeds"] == 1


def test_every_setting_comes_before_any_second_value(tmp_path, cohort):
    found = effects(run(planned(tmp_path, cohort, effects=True), most=5))
    assert {key for (key, _), each in found.items() if each["interval"]} == {key for key, _ in found}
    assert found["lr", 1e-4]["verdict"] == "not measured" and found["lr", 1e-4]["interval"] is None


def test_a_resumed_study_is_the_same_study_and_repeats_are_not_ranked(tmp_path, cohort):
    (tmp_path / "a").mkdir(), (tmp_path / "b").mkdir()
    whole, cut = (planned(tmp_path / name, cohort, effects=True, trials=11) for name in "ab")
    run(cut, most=8).next_job(1)
    assert runs(run(EffectsPlan(cut.folder))) == runs(run(whole))
    repeats = [trial["repeat_of"] for trial in tuner.status("s", results=tmp_path / "a")["trials"]]
    assert repeats[:7] == [None] * 7 and None not in repeats[7:]
    assert len(tuner.compare("s", results=tmp_path / "a")["trials"]) == 6
    assert len(tuner.export("s", tmp_path / "best", top=None, results=tmp_path / "a")["configs"]) == 7


def test_one_key_brings_the_choice_that_it_acts_under(tmp_path, cohort):
    plan = run(planned(tmp_path, cohort, effects=["loss.cvar.alpha"]))
    assert list(effects(plan)) == [("loss.kind", "cvar"), ("loss.cvar.alpha", 0.1), ("loss.cvar.alpha", 1.0)]
    assert len(plan.trials) < plan.settings.trials


def test_a_value_that_diverges_is_worse_and_one_that_fails_is_not_measured(tmp_path, cohort):
    plan = run(planned(tmp_path, cohort, effects=["lr"]), most=1)
    plan.on_failure(plan.next_job(1), f"{DIVERGED} in epoch 1")
    plan.on_failure(plan.next_job(1), "out of memory")
    found = effects(run(plan))
    assert found["lr", 0.1]["verdict"] == "worse" and "diverged" in found["lr", 0.1]["note"]
    assert found["lr", 1e-4]["verdict"] == "not measured" and "out of memory" in found["lr", 1e-4]["note"]


def test_few_validation_users_are_joined_by_the_training_users_unless_the_folds_are_given(tmp_path, cohort):
    assert planned(tmp_path, cohort, effects=True).space.tree["split"]["folds"] == 3
    assert planned(tmp_path, cohort, SPACE | {"split": {"folds": 1}}, effects=True).space.tree["split"]["folds"] == 1


@pytest.mark.parametrize(
    ("config", "keys", "words"),
    [(SPACE, ["dropuot"], "Did you mean 'dropout'"), ({"lr": 0.01}, True, "nothing to measure")],
)
def test_a_study_of_nothing_is_refused(tmp_path, cohort, config, keys, words):
    with pytest.raises(InputError, match=words):
        planned(tmp_path, cohort, config, effects=keys)


def test_the_shipped_space_measures_each_loss_option_and_sweeps_tau(cohort):
    loaded = load_space("mhcnn", cohort, {"search.effects": True, "epochs": 2})
    design = Design(loaded.space)
    assert {each.key for each in design.contrasts} == set(loaded.space.distributions)
    assert design.conditions["loss.trp.margin"] == {"loss.terms": ["trp"]}
    assert {"norm.cumulative": False, "norm.tau_s": 5} in design.trainings[()].variations
    assert (loaded.space.tree["epochs"], loaded.space.tree["epoch_windows"]) == (2, 48000)


def test_an_ordinary_search_supports_only_what_its_baseline_swept(tmp_path, cohort):
    found = effects(run(planned(tmp_path, cohort, trials=6, sampler="random")))
    assert found["norm.tau_s", 5]["verdict"] == "worse"
    assert {each["verdict"] for (key, _), each in found.items() if key != "norm.tau_s"} == {"not measured"}


def test_the_terminal_only_names_the_settings_that_nothing_measured(tmp_path, cohort):
    findings = findings_of(run(planned(tmp_path, cohort, trials=6, sampler="random")).folder)
    console = Console(file=io.StringIO(), width=200)
    console.print(effects_table(findings))
    *rows, last = console.file.getvalue().splitlines()
    assert last == "Not measured (no trial changed it alone): lr, dropout, loss.kind, loss.cvar.alpha"
    assert [row for row in rows if " against " in row] == ["norm.tau_s against 30"]


def test_a_grid_gives_its_finished_trials_and_every_swept_value_but_no_pruned_trial(tmp_path, cohort):
    grid = {"lr": {"choice": [1e-3, 1e-2, 1e-1]}, "norm": {"kind": "running", "tau_s": {"sweep": [30, 5]}}}
    plan = run(planned(tmp_path, cohort, grid, {"sampler": "grid"}), most=1)
    plan._end(plan.next_job(1), "pruned", "behind the other trials")
    found = effects(run(plan))
    assert found["lr", 0.1]["change"] == pytest.approx(-0.3)
    assert found["norm.tau_s", 5]["change"] == pytest.approx(-0.12)
    assert found["lr", 0.01]["verdict"] == "not measured" and "pruned" in found["lr", 0.01]["note"]
    assert findings_of(plan.folder).confidence == pytest.approx(1 - 0.05 / 3)


@pytest.mark.parametrize("sampler", ["tpe", "random", "gp"])
def test_no_config_is_trained_twice(tmp_path, cohort, sampler):
    choices = {"dropout": {"choice": [0.2, 0.3]}, "loss": {"kind": {"choice": ["base", "cvar", "std"]}}}
    plan = run(planned(tmp_path, cohort, choices, trials=9, sampler=sampler, startup_trials=3))
    assert len({str(trial.params) for trial in plan.trials}) == len(plan.trials) == 6
    plan.header.state = "finished"
    plan.heartbeat(force=True)
    assert "the space has no other config" in tuner.status("s", results=tmp_path)["warnings"][-1]


def test_the_papers_table_is_in_points(tmp_path, cohort):
    findings = findings_of(run(planned(tmp_path, cohort, effects=["lr"]), most=2).folder)
    assert "| lr | 0.1 | 0.001 | worse | -30.0 | " in table_text(findings, "markdown")
    assert r"lr & 0.0001 & 0.001 & not measured &  &  &  &  \\" in table_text(findings, "latex")
    assert "lr,0.1,0.001,,worse,-0." in table_text(findings, "csv")
