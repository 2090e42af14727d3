"""Spoiling only the test part changes no weight and no validation score, in a search's trial or in its test."""

import numpy as np
import pytest
import torch
from small import data_set, last_report, quick

from emg.config import Objective
from emg.data.recording import Span, Split
from emg.data.splits import folds_of
from emg.data.windows import Grid, labelled_windows, select
from emg.decoding.pipeline import unpacked
from emg.errors import InputError
from emg.training.trial import TrialRequest, run_trial

pytestmark = pytest.mark.filterwarnings("ignore:Only one sample available")  # ranking users on so few windows

USERS = Split(("1", "2", "3"), ("4",), ("5", "6"))
GAINS = {"rest": [2, 2, 2, 2], "a": [30, 15, 4, 4], "b": [4, 8, 30, 15]}
SMALL = {"models": {"mhcnn": {"filters": 4, "width": 8}}, "epoch_windows": 64, "batch_size": 32, "val_every": 1}
PER_USER = {"kind": "repetitions", "per_user": True, "users": "held_out"}
SPLITS = {
    "users": {},
    "folds": {"folds": 2, "turned_share": 0.5},
    "refit": {"kind": "repetitions", "final": "refit"},
    "repetitions": {"kind": "repetitions"},
    "chosen repetitions": {"kind": "repetitions", "val_reps": [2], "test_reps": [1, 3]},
    "per user": PER_USER,
    "pretraining": PER_USER | {"pretrain_epochs": 1, "val_reps": [3], "test_reps": [0, 2]},
    "rows": {"kind": "rows"},
}
RANKED = {"split.train_users": 2, "split.user_order": "worst_first", "split.first_reps": 2}
CAUSAL = [{"kind": "butterworth", "low_hz": 1}, {"kind": "notch"}]
ZERO_PHASE = [{"kind": "butterworth", "low_hz": 1, "zero_phase": True}, {"kind": "notch", "zero_phase": True}]
SETTINGS = {
    "adaptive": {"norm.kind": "running", "align.enabled": True, "adapt": 1, "smooth_ms": 300, "steps": CAUSAL},
    "fitted": {"norm.kind": "robust", "steps": ZERO_PHASE, "window.variant": "standard", "augment.jitter_ms": 200}
    | RANKED,
    "features": {"model": "shallow", "features.set": "MAX", "norm.kind": "running", "window.labels": "majority"}
    | {"align.enabled": True, "adapt": 1},
    "memory": {"memory.enabled": True, "norm.kind": "running", "align.enabled": True, "adapt": 1, "reject.hold_ms": 99},
}
ROW_SETTINGS = {
    "adaptive": {"steps": [{"kind": "rectify"}], "augment.jitter_ms": 200, "norm.kind": "minmax"},
    "fitted": {"norm.kind": "robust"} | RANKED,
    "features": {"model": "shallow", "features.set": "MAX", "window.labels": "majority"},
    "memory": {"memory.enabled": True, "reject.threshold": 0.5},
}
"""As much of SETTINGS as a split by row accepts."""


def recordings(rng, continuous):
    """Five repetitions per user: all in one recording with some unlabelled gaps, or one recording per span."""
    made = []
    for user in USERS.train + USERS.val + USERS.test:
        signals, spans, position = [], [], 0
        for rep in range(5):
            for gesture in rng.permutation(list(GAINS)):
                length, gap = int(rng.integers(90, 130)), int(rng.choice([0, 0, 7]))
                signals.append(np.float32(rng.normal(size=(length + gap, 4)) * GAINS[gesture]))
                spans.append(Span(position, position + length, str(gesture), rep))
                position += length + gap if continuous else 0
        if continuous:
            made.append((user, np.concatenate(signals), spans))
        else:
            made += [(user, signal, [span]) for signal, span in zip(signals, spans, strict=True)]
    return made


def stored(folder, made):
    return data_set(folder, made, split=USERS, ring=True)


