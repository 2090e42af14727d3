"""Signs that files were read in the wrong way, whichever reader made the data set.

`prepare` warns of 100 gestures or more, a single gesture, labels that mostly last under 200 ms, and channels whose
strengths repeat, as when each row holds several samples. A table of the last kind needs `--channel`.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from emg.data.store import DataSet

_MANY_GESTURES = 100  # NinaPro, the largest of the known layouts, has 53
_WINDOW_S = 0.2  # the default
_JUDGED_ROWS = 20_000
_FEWEST_ROWS = 40


def misreadings(data: DataSet) -> Iterator[str]:
    """A warning for each sign."""
    classes, spans = data.description.classes, data.spans
    if len(classes) >= _MANY_GESTURES:
        yield f"There are {len(classes):,} gestures. Check that the labels are no time, index or signal."
    if len(classes) == 1:
        yield f"Everything is labelled '{classes[0]}'. Check where the labels come from: a search needs two gestures."
    if data.description.kind == "features":
        return
    lengths, rate_hz = spans["stop"] - spans["start"], data.description.rate_hz
    if (short := lengths[lengths < round(_WINDOW_S * rate_hz)].sum() / lengths.sum()) > 0.5:
        yield (
            f"{short:.0%} of the labelled signal is in pieces shorter than a window of {1000 * _WINDOW_S:g} ms. Check "
            f"that the rows are samples in their order, at {rate_hz:g} Hz, and that the columns are channels."
        )
    if period := channel_period(map(data.samples, range(len(data.recordings)))):
        yield packed_rows(data.channels, period)


def packed_rows(channels: int, period: int) -> str:
    return (
        f"The strengths of the {channels} channels repeat every {period}, so each row may hold "
        f"{channels // period} samples of {period} channels."
    )


def channel_period(signals: Iterable[np.ndarray]) -> int | None:
    """The number of channels after which their strengths repeat, if they do so at least three times.

    They must differ clearly within a period, but from one period to the next hardly more than a channel's even rows
    do from its odd ones. The rows of an electrode grid differ by far more than that.
    """
    pieces, room = [], _JUDGED_ROWS
    for signal in signals:
        pieces.append(signal[:room] - signal[:room].mean(axis=0, dtype=float))
        if not (room := room - len(pieces[-1])):
            break
    rows = np.concatenate(pieces)
    if len(rows) < _FEWEST_ROWS or not (spreads := np.array([rows[::2].std(axis=0), rows[1::2].std(axis=0)])).all():
        return None
    even, odd = np.log(spreads)
    strengths, chance = (even + odd) / 2, np.sqrt(np.mean(np.square((even - odd) / 2)))
    for period in (period for period in range(2, len(strengths) // 3 + 1) if len(strengths) % period == 0):
        repeats = strengths.reshape(-1, period)
        across, within = np.sqrt(repeats.var(axis=0, ddof=1).mean()), repeats.mean(axis=0).std()
        if across < 2 * chance and within > max(0.1, 4 * across):
            return period
    return None
