"""How strong the training data's raw signal is, and the limits beyond which a signal is unlike it."""

import numpy as np

from emg.data.store import DataSet
from emg.runtime.monitor import Levels, measures

_BLOCK_S, _SHORTEST_BLOCK = 0.2, 8
_MOST_BLOCKS, _FEWEST_BLOCKS = 5000, 50
_MARGIN = 4
_MARGIN_WITHOUT_REST = 30  # the wearer will rest, although no training user did


def training_levels(data: DataSet, trained: np.ndarray) -> Levels | None:
    """The limits that the `trained` spans set. Ready-made features, and too little signal, set none."""
    size, spans = max(_SHORTEST_BLOCK, round(_BLOCK_S * data.description.rate_hz)), data.spans[trained]
    counts = (spans["stop"] - spans["start"]) // size
    if data.description.kind == "features" or counts.sum() < _FEWEST_BLOCKS:
        return None
    ends = np.cumsum(counts)
    chosen = np.linspace(0, ends[-1] - 1, min(ends[-1], _MOST_BLOCKS)).astype(int)
    span = np.searchsorted(ends, chosen, side="right")
    starts = (data.recordings["offset"][spans["recording"]] + spans["start"])[span]
    starts += (chosen - (ends - counts)[span]) * size
    measured = [measures(data.signal[part[:, None] + np.arange(size)]) for part in np.array_split(starts, 50)]
    means, strengths = map(np.concatenate, zip(*measured, strict=True))

    low, high = np.quantile(np.median(strengths, axis=1), [0.01, 0.995], axis=0)
    margin = _MARGIN_WITHOUT_REST if data.rest is None else _MARGIN
    strongest = np.minimum(_MARGIN * high, data.description.full_scale or np.inf)
    dead = np.minimum(low, np.quantile(strengths, 0.1, axis=0)) / margin
    lowest, highest = np.quantile(means, [0.005, 0.995]).tolist()
    room = 2 * max(highest - lowest, float(high[0]))
    return Levels(size, (low / margin).tolist(), strongest.tolist(), dead.tolist(), [lowest - room, highest + room])
