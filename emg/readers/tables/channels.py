"""Telling EMG from a table's other columns: by their names, by their values, and over all files together.

Every column of numbers is a channel, unless it is named like a time, index, label or other sensor, or moves like a
counter. One with at most two values is left out too, unless it is constant and named like a channel. `prepare` asks if
only some columns are named like channels, or if one is far steadier, smoother or smaller than the others.
"""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from emg.data.names import some
from emg.readers.base import Channel, UnsuitableError, Verdict
from emg.readers.tables.headers import is_other_sensor, says_channel, says_emg, says_processed, spelt_unit, unit_in
from emg.readers.tables.sheet import Sheet, narrowest_type

ASK = "Name the EMG columns with --channel, or leave the others out with --ignore-column."

_JUDGED_ROWS = 20_000
_FEWEST_JUDGED_ROWS = 30


def unit_of(sheet: Sheet, column: int) -> str:
    return spelt_unit(sheet.metadata.units.get(column, "")) or unit_in(sheet.names[column])


def by_name(sheet: Sheet, columns: Sequence[int]) -> list[int]:
    """Those of `columns` that may be EMG, going by their names and units."""
    return [column for column in columns if not is_other_sensor(sheet.names[column], unit_of(sheet, column))]


def channel_of(column: int, name: str | None, unit: str, verdict: Verdict, values: np.ndarray) -> Channel:
    name = name or f"column {column + 1}"
    return Channel(column=column, name=name, unit=unit, verdict=verdict, dtype=narrowest_type(values).name)


def verdicts(names: Sequence[str | None], signal: np.ndarray) -> list[Verdict]:
    """What one file suggests about each column of `signal`, where nobody has said which are EMG."""
    if not len(signal):
        return ["flat"] * len(names)
    is_named = says_emg if any(map(says_emg, names)) else says_channel
    raw = [is_named(name) and not says_processed(name) for name in names]
    named = raw if any(raw) else [is_named(name) for name in names]
    lowest, highest = signal.min(axis=0), signal.max(axis=0)
    varies = ((signal != lowest) & (signal != highest)).any(axis=0)
    odd = np.zeros(len(names), bool)
    if any(named):
        odd = ~np.array(named)
    elif varies.any() and len(signal) >= _FEWEST_JUDGED_ROWS:
        odd[varies] = _unlike_the_rest(np.asfortranarray(signal[:_JUDGED_ROWS, varies]))

    def verdict(column: int) -> Verdict:
        if varies[column]:
            return "doubtful" if odd[column] else "signal"
        return "flat" if named[column] and lowest[column] == highest[column] else "steady"

    return [verdict(column) for column in range(len(names))]


def _unlike_the_rest(signal: np.ndarray) -> np.ndarray:
    """A mask of the columns that change much less often, more smoothly or on another scale than the liveliest."""
    steps, spread = np.diff(signal, axis=0), signal.std(axis=0)
    changing = (steps != 0).mean(axis=0)
    roughness = steps.std(axis=0) / np.where(spread > 0, spread, 1)
    is_whole = (signal == signal.round()).all(axis=0)
    held = changing < 0.55 * changing.max()
    smooth = (roughness < 0.2) & (roughness.max() > 0.7)
    lively = ~held & ~smooth
    faint = spread < spread[lively].max(initial=0) / 50
    return np.asarray(held | smooth | faint | (~is_whole & is_whole[lively].any()))


def kept_channels(channels: Sequence[Channel], seen: Sequence[Counter[Verdict]], file: str) -> list[int]:
    """The positions of the true channels, given the verdicts of all files on each.

    An electrode may be dead in some recordings, so a column is left out only if it is signal in none.
    """
    doubtful = [at for at, votes in enumerate(seen) if votes["doubtful"] > votes["signal"]]
    kept = [at for at, votes in enumerate(seen) if at not in doubtful and (votes["signal"] or set(votes) == {"flat"})]
    if doubtful:
        likely = ",".join(str(channels[at]["column"] + 1) for at in kept)
        raise UnsuitableError(
            f"{file}: it is not clear which columns are EMG. By name or by their values, these differ from the "
            f"others: {some((channels[at]['name'] for at in doubtful), 20)}. {ASK}"
            + (f" The others are --channel {likely}." if kept else "")
        )
    if not kept:
        raise UnsuitableError(f"{file}: no column takes more than two values, here or in another file. {ASK}")
    return kept
