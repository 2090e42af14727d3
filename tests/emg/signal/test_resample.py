"""The `resample` step: its filter, and the windows, which stay those of the recorded samples."""

import numpy as np
import pytest
from small import data_set, last_report, quick

from emg.data.recording import Span, Split
from emg.decoding.model import load_model
from emg.errors import InputError
from emg.evaluation.metrics import confusion
from emg.evaluation.scenarios import play_order
from emg.signal.filters import Resample
from emg.signal.input_cache import InputCache
from emg.signal.preprocessor import preprocessor_for

RESAMPLE = {"kind": "resample", "max_rate_hz": 300}
GESTURES = ("rest", "a", "b")


@pytest.fixture(scope="module")
def fast(tmp_path_factory):
    """Noise with a 50 Hz hum at 1926 Hz, where a window has 385 samples, the stride is 19 and the factor is 7."""
    rng, recordings = np.random.default_rng(0), []
    for user in "12345":
        for rep in range(2):
            for gesture, level in zip(GESTURES, ([1, 1, 1, 1], [1.6, 1.3, 1, 1], [1, 1.3, 1, 1.6]), strict=True):
                length = int(rng.integers(2000, 2400))
                hum = 0.5 * np.sin(2 * np.pi * 50 * np.arange(length) / 1926)[:, None]
                signal = (rng.normal(size=(length, 4)) * level + hum).astype(np.float32)
                recordings.append((user, signal, [Span(0, length, gesture, rep)]))
    split = Split(("1", "2", "3"), ("4",), ("5",))
    return data_set(tmp_path_factory.mktemp("fast"), recordings, GESTURES, split, rate_hz=1926, ring=True)


@pytest.mark.parametrize(("rate_hz", "factor"), [(200, 1), (500, 1), (1000, 2), (1926, 4), (2000, 4), (2048, 5)])
def test_the_factor_is_the_least_that_reaches_the_rate(rate_hz, factor):
    assert len(Resample(rate_hz).start()(np.ones((1001, 2)))) == 1001 // factor


@pytest.mark.parametrize(("hz", "least", "most"), [(30, 0.99, 1.01), (190, 0.99, 1.01), (310, 0, 0.01), (900, 0, 0.01)])
def test_what_would_alias_is_removed(hz, least, most):
    tone = np.sqrt(2) * np.sin(2 * np.pi * hz * np.arange(4000) / 2000)[:, None]
    assert least <= Resample(2000).start()(tone)[500:].std() <= most


def test_slow_data_is_left_as_it_is(cohort):
    assert preprocessor_for(quick(steps=[RESAMPLE]), cohort) == preprocessor_for(quick(), cohort)


def test_a_window_holds_the_latest_samples_kept_by_its_end(fast):
    preprocessor = preprocessor_for(quick(steps=[RESAMPLE]), fast)
    assert (preprocessor.grid, preprocessor.input_shape) == ((385, 19), (4, 55))
    cache, samples = InputCache(fast, preprocessor), fast.samples(3)
    numbers = np.arange(cache.window_counts[3])
    assert len(numbers) == (len(samples) - 385) // 19 + 1
    expected = [preprocessor.start_filters()(samples[: 19 * number + 385])[-55:] for number in numbers]
    np.testing.assert_array_equal(cache.windows(cache.starts(3, numbers)), expected)


def test_later_steps_are_fitted_and_checked_at_the_lower_rate(fast):
    preprocessor = preprocessor_for(quick(steps=[RESAMPLE, {"kind": "notch"}]), fast)
    assert preprocessor.fitted(fast, np.ones(len(fast.spans), bool)).steps[1]["mains_hz"] == 50
    with pytest.raises(InputError, match=r"sampled at 275\.143 Hz holds nothing"):
        preprocessor_for(quick(steps=[RESAMPLE, {"kind": "butterworth", "high_hz": 200}]), fast).built_steps()
    with pytest.raises(InputError, match="is 1 samples once it is resampled"):
        preprocessor_for(quick(steps=[{"kind": "resample", "max_rate_hz": 10}]), fast)


ADAPTIVE = {"norm": {"kind": "running", "tau_s": 0.5}, "align__enabled": True, "adapt": 1}


@pytest.mark.parametrize(
    "values",
    [
        ADAPTIVE | {"model": "power_mlp", "augment__jitter_ms": 20},
        ADAPTIVE | {"memory__enabled": True, "steps": [RESAMPLE, {"kind": "butterworth", "low_hz": 20}]},
        ADAPTIVE | {"window__stride_ms": 2, "steps": [{"kind": "resample", "max_rate_hz": 1000}, RESAMPLE]},
        ADAPTIVE | {"window__length_ms": 100, "window__stride_ms": 135, "val_every": 1},
        ADAPTIVE | {"model": "lda", "features": {"set": ["MAX", "MDF"], "parts": 2}},
    ],
    ids=["network", "memory", "stride below the factor", "gaps", "features"],
)
def test_the_usual_windows_are_scored_and_a_stream_decides_them_alike(fast, values, tmp_path):
    config = quick(model="power_lda", steps=[RESAMPLE], window__rest_thinning=1).updated(
        {key.replace("__", "."): value for key, value in values.items()}
    )
    report = last_report(config, fast, final=True)
    (tmp_path / "model.pt").write_bytes(report.checkpoint)
    model, rng = load_model(tmp_path / "model.pt"), np.random.default_rng(0)
    length, stride = preprocessor_for(config.updated({"steps": []}), fast).grid
    chunked, whole, counts = model.stream(), model.stream(), 0
    for recording in play_order(fast, 4, config, seed=0):
        samples = fast.samples(recording)
        chunked.new_recording()
        whole.new_recording()
        parts = [chunked.push(chunk) for chunk in np.split(samples, np.cumsum(rng.integers(0, 9, 200)))]
        decided = whole.push(samples)
        assert np.concatenate([part.samples for part in parts]).tolist() == list(
            range(length, len(samples) + 1, stride)
        )
        np.testing.assert_allclose(np.concatenate([p.probabilities for p in parts]), decided.probabilities, atol=1e-3)
        counts += confusion(np.full(len(decided.gestures), fast.spans["gesture"][recording]), decided.gestures, 3)
    assert counts.tolist() == report.result["variants"]["raw"]["5"]
