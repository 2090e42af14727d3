import pickle

import numpy as np
import pytest
import torch
from oracle import import_libemg
from small import last_report, quick

from emg.data.simulate import simulate
from emg.data.splits import folds_of
from emg.decoding.model import load_model, stored_config
from emg.errors import InputError
from emg.evaluation.metrics import confusion
from emg.evaluation.scenarios import play_order
from emg.runtime.decision import Smoother
from emg.runtime.stage import Chunk, run

ROBUST = {"norm__kind": "running", "align": {"enabled": True, "bonus": 0.1}, "adapt": 1, "smooth_ms": 70}
MEMORY = ROBUST | {"memory__enabled": True, "reject": {"threshold": 0.5, "hold_ms": 50}}
PIPELINES = {
    "memory": MEMORY,
    "memory in folds": MEMORY | {"norm__kind": "standard", "split": {"folds": 2}, "window__stride_ms": 50},
    "robust": ROBUST,
    "filtered folds": ROBUST | {"steps": [{"kind": "butterworth", "low_hz": 5}], "split": {"folds": 2}},
    "features": {"model": "cnn_hcf", "features__set": "HTD", "norm": {"kind": "running", "tau_s": 9}},
    "aligned features": ROBUST | {"model": "lda", "features__set": "HTD", "augment__rotation": 0.5},
    "features with memory": MEMORY | {"model": "cnn_hcf", "features__set": "RMS", "augment__rotation": 0.5},
    "gaps": {"window__length_ms": 100, "window__stride_ms": 135, "norm__kind": "running", "val_every": 1},
}


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    return simulate(tmp_path_factory.mktemp("turned"), users=8, reps=2, turned=0.5)


def tested(data, folder, **values):
    config = quick(window__rest_thinning=1, window__crop=False, **values)
    report = last_report(config, data, final=True)
    (folder / "model.pt").write_bytes(report.checkpoint)
    return config, report.result["variants"]["raw"], load_model(folder / "model.pt")


tested.__test__ = False


@pytest.mark.parametrize("name", PIPELINES)
def test_streaming_in_any_chunks_gives_the_decisions_that_were_scored(name, data, tmp_path):
    config, scored, model = tested(data, tmp_path, **PIPELINES[name])
    assert len(folds_of(data, config.split)) == len(model._ensemble.folds)
    rng, stream = np.random.default_rng(0), model.stream()
    for user, largest in zip(data.split.test, (4, 500), strict=True):
        stream.reset()
        counts = 0
        for recording in play_order(data, data.users.index(user), config, seed=0):
            stream.new_recording()
            cuts = np.cumsum(rng.integers(0, largest, 400))
            chunks = np.split(data.samples(recording), cuts[cuts < 400])
            gestures = np.concatenate([stream.push(chunk).gestures for chunk in chunks])
            counts += confusion(np.full(len(gestures), data.spans["gesture"][recording]), gestures, 5)
        assert counts.tolist() == scored[user]


@pytest.mark.parametrize("name", PIPELINES)
def test_a_restored_stream_goes_on_as_the_saved_one_does(name, data, tmp_path):
    (tmp_path / "model.pt").write_bytes(last_report(quick(**PIPELINES[name], epochs=1), data, final=True).checkpoint)
    saved, restored = (load_model(tmp_path / "model.pt").stream() for _ in range(2))
    saved.push(data.signal[:2345])
    saved.save(tmp_path / "wearer.npz")
    saved.new_recording()
    fresh = restored.push(data.signal[2345:4000])
    restored.restore(tmp_path / "wearer.npz")
    expected, found = (stream.push(data.signal[2345:4000]) for stream in (saved, restored))
    np.testing.assert_array_equal(found.probabilities, expected.probabilities)
    np.testing.assert_array_equal(found.gestures, expected.gestures)
    assert not np.allclose(fresh.probabilities, expected.probabilities)


def test_a_state_that_is_damaged_or_another_models_is_refused(data, tmp_path):
    streams, path = [], tmp_path / "wearer.npz"
    for seed in range(2):
        (tmp_path / "model.pt").write_bytes(last_report(quick(**MEMORY, epochs=1), data, seed=seed).checkpoint)
        streams.append(load_model(tmp_path / "model.pt").stream())
    with pytest.raises(InputError, match=r"wearer\.npz: no such file"):
        streams[0].restore(path)
    streams[0].save(path)
    with pytest.raises(InputError, match="saved by a stream of another model"):
        streams[1].restore(path)
    for content in (path.read_bytes()[:-40], b"", (tmp_path / "model.pt").read_bytes()):
        path.write_bytes(content)
        with pytest.raises(InputError, match="not the state of an emg-tune stream"):
            streams[0].restore(path)


