"""`test MODEL.pt --data OTHER`."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import scipy.signal
from in_process import run_in_process
from labs import lab, population
from small import data_set

import tuner
from emg.data.combine import combine
from emg.data.recording import Recording, Span, Split
from emg.data.store import Contents, contents_of, open_dataset, write_contents
from emg.decoding.pipeline import packed, unpacked
from emg.errors import InputError
from emg.evaluation.measurements import Pictures
from emg.training.final_test import TestEvaluator as Evaluator
from tuner.cli.endings import ending_of_test
from tuner.evaluation.results import results_of
from tuner.store.records import folder_of_test

CONFIG = {"model": "power_mlp", "epochs": 1, "epoch_windows": 3000, "batch_size": 64, "lr": 5e-3}


@pytest.fixture(scope="module", autouse=True)
def quickly():
    with pytest.MonkeyPatch.context() as patch:
        run_in_process(patch)
        patch.setattr(Evaluator, "_pictures", lambda *_: Pictures())
        yield


def scored(config, data, results, **options):
    (result,) = tuner.test(config, data.path.parent, results=results, progress=False, **options)["results"]
    return result


@pytest.fixture(scope="module")
def own(tmp_path_factory):
    return tuner.simulate(tmp_path_factory.mktemp("own"), users=8, gestures=4, reps=2, seconds=1, turned=0)


@pytest.fixture(scope="module")
def trained(own, tmp_path_factory):
    return scored(CONFIG, own, tmp_path_factory.mktemp("results"))


def another_lab(own, folder, channels=slice(None), names=None, speed=1):
    """The same people in another unit, with the band turned and other names, at `speed` times the rate."""
    classes = own.description.classes
    names = names or dict(zip(classes, ("pause", *map(str.upper, classes[1:])), strict=True))
    recordings = []
    for each in own.in_full():
        signal = 0.01 * np.roll(scipy.signal.resample_poly(each.signal.astype(float), speed, 1), 3, axis=1)
        signal = signal[:, channels]
        (span,) = each.spans
        active = tuple(speed * end for end in span.active)
        recordings.append((each.user, signal, [Span(0, len(signal), names[span.gesture], span.rep, active)]))
    return data_set(folder, recordings, tuple(names.values()), own.split, rate_hz=200 * speed, rest="pause", ring=True)


def test_on_its_own_data_set_it_repeats_its_test_wherever_it_is(own, trained, tmp_path):
    result = scored(shutil.copy(trained["model"], tmp_path), own, tmp_path)
    assert set(result["users"]) == set(own.split.test) and result["cross_user"]
    assert result["users"] == pytest.approx(trained["users"])
    assert result["confusion"] == trained["confusion"] and result["control"] == pytest.approx(trained["control"])


def test_another_labs_unit_placement_and_names_are_reconciled(own, trained, tmp_path):
    other = another_lab(own, tmp_path / "other")
    result = scored(trained["model"], other, tmp_path, name="abroad")
    assert result["users"] == pytest.approx(trained["users"], abs=0.01) and len(result["scenarios"]) == 4
    assert "a gain of 100 and the placement (turned by 3)" in " ".join(result["warnings"])
    assert tuner.table("abroad", results=tmp_path)["rows"][0]["users"] == 2


def test_only_shared_gestures_are_scored_and_at_the_models_rate(own, trained, tmp_path):
    *shared, last = own.description.classes
    names = {name: name for name in shared} | {shared[0]: "pause", last: "snap"}
    result = scored(trained["model"], another_lab(own, tmp_path / "other", names=names, speed=2), tmp_path)
    windows, of_two_users = (np.sum(each["confusion"], axis=1) for each in (result, trained))
    assert windows.tolist() == [*(4 * of_two_users[:-1]), 0]
    assert f"The model may still decide {last}, which counts as an error." in result["warnings"]


def test_an_older_model_is_known_by_its_test_or_else_says_what_it_cannot_do(own, trained, tmp_path):
    older = shutil.copytree(trained["model"].removesuffix("/models/0.pt"), tmp_path / "_tests/old") / "models/0.pt"
    older.write_bytes(packed({key: part for key, part in unpacked(older.read_bytes()).items() if key != "lineage"}))
    assert set(scored(older, own, tmp_path)["users"]) == set(own.split.test)
    result = scored(shutil.copy(older, tmp_path), own, tmp_path)
    assert set(result["users"]) == set(own.users) and "nothing shows whether" in " ".join(result["warnings"])


@pytest.fixture(scope="module")
def labs(tmp_path_factory):
    """A folder with labs A and B, a model of A with B as outside users, and more people."""
    folder = tmp_path_factory.mktemp("labs")
    people = population(folder / "people")
    own, other = lab(folder / "A", people, (1, 2), (3,), (4,)), lab(folder / "B", people, (5, 6), (7,), rate_hz=250)
    both, _ = combine(own, [other], folder / "both")
    return folder, people, scored({"model": "power_lda"}, both, folder / "results")["model"]


def as_released(model, path, **lineage):
    """A copy of a model whose lineage has no rosters."""
    content = unpacked(Path(model).read_bytes())
    content["lineage"] = {key: content["lineage"][key] for key in ("profile", "recordings")} | lineage
    path.write_bytes(packed(content))
    return path


def test_outside_users_are_known_by_their_recordings_and_not_by_their_folder(labs, tmp_path):
    _, people, model = labs
    model = shutil.copy(model, tmp_path)
    again = open_dataset(lab(tmp_path / "renamed", people, (5, 6), (7,), (8,), rate_hz=250))
    assert set(scored(model, again, tmp_path)["users"]) == {"8"}

    def numbered_as_in_b(each):
        return replace(each, user=str(int(each.user) - 5))

    new = [numbered_as_in_b(each) for each in people.in_full() if each.user in ("10", "11", "12")]
    shape = (sum(len(each.signal) for each in new), people.channels)
    about, split = replace(people.description, name="B"), Split(("5", "6", "7"), (), ())
    other = write_contents(tmp_path / "other/B", Contents(about, split, new, shape, people.signal.dtype))
    result = scored(model, other, tmp_path)
    assert set(result["users"]) == {"5", "6", "7"}
    assert "saw users with the ids 5, 6, 7, but none of these recordings" in " ".join(result["warnings"])


def test_a_released_model_is_judged_by_its_test_or_else_by_its_lineage(labs, tmp_path):
    folder, people, model = labs
    lineage = {"users": ["1", "2", "3"], "combined": [["B", user] for user in "567"]}
    in_place = shutil.copytree(Path(model).parents[1], tmp_path / "_tests/old") / "models/0.pt"
    renamed = open_dataset(lab(tmp_path / "renamed", people, (5, 6), (7,), (8,), rate_hz=250))
    assert set(scored(as_released(model, in_place, **lineage), renamed, tmp_path)["users"]) == {"8"}
    alone = as_released(model, tmp_path / "alone.pt", **lineage)
    assert set(scored(alone, open_dataset(folder / "A"), tmp_path)["users"]) == {"4"}
    with pytest.raises(InputError, match="holds nobody whom"):
        scored(alone, open_dataset(folder / "B"), tmp_path)


def test_a_public_cohorts_users_are_known_in_another_session(tmp_path):
    def session(number):
        people = tuner.simulate(tmp_path / f"people{number}", users=5, gestures=3, reps=2, seconds=1, seed=number)
        return open_dataset(lab(tmp_path / f"{number}/myo-readings", people, (1, 2, 3), (4,), (5,)))

    model, later = scored({"model": "power_lda"}, session(1), tmp_path)["model"], session(2)
    released = as_released(model, tmp_path / "released.pt", users=list("1234"), combined=[])
    for path in (shutil.copy(model, tmp_path), released):
        assert set(scored(path, later, tmp_path)["users"]) == {"5"}


def test_what_does_not_fit_is_refused_and_leaves_no_test(own, trained, tmp_path):
    model, unlike = trained["model"], dict(zip(own.description.classes, ["pause", *"abcd"], strict=False))
    (tmp_path / "notes.pt").write_text("no model")
    cases = [
        (model, another_lab(own, tmp_path / "a", channels=slice(4)), {}, "has 4 channels of signal, and the model"),
        (model, another_lab(own, tmp_path / "b", names=unlike), {}, "fewer than two of its gestures"),
        (model, own, {"folds": 2}, "--folds is for configs"),
        (model, own, {"seeds": 2}, "--seeds is for configs"),
        ([model, "reference"], own, {}, "a saved model is tested alone"),
        (tmp_path / "notes.pt", own, {}, "not an emg-tune model"),
    ]
    for config, data, options, message in cases:
        with pytest.raises(InputError, match=message):
            scored(config, data, tmp_path, **options)
    assert not (tmp_path / "_tests").exists()


def test_background_people_are_scored_once_in_folds_and_by_a_model_that_never_saw_them(own, trained, tmp_path):
    about, noise = own.description, np.random.default_rng(0).normal(size=(2, 300, own.channels)).astype(np.float32)
    walks = [Recording(name, "1", noise[index], (Span(0, 300, about.rest),), "") for index, name in enumerate("xy")]
    daily = Contents(about, Split(("x", "y"), (), ()), walks, (600, own.channels), noise.dtype)
    data = write_contents(tmp_path / "data", contents_of(own), daily)
    for config, options in ((trained["model"], {}), (CONFIG | {"epoch_windows": 128}, {"folds": 3})):
        assert set(scored(config, data, tmp_path, **options)["background"]["people"]) == {"x", "y"}


def test_out_gets_the_model_and_what_would_fail_is_refused_before_training(own, tmp_path):
    config, out = {"model": "power_lda"}, tmp_path / "new/mine.pt"
    (tmp_path / "notes.txt").write_text("mine")
    np.savez(tmp_path / "signal.npz", own.signal[:9])  # a zip archive, as a model is
    for configs, options, message in [
        (config, {"out": tmp_path}, "is a folder"),
        (config, {"out": tmp_path / "notes.txt"}, "exists and is no model"),
        (config, {"out": tmp_path / "signal.npz"}, "exists and is no model"),
        (config, {"out": tmp_path / "notes.txt/mine.pt"}, r"notes\.txt is no folder"),
        (config, {"out": out, "folds": 2}, "saves none"),
        ([config, CONFIG], {"out": out}, "2 configs are given"),
    ]:
        with pytest.raises(InputError, match=message):
            scored(configs, own, tmp_path, **options)
    assert not (tmp_path / "_tests").exists()
    assert scored(config, own, tmp_path, name="kept", out=out)["model"] == str(out)
    assert out.read_bytes() == (tmp_path / "_tests/kept/models/0.pt").read_bytes()
    tuner.resume("kept", out=out, results=tmp_path)  # a model may be replaced
    with pytest.raises(InputError, match="--out is for configs"):
        scored(out, own, tmp_path, out=tmp_path / "again.pt")


def test_a_calibrated_model_is_scored_on_its_wearer_without_the_repetitions_that_it_knows(own, trained, tmp_path):
    """The wearer makes two gestures as others make the other, and the calibration had them scaled and cropped."""
    rest, first, second, *_ = classes = own.description.classes
    wearer, swapped = own.split.test[0], {first: second, second: first}
    recordings, shown = [], {}
    for each in own.in_full():
        (span,) = each.spans
        if each.user == wearer:
            span = replace(span, gesture=swapped.get(span.gesture, span.gesture))
            shown.setdefault(span.gesture, 1.01 * each.signal[5:])
        recordings.append((each.user, each.signal, [span]))
    data = data_set(tmp_path / "data", recordings, classes, own.split, rest=rest, ring=True)
    tuner.load_model(trained["model"]).calibrated(shown).save(model := tmp_path / "wearer.pt")

    found = tuner.test(model, data.path.parent, wearer=wearer, results=tmp_path, progress=False)
    (result,), (before,) = found["results"], found["baselines"]
    folder = folder_of_test(tmp_path, found["name"])
    assert result["users"].keys() == before["users"].keys() == {wearer} and not result["cross_user"]
    assert result["mean"] > before["mean"] + 0.2 and result["comparison"]["better"] == 1
    answer = " ".join(ending_of_test(found["name"], results_of(folder), tmp_path).answer)
    assert "on 1 user, its wearer." in answer
    assert f"Without the calibration, which is the baseline here, it is {before['objective']:.1%}." in answer
    assert "Not scored: the 4 repetitions that it was calibrated with." in result["warnings"][0]
    calibrated, plain, of_two_users_twice = (np.sum(each["confusion"][1:]) for each in (result, before, trained))
    assert calibrated == plain == of_two_users_twice / 4  # windows of the gestures, since those of rest are thinned

    older = tmp_path / "older.pt"
    older.write_bytes(
        packed({key: own for key, own in unpacked(model.read_bytes()).items() if key != "calibrated_with"})
    )
    alone = data_set(tmp_path / "alone", [each for each in recordings if each[0] == wearer], classes, rest=rest)
    assert "nothing shows whether it is scored on the repetitions" in scored(older, alone, tmp_path)["warnings"][0]
    used = [(wearer, signal, [Span(0, len(signal), name)]) for name, signal in shown.items()]
    for config, other, options, message in [
        (model, data, {}, "Name the wearer with --wearer"),
        (model, data, {"wearer": "nobody"}, "has no user 'nobody'"),
        (model, data, {"wearer": own.split.train[0]}, "would flatter their score"),
        (model, data, {"calibrate": 1}, "is calibrated already"),
        (model, data_set(tmp_path / "used", used, classes, rest=rest), {}, "holds nothing of .* but what"),
        (trained["model"], data, {"wearer": wearer}, "is not calibrated"),
        (CONFIG, data, {"wearer": wearer}, "--wearer is for a calibrated model"),
    ]:
        with pytest.raises(InputError, match=message):
            scored(config, other, tmp_path, **options)
