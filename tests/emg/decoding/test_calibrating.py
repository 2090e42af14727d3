"""A model that is calibrated for a wearer whom it has never seen."""

import json
from dataclasses import replace

import numpy as np
import pytest
from running import ROOT
from small import data_set, last_report, quick
from typer.testing import CliRunner

from emg.data.recording import Span, Split
from emg.data.ring import placements
from emg.data.simulate import simulate
from emg.data.windows import Selection, labelled_windows
from emg.decoding.calibrating import _likeliest_placement, _missed_cues
from emg.decoding.model import Model, load_model
from emg.decoding.pipeline import unpacked
from emg.decoding.repetitions import repetitions_of
from emg.errors import InputError
from emg.evaluation.scoring import decide
from emg.evaluation.sessions import Part
from emg.runtime.advice import Advice, Adviser
from emg.runtime.stage import Chunk
from emg.signal.input_cache import InputCache
from tuner.cli import app

MEMORY = {"norm__kind": "running", "align__enabled": True, "adapt": 0.3, "memory__enabled": True, "smooth_ms": 100}
KINDS = {
    "memory": MEMORY,
    "plain": {},
    "ensemble": MEMORY | {"ensemble": [{"model": "lda", "features": {"set": "RMS"}, "memory": {"enabled": False}}]},
}
TURNED = placements(8)[3]


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    return simulate(tmp_path_factory.mktemp("wearers"), users=8, reps=3, turned=0)


@pytest.fixture(scope="module")
def models(data):
    configs = {name: quick(model="power_mlp", epochs=1, window__stride_ms=50, **own) for name, own in KINDS.items()}
    configs = {name: own.updated({"epoch_windows": 6400}) for name, own in configs.items()}
    return {name: Model(unpacked(last_report(own, data, final=True).checkpoint)) for name, own in configs.items()}


def repetition(data, number, order=slice(None)):
    """One of a test user's repetitions of each gesture."""
    spans = data.spans[(data.span_users == data.users.index(data.split.test[0])) & (data.spans["rep"] == number)]
    return {data.description.classes[span["gesture"]]: data.samples(span["recording"])[:, order] for span in spans}


def unusual(recordings):
    """The last gesture is made as a blend that nobody else makes."""
    *_, second_last, last = recordings
    return recordings | {last: recordings[second_last] + 0.7 * recordings[last][:, placements(8)[1]]}


def with_settings(model, settings):
    return Model(model._state | {"config": model._config.updated(settings).model_dump()})


def accuracy(model, *rounds):
    """The share of right decisions in the last of the `rounds`, which one stream takes in turn."""
    stream = model.stream()
    for recordings in rounds:
        right = []
        for gesture, signal in recordings.items():
            stream.new_recording()
            right.append((stream.push(signal).gestures[10:-10] == model.classes.index(gesture)).mean())
    return np.mean(right)


@pytest.mark.parametrize("kind", KINDS)
def test_it_learns_an_unusual_gesture_and_finds_it_again_on_a_turned_and_stronger_band(kind, models, data):
    calibrated = models[kind].calibrated(unusual(repetition(data, 0)))
    same = [unusual(repetition(data, number)) for number in (1, 2)]
    later = [{gesture: 1.5 * signal[:, TURNED] for gesture, signal in each.items()} for each in same]
    for rounds in (same, later):
        assert accuracy(calibrated, *rounds) > max(0.85, accuracy(models[kind], *rounds) + 0.05)


def test_one_gesture_tells_the_placement(models, data):
    model, shown, used = models["plain"], repetition(data, 0, TURNED), repetition(data, 1, TURNED)
    calibrated = model.calibrated({model.classes[1]: [shown[model.classes[1]]]})
    assert accuracy(model, used) + 0.3 < accuracy(calibrated, used) == accuracy(model, repetition(data, 1))
    assert "Only the band's placement" in calibrated.calibration_warnings[-1]


def test_one_gesture_that_the_model_only_doubts_leaves_the_placement():
    probabilities = np.full((16, 4, 4), 0.01)
    probabilities[0], probabilities[1] = 0.2, 0.9
    assert _likeliest_placement(probabilities[:, :1], np.array([1]), rest=0) == 0
    assert _likeliest_placement(probabilities[:, :3], np.array([1, 2, 3]), rest=0) == 1