def stretches_under_test(data, config):
    """The (recording, start, stop) of all samples of the test part."""
    folds = folds_of(data, config.split)
    if config.split.kind != "rows":
        return data.spans[np.any([fold.test.spans for fold in folds], axis=0)][["recording", "start", "stop"]].tolist()
    window = config.window.model_copy(update={"rest_thinning": 1})
    windows = select(labelled_windows(data, window, Grid(40, 40), folds[0].train), folds[0].test, window, data.rest)
    return [(recording, 40 * k, 40 * k + 40) for recording, k in windows.ranges[["recording", "first"]].tolist()]


def learnt(config, data, finals):
    """The weights and validation scores of every report of one trial for each of `finals`, and the last's result."""
    weights, scores = [], []
    for final in finals:
        *epochs, last = run_trial(TrialRequest(config, objective=Objective(scenarios="mean"), final=final), data)
        fits = [unpacked(report.checkpoint)["fit"] for report in epochs]
        weights += [fit["trainer"]["network"] for fit in fits if fit]
        scores += [(report.metrics, report.outcome) for report in (*epochs, last)]
    return weights, scores, last.result


@pytest.mark.parametrize("continuous", [True, False], ids=["one recording", "one recording per span"])
@pytest.mark.parametrize("setting", SETTINGS)
@pytest.mark.parametrize("split", SPLITS)
def test_spoiling_the_test_part_changes_only_the_test(split, setting, continuous, tmp_path):
    rng = np.random.default_rng([list(SPLITS).index(split), list(SETTINGS).index(setting), continuous])
    by_row = split == "rows"
    config = quick(**SMALL, epochs=1, split=SPLITS[split], window__stride_ms=200 if by_row else rng.choice([35, 50]))
    config = config.updated((ROW_SETTINGS if by_row else SETTINGS)[setting])
    made = recordings(rng, continuous)
    clean = stored(tmp_path / "clean", made)
    for recording, start, stop in stretches_under_test(clean, config):
        mains = 500 * np.sin(np.arange(stop - start) * np.pi / 2)[:, None]
        made[recording][1][start:stop] = 200 + mains + rng.normal(0, 100, (stop - start, 4))
    finals = [False, True] if continuous else [True]  # a search's trial, and then its test
    weights, scores, result = learnt(config, clean, finals)
    spoilt_weights, spoilt_scores, spoilt_result = learnt(config, stored(tmp_path / "spoilt", made), finals)
    assert weights and spoilt_result != result
    torch.testing.assert_close(spoilt_weights, weights, rtol=0, atol=0)
    assert spoilt_scores == scores


@pytest.fixture(scope="module")
def continuous(tmp_path_factory):
    return stored(tmp_path_factory.mktemp("continuous"), recordings(np.random.default_rng(0), continuous=True))


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("window.stride_ms", 195),
        ("steps", CAUSAL),
        ("window.variant", "standard"),
        ("window.variant", "segmented"),
        ("norm.kind", "running"),
        ("align.enabled", True),
        ("adapt", 1),
        ("smooth_ms", 400),
        ("reject.hold_ms", 400),
    ],
)
def test_a_split_by_row_refuses_what_reaches_beyond_a_window(key, value, continuous):
    config = quick(**SMALL, split__kind="rows", window__stride_ms=200)
    with pytest.raises(InputError, match=f"{key}: .* would see the test rows"):
        last_report(config.updated({key: value}), continuous)
    if key in ("adapt", "smooth_ms"):
        with pytest.raises(InputError, match=f"{key}: .* would see the test rows"):
            last_report(config, continuous, sweep={key: [0, value]})


def test_a_split_by_row_is_tested_on_its_own_windows_only(continuous):
    config = quick(**SMALL, split__kind="rows", window__stride_ms=200)
    assert list(last_report(config, continuous, final=True).result["variants"]) == ["raw"]
