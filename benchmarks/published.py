"""The spaces that rebuild other people's pipelines, tested on those people's data."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import torch
from sklearn.metrics import accuracy_score, balanced_accuracy_score, f1_score

from benchmarks.measuring import SCRATCH, Measurement, cohort, recordings, watched
from emg.config import Config
from emg.evaluation.measurements import Measurements
from emg.evaluation.metrics import balanced_accuracy
from emg.readers.preparing.prepare import prepare
from emg.training.trial import TrialRequest, run_trial
from tuner.spaces.loading import load_space

PUBLISHED = {"forest": "0.82 ± 0.04", "sgd": "0.74 ± 0.05", "knn": "0.65 ± 0.05"}
"""The accuracies of Ceko et al. on NinaPro DB1."""
_SEARCHED = (  # the space, its data, and the measure that was published
    ("fingers", "myo-fingers", "weighted F1", partial(f1_score, average="weighted")),
    ("rock-paper-scissors", "rock-paper-scissors", "accuracy", accuracy_score),
    ("neuro-ensemble", "synapse", "balanced accuracy", balanced_accuracy_score),
)


def published() -> Iterator[Measurement]:
    """Each space is searched as shipped, and its winner is tested. The measure is over all test windows."""
    for space, name, measure, score in _SEARCHED:
        data = ("--data", cohort(name).path.parent)
        watched("search", space, *data, "--name", space)
        watched("export", space, "--out", f"best-{space}")
        (result,) = watched("test", f"best-{space}/1.yaml", *data, "--no-baseline").output["results"]
        counts = np.array(result["confusion"])
        true, decided = np.nonzero(counts)
        found = score(true, decided, sample_weight=counts[true, decided])
        yield Measurement(f"{space}: {measure}", found, detail=f"{counts.sum():.0f} windows")
    yield from ninapro()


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