def test_the_correction_mends_gestures_that_the_model_confuses(models, data):
    _, first, second, *_ = models["plain"].classes
    shown, used = (own | {first: own[second], second: own[first]} for own in (repetition(data, 0), repetition(data, 1)))
    found = []
    for correction in (0, 0.8):
        settings = {"calibration.model_weight": 30, "calibration.correction": correction}
        found.append(accuracy(with_settings(models["plain"], settings).calibrated(shown), used))
    assert found[1] > found[0] + 0.1


def test_the_advice_is_the_mean_expected_recall_however_long_the_rest(models):
    model = models["plain"]
    rest, first, second = np.eye(len(model.classes))[:3]
    for doubt, resting in [(0.1, 40), (0.4, 40), (0.4, 4000)]:
        adviser = Adviser(model._ensemble.first.preprocessor, len(model.classes), advise_below=0.85)
        adviser.process(Chunk(probabilities=np.repeat([rest, (1 - doubt) * first + doubt * second], [resting, 40], 0)))
        assert adviser.advice() is None
        adviser.process(Chunk(probabilities=np.repeat([doubt * first + (1 - doubt) * second], 40, axis=0)))
        assert adviser.advice() == Advice(pytest.approx(1 - 2 * doubt / 3), calibrate=doubt == 0.4)


def test_a_stream_and_predict_give_the_advice_and_a_state_keeps_it(models, data, tmp_path):
    model = with_settings(models["plain"], {"calibration.advise_below": 1})
    signal = np.concatenate(2 * list(repetition(data, 0).values()))
    whole = model.decide(signal).advice
    assert model.calibrated(repetition(data, 0)).decide(signal).advice is None

    stream, restored = model.stream(), model.stream()
    for chunk in np.array_split(signal, 7):
        stream.push(chunk)
    stream.save(tmp_path / "state.npz")
    restored.restore(tmp_path / "state.npz")
    assert restored.advice.expected_accuracy == pytest.approx(whole.expected_accuracy, abs=1e-4)
    stream.reset()
    assert stream.advice is None

    model.save(tmp_path / "model.pt")
    np.savetxt(tmp_path / "signal.csv", signal, delimiter=",")
    printed = CliRunner().invoke(app, ["predict", str(tmp_path / "model.pt"), str(tmp_path / "signal.csv"), "--json"])
    assert json.loads(printed.stdout)["advice"]["calibrate"] and "emg-tune calibrate" in printed.stderr


def test_a_saved_model_and_stream_decide_in_any_chunks_as_playback_does(models, data, tmp_path):
    stranger, signal = models["ensemble"], data.samples(0)
    before = stranger.decide(signal).probabilities
    stranger.calibrated(repetition(data, 0, TURNED)).save(tmp_path / "wearer.pt")
    np.testing.assert_array_equal(stranger.decide(signal).probabilities, before)
    model = load_model(tmp_path / "wearer.pt")
    ensemble, config, selection = model._ensemble, model._config, Selection(data.span_users == 0)
    assert all(ensemble.calibration.placements)
    caches = {each: InputCache(data, each.preprocessor) for each in ensemble}
    labelled = labelled_windows(data, config.window, ensemble.first.preprocessor.grid, selection)
    part = Part(ensemble, caches, labelled, config.window, selection, 0, {"shuffled": 1})
    ((session, _, played),) = decide(part.sessions([config]), [config])

    stream, streamed = model.stream(), []
    for clip in session.script.clips[:6]:
        streamed += [stream.push(chunk).probabilities for chunk in np.split(data.samples(clip.recording), [3, 57, 200])]
        stream.save(tmp_path / "state.npz")
        stream = model.stream()
        stream.restore(tmp_path / "state.npz")
    streamed = np.concatenate(streamed)
    np.testing.assert_allclose(streamed, played.probabilities[: len(streamed)], atol=1e-3)
    with pytest.raises(InputError, match="another model"):
        stranger.stream().restore(tmp_path / "state.npz")

    withheld = selection.spans & (data.spans["rep"] == 0)
    ((remainder,),) = replace(part, withheld=withheld).sessions([config])
    others = data.spans["recording"][selection.spans & ~withheld]
    assert {clip.recording for clip in remainder.script.clips} == set(others)