def test_a_zero_phase_pipeline_refuses_to_stream_but_decides_whole_recordings(data, tmp_path):
    *_, model = tested(data, tmp_path, steps=[{"kind": "butterworth", "low_hz": 5, "zero_phase": True}])
    with pytest.raises(InputError, match="cannot stream: its butterworth step is zero-phase"):
        model.stream()
    assert model.decide(data.samples(0)).samples.tolist() == list(range(40, 401, 2))


def test_libemgs_classifier_runs_the_model(data, tmp_path):
    import_libemg()
    from libemg.emg_predictor import EMGClassifier
    from libemg.utils import get_windows

    *_, model = tested(data, tmp_path, **ROBUST)
    signal = data.signal[:1200]
    windows, expected = get_windows(signal, model.window_samples, model.stride_samples), model.decide(signal)
    gestures, confidence = EMGClassifier(model).run(windows)
    np.testing.assert_array_equal(gestures, expected.gestures)
    np.testing.assert_allclose(confidence, expected.probabilities.max(1), atol=1e-4)
    stream = model.stream()
    np.testing.assert_array_equal([stream.predict(window[None])[0] for window in windows], expected.gestures)


def test_bad_samples_are_refused_and_leave_the_stream_as_it_was(data, tmp_path):
    *_, model = tested(data, tmp_path, **MEMORY)
    stream = model.stream()
    with pytest.raises(InputError, match=r"shaped \(time, 8\), not \(8, 50\)"):
        stream.push(np.zeros((8, 50)))
    with pytest.raises(InputError, match=r"row 1 .* not finite"):
        stream.push(np.array([[0] * 8, [np.nan] * 8]))
    np.testing.assert_array_equal(
        stream.push(data.samples(1)).probabilities, model.decide(data.samples(1)).probabilities
    )


def test_smoothing_is_the_mean_of_the_latest_windows():
    smoother = Smoother(3, 1)
    chunks = [Chunk(probabilities=np.array(values, float)[:, None]) for values in ([3], [6, 0, 9], [], [3])]
    found = [run([smoother], chunk).probabilities.ravel().tolist() for chunk in chunks]
    assert found == [[3], [4.5, 3, 5], [], [4]]


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


@pytest.mark.filterwarnings("ignore")
def test_files_that_are_no_model_are_refused_and_run_no_code(tmp_path):
    path = tmp_path / "model.pt"
    for content in (b"", b"time,ch1\n", pickle.dumps(Trap(tmp_path / "ran"))):
        path.write_bytes(content)
        with pytest.raises(InputError, match="not an emg-tune model"):
            load_model(path)
    assert not (tmp_path / "ran").exists()
    torch.save({"format_version": 99}, path)
    with pytest.raises(InputError, match="model format 99 is newer"):
        load_model(path)


def test_a_model_has_the_lowest_version_that_holds_its_config():
    """A release that lacks a key or a model must refuse the file by its version, and read any other."""
    plain, version = stored_config(quick())
    assert (version, "turned_background" in plain["align"]) == (3, False) and type(quick())(**plain) == quick()
    for newer in (quick(align__turned_background=0.5), quick(ensemble=[{"model": "in_context"}])):
        assert stored_config(newer) == (newer.model_dump(), 5)


def test_a_few_windows_take_one_thread_and_leave_the_callers_as_they_were(data, tmp_path, request):
    (tmp_path / "model.pt").write_bytes(last_report(quick(epochs=1, epoch_windows=64), data).checkpoint)
    model, used, before = load_model(tmp_path / "model.pt"), [], torch.get_num_threads()
    model._ensemble.first.members[0].register_forward_hook(lambda *_: used.append(torch.get_num_threads()))
    request.addfinalizer(lambda: torch.set_num_threads(before))
    torch.set_num_threads(2)
    stream = model.stream()
    for samples in np.split(data.signal[:300], [40, 50]):
        stream.push(samples)
    assert used == [1, 1, 2] and torch.get_num_threads() == 2
