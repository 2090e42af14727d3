"""`test MODEL.pt --data OTHER`."""

import shutil

import numpy as np
import pytest
import scipy.signal
from in_process import run_in_process
from small import data_set

import tuner
from emg.data.combine import combine
from emg.data.recording import Recording, Span, Split
from emg.data.store import Contents, contents_of, write_contents
from emg.decoding.pipeline import packed, unpacked
from emg.errors import InputError
from emg.training.final_test import TestEvaluator as Evaluator
from emg.training.results import Pictures

CONFIG = {"model": "power_mlp", "epochs": 1, "epoch_windows": 3000, "batch_size": 64, "lr": 5e-3}


@pytest.fixture(scope="module", autouse=True)
def quickly():
    with pytest.MonkeyPatch.context() as patch:
        run_in_process(patch)
        patch.setattr(Evaluator, "_pictures", lambda *_: Pictures({}))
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
    assert set(result["users"]) == set(other.users) and result["interval"] and len(result["scenarios"]) == 4
    assert {user: result["users"][user] for user in own.split.test} == pytest.approx(trained["users"], abs=0.01)
    assert "a gain of 100 and the placement (turned by 3)" in " ".join(result["warnings"])
    assert tuner.table("abroad", results=tmp_path)["rows"][0]["users"] == 8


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


def test_outside_users_whom_it_trained_on_are_no_strangers(own, tmp_path):
    other = tuner.simulate(tmp_path / "other", users=3, gestures=4, reps=2, seconds=1, turned=0, seed=1)
    both, _ = combine(own.path.parent, [other.path.parent], tmp_path / "both")
    model = scored(CONFIG | {"epoch_windows": 128}, both, tmp_path)["model"]
    with pytest.raises(InputError, match="holds nobody whom"):
        scored(model, other, tmp_path)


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