@pytest.mark.parametrize("release", ["v1", "v2", "v3"])
def test_models_of_earlier_releases(release, tmp_path):
    model = load_model(ROOT / f"tests/fixtures/{release}/results/_tests/first/models/0.pt")
    rng, gains = np.random.default_rng(0), 2 + 30 * np.eye(model.channels)[::-1]
    gains[model.classes.index("rest")] = 2
    shown, used = (
        {name: rng.normal(size=(600, 4)) * own for name, own in zip(model.classes, gains, strict=False)} for _ in "ab"
    )
    model.calibrated(shown).save(tmp_path / "wearer.pt")
    assert unpacked((tmp_path / "wearer.pt").read_bytes())["format_version"] == 4
    assert accuracy(load_model(tmp_path / "wearer.pt"), used) > 0.9


def test_ready_made_features(tmp_path):
    rng, classes = np.random.default_rng(0), ("rest", "a", "b")

    def rows(gesture):
        return np.column_stack([rng.normal(size=(100, 3)) + 6 * np.eye(3)[gesture], np.ones(100)])

    recordings = [(user, rows(at), [Span(0, 100, name)]) for user in "123" for at, name in enumerate(classes)]
    data = data_set(tmp_path, recordings, split=Split(("1",), ("2",), ("3",)), kind="features")
    model = Model(unpacked(last_report(quick(model="mlp", val_every=1), data, final=True).checkpoint))
    shown, used = ({"rest": rows(0), "a": rows(2), "b": rows(1)} for _ in range(2))
    assert accuracy(model, used) < 0.4 and accuracy(model.calibrated(shown), used) > 0.9


def test_rest_around_a_contraction_is_left_out(models, data):
    model, shown = models["plain"], repetition(data, 0)
    rest, gesture = shown["rest"], shown[model.classes[1]]
    padded = {model.classes[1]: np.concatenate([rest, gesture, rest])}
    (found,) = repetitions_of(padded, model.classes, 0, model._ensemble.first.preprocessor)
    starts = found.windows * model.stride_samples
    assert len(starts) > 10 and len(rest) - 40 < starts.min() and starts.max() < len(rest) + len(gesture)


def test_it_warns_of_wrong_labels_and_of_no_others(models, data):
    model, shown, again = models["memory"], repetition(data, 0), repetition(data, 1)
    _, first, second, *_ = model.classes
    assert not model.calibrated({name: [shown[name], again[name]] for name in shown}).calibration_warnings
    found = model.calibrated(shown | {first: [shown[first], again[second], again[first]]}).calibration_warnings
    assert any(each.startswith(f"recording 2 of '{first}': looks like this wearer's '{second}'") for each in found)
    found = model.calibrated(shown | {first: shown[second], second: shown[first]}).calibration_warnings
    assert any(f"looks like other people's '{second}'" in each for each in found)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("with_rest", [True, False])
def test_a_missed_cue_is_left_out(kind, with_rest, models, data):
    model, shown, missed = models[kind], repetition(data, 0), repetition(data, 1)["rest"]
    *_, name = model.classes
    others = {each: shown[each] for each in shown if each != name and (with_rest or each != "rest")}
    found = model.calibrated(others | {name: missed})
    (warning,) = found.calibration_warnings
    assert warning.startswith(f"recording 1 of '{name}': looks like rest")
    assert found._ensemble.calibration.templates.known.tolist() == [each in others for each in model.classes]
    assert accuracy(found, {"rest": missed}) > 0.95


def test_a_weak_wearer_loses_no_gesture():
    gestures = np.log([[9, 2], [3, 12], [6, 6]])
    assert not _missed_cues(gestures, np.ones(3), np.zeros(3, bool)).any()  # although the model sees only rest
    assert not _missed_cues(np.vstack([[0, -1], gestures]), np.ones(4), np.arange(4) == 0).any()


def test_missed_cues_alone_teach_nothing(models, data):
    model, shown = models["plain"], repetition(data, 0)
    found = model.calibrated({"rest": shown["rest"], model.classes[1]: repetition(data, 1)["rest"]})
    assert "nothing was learnt" in found.calibration_warnings[-1]
    np.testing.assert_array_equal(*(each.decide(data.samples(1)).probabilities for each in (found, model)))


@pytest.mark.parametrize("order", [slice(None), TURNED])
def test_two_swapped_gestures_are_named_however_the_band_is_worn(order, models, data):
    model, shown = models["ensemble"], repetition(data, 0, order)
    _, first, *_, second = model.classes
    assert not model.calibrated(shown).calibration_warnings
    found = model.calibrated(shown | {first: shown[second], second: shown[first]}).calibration_warnings
    assert found[-1].startswith(f"'{first}' and '{second}' look swapped")


