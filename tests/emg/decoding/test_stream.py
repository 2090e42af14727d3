import contextlib
import io
import pickle

import numpy as np
import pytest
import torch
from small import last_report, quick

from emg.data.simulate import simulate
from emg.data.splits import folds_of
from emg.decoding.model import load_model
from emg.decoding.playback import play_order
from emg.decoding.smoothing import Smoother
from emg.errors import InputError
from emg.metrics import confusion

ROBUST = {"norm__kind": "running", "align": {"enabled": True, "bonus": 0.1}, "adapt": 1, "smooth_ms": 70}
PIPELINES = {
    "robust": ROBUST,
    "filtered folds": ROBUST | {"steps": [{"kind": "butterworth", "low_hz": 5}], "split": {"folds": 2}},
    "features": {"model": "cnn_hcf", "features__set": "HTD", "norm": {"kind": "running", "tau_s": 9}},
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
    assert len(folds_of(data, config.split)) == len(model._pipelines)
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


def test_a_zero_phase_pipeline_refuses_to_stream_but_decides_whole_recordings(data, tmp_path):
    *_, model = tested(data, tmp_path, steps=[{"kind": "butterworth", "low_hz": 5, "zero_phase": True}])
    with pytest.raises(InputError, match="cannot stream: its butterworth step is zero-phase"):
        model.stream()
    assert model.decide(data.samples(0)).samples.tolist() == list(range(40, 401, 2))


def test_libemgs_classifier_runs_the_model(data, tmp_path):
    with contextlib.redirect_stdout(io.StringIO()):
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
    *_, model = tested(data, tmp_path, **ROBUST)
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
    found = [smoother.update(np.array(chunk, float)[:, None]).ravel().tolist() for chunk in ([3], [6, 0, 9], [], [3])]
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
    torch.save({"format_version": 2}, path)
    with pytest.raises(InputError, match="model format 2 is newer"):
        load_model(path)
