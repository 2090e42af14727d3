"""The order in which training users are taken when a study limits their number."""

import numpy as np

from emg.config import SplitConfig
from emg.data.windows import Windows
from emg.evaluation.metrics import balanced_accuracy, confusion
from emg.runtime.descriptors import log_power
from emg.signal.input_cache import InputCache

_WINDOWS_PER_USER = 1000


def user_ranking(input_cache: InputCache, windows: Windows, split: SplitConfig) -> np.ndarray:
    """The positions of the users of `windows`, in the order that `split` asks for."""
    users = np.unique(windows.ranges["user"])
    if split.user_order == "random":
        return np.random.default_rng(split.order_seed).permutation(users)
    accuracies = np.array([within_user_accuracy(input_cache, own) for own in windows.grouped_by("user").values()])
    return ordered_by(users, accuracies, split)


def ordered_by(users: np.ndarray, accuracies: np.ndarray, split: SplitConfig) -> np.ndarray:
    """`users` with the worst or the best first, as `split` asks."""
    return users[np.argsort(accuracies if split.user_order == "worst_first" else -accuracies, kind="stable")]


def within_user_accuracy(input_cache: InputCache, windows: Windows) -> float:
    """The balanced accuracy, on a user's odd repetitions, of LDA on the log power of the even ones."""
    from sklearn.discriminant_analysis import LinearDiscriminantAnalysis  # slow, and few trials need it

    frames, ranges = input_cache.sampled(windows, _WINDOWS_PER_USER)
    inputs, gestures = frames[:, 0] if frames.shape[1] == 1 else log_power(frames), ranges["gesture"]
    scored = input_cache.data.spans["rep"][ranges["span"]] % 2 == 1
    if not scored.any() or len(np.unique(gestures[~scored])) < 2:
        scored = np.arange(len(ranges)) % 2 == 1  # a single repetition: alternate windows instead
    predicted = LinearDiscriminantAnalysis("lsqr", 0.01).fit(inputs[~scored], gestures[~scored]).predict(inputs[scored])
    return balanced_accuracy(confusion(gestures[scored], predicted, len(input_cache.data.description.classes)))
