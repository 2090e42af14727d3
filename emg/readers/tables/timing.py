"""Channels must share one rate and length. Differences in length of up to 2% or four samples are cut off."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from emg.data.names import some
from emg.readers.base import Findings, UnsuitableError, same_rate
from emg.readers.tables.sheet import Sheet

_PICK = "Pick channels that belong together with --channel."
_FEWEST_GAPS = 10
_RAGGED_SHARE = 0.02
_RAGGED_ROWS = 4


def common_rate(sheet: Sheet, rates_hz: Mapping[int, float], file: str) -> float | None:
    """The one rate of the columns in `rates_hz`."""
    groups: dict[float, list[str]] = defaultdict(list)
    for column, rate_hz in rates_hz.items():
        groups[next((known for known in groups if same_rate(known, rate_hz)), rate_hz)].append(sheet.title(column))
    if len(groups) > 1:
        listed = "; ".join(f"{rate_hz:.7g} Hz in {some(titles, 4)}" for rate_hz, titles in groups.items())
        raise UnsuitableError(f"{file}: its signals run at different rates: {listed}. {_PICK}")
    return next(iter(groups), None)


def common_length(
    sheet: Sheet, channels: Sequence[int], filled: np.ndarray, places: np.ndarray, findings: Findings
) -> int:
    """The number of rows that all `channels` reach. `filled` (rows, channels) marks the cells that hold a value."""
    ends = len(filled) - filled[::-1].argmax(axis=0)
    for column, cells in zip(channels, filled.T, strict=True):
        spacing = np.diff(np.flatnonzero(cells))
        if (
            len(spacing) >= _FEWEST_GAPS
            and spacing.mean() > 1.2
            and np.ptp(spacing) <= 1
            and filled.mean(axis=0).max() > 0.9
        ):
            raise UnsuitableError(
                f"{findings.file}: {sheet.title(column)} has a value in only one row of {spacing.mean():.3g}, "
                f"so it runs at a lower rate than the others. {_PICK}"
            )
    shortest, longest = int(ends.min()), int(ends.max())
    if shortest == len(filled) - 1 and not sheet.metadata.rates_hz:
        return len(filled)  # one bad value in the last row is damage like any other
    if longest - shortest > max(_RAGGED_ROWS, _RAGGED_SHARE * longest):
        early = some((sheet.title(column) for column, end in zip(channels, ends, strict=True) if end == shortest), 4)
        raise UnsuitableError(
            f"{findings.file}: the signal in {early} ends early, at {sheet.unit} {places[shortest - 1]}, with "
            f"{shortest:,} samples where others have {longest:,}. It stopped, or runs at a lower rate. {_PICK}"
        )
    if shortest < longest:
        findings.notes.append("Some channels end a few samples early. The others were cut to the same length.")
    elif shortest < len(filled):
        findings.notes.append("Rows after the end of all channels were left out.")
    return shortest
