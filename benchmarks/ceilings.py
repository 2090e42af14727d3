"""Where the accuracy is lost on myo-readings: `auto`'s baseline with more and more that a stranger does not give."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import torch

from benchmarks.measuring import Measurement, cohort
from emg.config import Config, Objective
from emg.data.splits import folds_of
from emg.data.store import DataSet
from emg.runtime.placement import placements
from emg.training.distributed import DistributedContext
from emg.training.fold_data import FoldData
from emg.training.trial import TrialRequest, run_trial
from tuner.spaces.loading import load_space


def ceilings() -> Iterator[Measurement]:
    """Only the training and validation users are scored, as they wore the band."""
    torch.set_num_threads(1)
    data = cohort("myo-readings").without_test_users()
    # Without steps, trials read the signal itself, and not a cached copy of it as it was recorded.
    config = Config.model_validate(load_space("auto", data, {"steps": [], "split.turned_share": 0}).space.tree)
    unaligned = config.updated({"align.enabled": False})
    own = {"split": {"kind": "repetitions", "per_user": True}, "augment.rotation": 0, "epoch_windows": 16_000}
    cases = {
        "a stranger, without alignment": (unaligned, data),
        "a stranger, with alignment": (config, data),
        "a stranger, with the placement known": (unaligned, _aligned_by_labels(data, config)),
        "trained on the wearer": (unaligned.updated(own), data),
    }
    for name, (case, its_data) in cases.items():
        *_, last = run_trial(TrialRequest(case), its_data)
        scores, counts = last.outcome.summary(Objective()), np.array(list(last.users.values()))
        recalls = np.nanmean(counts.diagonal(0, 1, 2) / counts.sum(2), axis=0)
        by_gesture = ", ".join(f"{a} {b:.2f}" for a, b in zip(data.description.classes, recalls, strict=True))
        yield Measurement(name, scores["objective"], detail=f"{scores['mean']:.3f} ± {scores['std']:.3f}; {by_gesture}")


def _aligned_by_labels(data: DataSet, config: Config) -> DataSet:
    """A copy in which each session has the placement under which its labelled gestures best match the others'."""
    (everyone,) = folds_of(data, config.split, refit=True)
    placed = FoldData(data, config, everyone, 0, DistributedContext()).training.placements
    assert placed is not None
    signal = np.array(data.signal)
    for offset, length, session in data.recordings[["offset", "length", "session"]].tolist():
        rows = slice(offset, offset + length)
        signal[rows] = signal[rows][:, placements(data.channels)[placed[session]]]
    return replace(data, signal=signal)