def test_bad_recordings(models):
    model, noise = models["plain"], np.random.default_rng(0).normal(size=(400, 8))
    name = model.classes[1]
    for recordings, message in [
        ([noise], "needs a dict"),
        ({"rest": [noise], name: []}, "other than rest"),
        ({"wink": [noise]}, "'wink' is none of the model's gestures"),
        ({name: [noise, noise.T]}, r"recording 2 of .* \(time, 8\), not \(8, 400\)"),
        ({name: ["file.csv"]}, "must be an array"),
        *(({name: each}, f"'{name}': needs a list of recordings") for each in (None, 3, "file.csv", ROOT, len)),
        *(({name: [each]}, "must be an array") for each in (noise * 1j, [[10**400]], {}, [[1], [1, 2]])),
        *(({name: each}, r"must be shaped \(time, 8\)") for each in ([None], {"a.csv": None}, np.float64(1))),
        ({name: [noise[:50]]}, "has 50 samples"),
        ({name: [noise * 0]}, "holds no signal"),
        ({name: [np.vstack([noise, noise * np.nan])]}, "row 400 is not finite"),
    ]:
        with pytest.raises(InputError, match=message):
            model.calibrated(recordings)


def test_the_command(models, data, tmp_path):
    model, shown = models["memory"], repetition(data, 0)
    model.save(tmp_path / "model.pt")
    (tmp_path / "me").mkdir()
    for name, signal in shown.items():
        np.savetxt(tmp_path / f"me/{name.upper()}_1.csv", signal, "%d", ",")

    def run(pattern, out="wearer.pt"):
        words = ["calibrate", tmp_path / "model.pt", tmp_path / "me", "--pattern", pattern, "--out", tmp_path / out]
        return CliRunner().invoke(app, [*map(str, words), "--json"], catch_exceptions=False)

    assert json.loads(run("{label}_{rep}.csv").stdout)["repetitions"] == dict.fromkeys(model.classes, 1)
    found, expected = (
        each.decide(data.samples(1)) for each in (load_model(tmp_path / "wearer.pt"), model.calibrated(shown))
    )
    np.testing.assert_allclose(found.probabilities, expected.probabilities, atol=1e-5)
    for arguments, message in [
        (["*.csv"], "needs {label}"),
        (["{label}.txt"], "no file fits"),
        (["{label}.csv"], r"_1\.csv: .* none of the model's gestures"),
        (["{label}_1.csv", "model.pt"], "is the model itself"),
        (["{label}_1.csv", "me/REST_1.csv"], "exists and is no model"),
    ]:
        with pytest.raises(InputError, match=message):
            run(*arguments)


def test_the_command_takes_numbered_gestures_at_another_scale(models, data, tmp_path, caplog):
    model, shown = models["memory"], repetition(data, 0)
    model.save(tmp_path / "model.pt")
    (tmp_path / "me").mkdir()
    for number, signal in enumerate(shown.values()):
        np.savetxt(tmp_path / f"me/M{number}.csv", signal / 1024, delimiter=",")
    renames = [f"--rename={number}={name}" for number, name in enumerate(shown)]

    def run(*options):
        words = ["calibrate", tmp_path / "model.pt", tmp_path / "me", "--pattern=M{label}.csv", *renames, *options]
        words += ["--out", tmp_path / "wearer.pt", "--json"]
        return json.loads(CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False).stdout)["warnings"]

    (weak,) = [warning for warning in run() if "far weaker" in warning]
    assert "M0.csv" in weak and "M1.csv" in weak and "--scale" in weak and caplog.text.count("far weaker") == 1
    assert not any("far weaker" in warning for warning in run("--scale=1024"))
    found, expected = (
        each.decide(data.samples(1)) for each in (load_model(tmp_path / "wearer.pt"), model.calibrated(shown))
    )
    np.testing.assert_allclose(found.probabilities, expected.probabilities, atol=1e-5)
    for option, message in [
        ("--rename=99=rest", "no file .* has the label '99'"),
        ("--scale=nan", "must be a finite number"),
        ("--scale=1e300", r"M0\.csv: its values are too large"),
    ]:
        with pytest.raises(InputError, match=message):
            run(option)
