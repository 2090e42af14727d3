"""One wild row changes nothing but its own windows: in a stream, in a saved state and in a data set."""

import io
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import torch
from small import data_set, last_report, quick

from emg import load_model
from emg.config import Objective
from emg.data.recording import Span

RUNNING = quick(
    model="power_lda",
    norm__kind="running",
    align__enabled=True,
    adapt=0.5,
    window={"stride_ms": 50, "rest_thinning": 1, "crop": False},
    val_every=1,
)
CONFIGS = {
    "running": RUNNING,
    "filtered": RUNNING.updated({"steps": [{"kind": "notch", "mains_hz": 50}], "norm.tau_s": 100}),
    "memory": RUNNING.updated({"memory.enabled": True}),
    "features": RUNNING.updated({"model": "lda", "features.set": "RMS"}),
    "fixed": RUNNING.updated({"norm.kind": "minmax"}),
}


def in_floats(cohort, folder, wild_users=(), wild=0):
    """The cohort from a device without a full scale, with one `wild` row in a recording of each of `wild_users`."""
    recordings, about = [], cohort.description
    for index, start, stop, gesture, rep, *active in cohort.spans.tolist():
        user, signal = cohort.users[cohort.recordings["user"][index]], cohort.samples(index).astype(np.float32)
        if user in wild_users and (gesture, rep) == (1, cohort.spans["rep"].min()):
            signal[150] = wild
        recordings.append((user, signal, [Span(start, stop, about.classes[gesture], rep, tuple(active))]))
    return data_set(folder, recordings, about.classes, cohort.split, ring=True)


@pytest.fixture(scope="module")
def floats(cohort, tmp_path_factory):
    return in_floats(cohort, tmp_path_factory.mktemp("floats"))


def stored(report):
    return torch.load(io.BytesIO(report.checkpoint), weights_only=True)


@cache
def trained(name, data):
    return last_report(CONFIGS[name], data, final=True)


def saved_model(name, data, path, earlier_release):
    state = stored(trained(name, data))
    for pipeline in state["pipelines"] * earlier_release:
        pipeline.pop("sample_limit", None)
    torch.save(state, path)
    return load_model(path)


def as_from_an_earlier_release(path, change):
    with np.load(path) as file:
        arrays = {key: value for key, value in file.items() if key != "content"}
    change(arrays)
    np.savez(path, **arrays)


@pytest.mark.parametrize("earlier_release", [False, True], ids=["new", "earlier"])
@pytest.mark.parametrize("name", CONFIGS)
def test_a_stream_decides_after_wild_rows_as_it_would_without(name, earlier_release, cohort, floats, tmp_path):
    # An earlier release's model of features knows the size of samples only from the device's full scale.
    data = cohort if earlier_release and name == "features" else floats
    model = saved_model(name, data, tmp_path / "model.pt", earlier_release)
    signal = data.signal[-4500:].astype(float)
    expected = model.decide(np.tile(signal, (2, 1))).gestures[-400:]
    for value, rows, channels in ((32767, 1, 8), (-32768, 1, 1), (32767, 100, 8), (1e14, 1, 8), (3e38, 1, 8)):
        damaged, stream = signal.copy(), model.stream()
        damaged[1000 : 1000 + rows, :channels] = value
        during = stream.push(damaged).probabilities
        assert np.mean(stream.push(signal).gestures[-400:] == expected) > 0.95, (value, rows, channels)
        stream.save(tmp_path / "wearer.npz")
        with np.load(tmp_path / "wearer.npz") as state:
            assert all(np.isfinite(each).all() for each in [during, *state.values()] if each.dtype.kind == "f")


@pytest.mark.parametrize("earlier_release", [False, True], ids=["new", "earlier"])
def test_wild_rows_give_the_same_decisions_in_any_chunks(earlier_release, floats, tmp_path):
    model = saved_model("filtered", floats, tmp_path / "model.pt", earlier_release)
    signal, stream = floats.signal[:1200].copy(), model.stream()
    signal[[0, 300, 301, 302, 420]] = 32767
    chunked = [stream.push(chunk).probabilities for chunk in np.split(signal, [1, 1, 300, 302, 350, 421, 500])]
    np.testing.assert_allclose(np.concatenate(chunked), model.decide(signal).probabilities, atol=1e-4)


@pytest.mark.parametrize("name", CONFIGS)
def test_a_wild_row_in_a_data_set_leaves_validation_and_the_test_as_they_are(name, cohort, floats, tmp_path):
    users = [part[0] for part in (cohort.split.train, cohort.split.val, cohort.split.test)]
    damaged = in_floats(cohort, tmp_path, users, 1e7)
    found, expected = (trained(name, data) for data in (damaged, floats))
    for outcome_of in (lambda report: report.outcome, lambda report: type(report.outcome)(**report.result["outcome"])):
        assert outcome_of(found).accuracies(Objective()) == pytest.approx(
            outcome_of(expected).accuracies(Objective()), abs=0.03
        )
    scalings = [stored(report)["pipelines"][0]["scaling"] for report in (found, expected)]
    np.testing.assert_allclose(*scalings, rtol=0.02, atol=0.02 * scalings[1][0].abs().max())
    assert damaged.signal.max() == 1e7  # the data set itself is as it was


def test_a_wild_row_among_ready_made_features_leaves_the_scaling_as_it_is(cohort, tmp_path):
    rng, split = np.random.default_rng(0), replace(cohort.split, train=("1", "2"), val=("3",), test=())
    rows = rng.normal(size=(3, 3, 500, 3)) * [1, 1e4, 1] + 4 * np.eye(3)[:, None] * [1, 1e4, 1]
    rows[0, 0, 7] = 1e12
    recordings = [
        (str(user + 1), rows[user, gesture], [Span(0, 500, name)])
        for user in range(3)
        for gesture, name in enumerate(("rest", "a", "b"))
    ]
    data = data_set(tmp_path, recordings, split=split, kind="features")
    assert last_report(quick(model="lda", norm__kind="standard"), data).outcome.summary(Objective())["mean"] > 0.95


def wild_point(arrays):
    arrays["memory0/points"][-1] += 100


def wild_squares(arrays):
    arrays["norm0/state"][0, 1] += 32767**2


def wild_power(arrays):
    arrays["aligner0/power"] += 1e12


def not_a_number(arrays):
    arrays["adapter0/sums"] *= np.nan


@pytest.mark.parametrize(
    ("name", "ruin"),
    [("memory", wild_point), ("running", wild_squares), ("running", wild_power), ("running", not_a_number)],
)
def test_a_ruined_state_of_an_earlier_release_is_learnt_anew(name, ruin, floats, tmp_path, caplog):
    model, path = saved_model(name, floats, tmp_path / "model.pt", True), tmp_path / "wearer.npz"
    signal, stream = floats.signal[-1500:], model.stream()
    anew = stream.push(signal).probabilities
    stream.save(path)

    def after_restoring(change):
        as_from_an_earlier_release(path, change)
        stream.restore(path)
        return stream.push(signal).probabilities

    assert not np.allclose(after_restoring(lambda arrays: None), anew) and "learnt anew" not in caplog.text
    np.testing.assert_array_equal(after_restoring(ruin), anew)
    assert "wearer.npz: wild samples have ruined this state" in caplog.text
