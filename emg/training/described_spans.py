"""The training users' spans as `in_context` describes them, from which its simulated wearers are made."""

from typing import NamedTuple

import numpy as np

from emg.runtime.context_network import KINDS, ContextLayers
from emg.training.batches import TrainingSet

_STEP_MS = 100  # between the windows that are kept
_MOST_WINDOWS, _MOST_OF_A_SPAN, _MOST_SPANS = 300_000, 100, 8  # the last per session and gesture
_FLOOR = 1e-4  # of the training users' power


class DescribedSpan(NamedTuple):
    source: int
    """0 for the own users, 1 for outside users, and 2 for background activity."""
    session: int
    user: int
    gesture: int
    descriptors: np.ndarray


def describing_constants(training: TrainingSet) -> dict[str, np.ndarray]:
    """Those that `ContextLayers.describe` needs. All channels get the same, so that a band can be turned."""
    windows = training.inputs(*training.windows.sample(2000)).swapaxes(1, 2).astype(float)
    means, amplitudes = windows.mean(2), windows.std(2)
    # Only in a rectified signal does a window's mean rise with its spread.
    means, amplitudes = means - means.mean(0), amplitudes - amplitudes.mean(0)
    is_envelope = (means * amplitudes).sum() > 0.5 * np.linalg.norm(means) * np.linalg.norm(amplitudes)
    constants = {"power_floor": np.array(_FLOOR * windows.var(2).mean() + 1e-30), "is_envelope": np.array(is_envelope)}
    wide = np.array(100.0)  # so that nothing is clipped
    found = wide * ContextLayers(constants | {"centre": np.array(0), "spread": wide}).describe(windows)
    found, channels = found.reshape(len(windows), KINDS, -1), windows.shape[1]
    spreads = np.maximum(found.std((0, 2)), 0.01) * np.where(np.arange(KINDS), 1, 0.6)  # amplitudes tell most
    return constants | {"centre": found.mean((0, 2)).repeat(channels), "spread": spreads.repeat(channels)}


def described_spans(training: TrainingSet, layers: ContextLayers) -> list[DescribedSpan]:
    """The descriptors of the training spans, aligned. A large cohort's are sampled."""
    found, first_user, rng = [], 0, np.random.default_rng(0)
    for source, part in enumerate((training, training.outside, training.background)):
        if part is None:
            continue
        ranges, step = rng.permutation(part.windows.ranges), part.input_cache.preprocessor.windows_in(_STEP_MS)
        _, cells, sizes = np.unique(ranges[["session", "gesture"]], return_inverse=True, return_counts=True)
        in_cell = np.argsort(np.argsort(cells, kind="stable")) - (sizes.cumsum() - sizes)[cells]
        most_spans = np.clip(2 * _MOST_WINDOWS // (_MOST_OF_A_SPAN * len(sizes)), 1, _MOST_SPANS)
        for own in ranges[in_cell < most_spans * (8 if source == 2 else 1)]:
            numbers = np.arange(own["first"], own["first"] + (own["count"] - 1) * own["step"] + 1, step)
            numbers = numbers[rng.integers(max(1, len(numbers) - _MOST_OF_A_SPAN)) :][:_MOST_OF_A_SPAN]
            windows = np.ascontiguousarray(part.inputs(own.repeat(len(numbers)), numbers).swapaxes(1, 2))
            user = first_user + int(np.searchsorted(part.users, own["user"]))
            descriptors = layers.describe(windows).astype(np.float32)
            found.append(DescribedSpan(source, int(own["session"]), user, int(own["gesture"]), descriptors))
        first_user += len(part.users)
    return found
