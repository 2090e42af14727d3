"""The three models of the `ninapro` space on their test repetitions, beside the accuracies of Ceko et al."""

from collections.abc import Iterator

import numpy as np
import torch

from benchmarks.measuring import SCRATCH, Measurement, recordings
from emg.config import Config
from emg.evaluation.measurements import Measurements
from emg.evaluation.metrics import balanced_accuracy
from emg.readers.preparing.prepare import prepare
from emg.training.trial import TrialRequest, run_trial
from tuner.spaces.loading import load_space

PUBLISHED = {"forest": "0.82 ± 0.04", "sgd": "0.74 ± 0.05", "knn": "0.65 ± 0.05"}


def ninapro() -> Iterator[Measurement]:
    """Each model has the space's defaults, so nothing is chosen. The trial is the one that `test` runs."""
    torch.set_num_threads(1)
    data = prepare(recordings("ninapro-db1"), SCRATCH / "ninapro")
    for model, published in PUBLISHED.items():
        config = Config.model_validate(load_space("ninapro", data, {"model": model}).space.tree)
        *_, last = run_trial(TrialRequest(config, final=True), data)
        users = np.array(list(Measurements(**last.result).outcome.users.values()))
        accuracies = users.trace(axis1=1, axis2=2) / users.sum((1, 2))
        balanced = np.mean([balanced_accuracy(counts) for counts in users])
        detail = f"± {accuracies.std():.3f} over {len(users)} users; balanced {balanced:.3f}; published {published}"
        yield Measurement(f"ninapro: accuracy of {model}", accuracies.mean(), detail=detail)
