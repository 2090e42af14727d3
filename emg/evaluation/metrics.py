"""Per-user metrics from confusion matrices, and the objective over users."""

from collections.abc import Iterable, Mapping

import numpy as np

from emg.arithmetic import ceil_div
from emg.config import Objective


def confusion(truth: np.ndarray, predicted: np.ndarray, classes: int) -> np.ndarray:
    pairs = truth.astype(np.int64) * classes + predicted
    return np.bincount(pairs, minlength=classes**2).reshape(classes, classes)


def balanced_accuracy(counts: np.ndarray) -> float:
    """Mean recall over the gestures that the user made."""
    support = counts.sum(1)
    return float(np.mean(counts.diagonal()[support > 0] / support[support > 0]))


def user_metrics(counts: np.ndarray, rest: int | None) -> dict[str, float | None]:
    hits, support = counts.diagonal(), counts.sum(1)
    active = np.arange(len(counts)) != rest
    occurring = support + counts.sum(0)
    f1 = 2 * hits / np.maximum(occurring, 1)
    return {
        "balanced_accuracy": balanced_accuracy(counts),
        "accuracy": float(hits.sum() / support.sum()),
        "active_accuracy": float(hits[active].sum() / support[active].sum()) if support[active].any() else None,
        "macro_f1": float(f1[occurring > 0].mean()),
        "weighted_f1": float(f1 @ support / support.sum()),
    }


def objective_of(accuracies: np.ndarray, objective: Objective) -> np.ndarray:
    """The objective along the last axis. `pareto` ranks like `mean_std` wherever one number is needed."""
    if objective.kind == "worst":
        return accuracies.min(-1)
    if objective.kind == "worst_quarter":
        quarter = ceil_div(accuracies.shape[-1], 4)
        return np.sort(accuracies, -1)[..., :quarter].mean(-1)
    return accuracies.mean(-1) - objective.k * accuracies.std(-1)


def summarise(accuracies: Iterable[float], objective: Objective) -> dict[str, float]:
    """The objective, mean, standard deviation (ddof 0) and minimum of the users' accuracies, weighed equally."""
    values = np.array(list(accuracies))
    return {
        "objective": float(objective_of(values, objective)),
        "mean": float(values.mean()),
        "std": float(values.std()),
        "worst": float(values.min()),
    }


def summarise_confusions(users: Mapping[str, np.ndarray], objective: Objective) -> dict[str, float]:
    return summarise(map(balanced_accuracy, users.values()), objective)
