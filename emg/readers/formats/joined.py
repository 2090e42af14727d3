"""Channels that are joined in one vector, with their bounds beside it, as LabChart exports them."""

import numpy as np

from emg.errors import InputError
from emg.readers.formats.nearby import ANY_NAMES, CHANNEL_NAMES, NearbyValues
from emg.readers.tables.array_sheet import ArraySheet
from emg.readers.tables.sheet import Metadata

_STARTS, _ENDS = r"(data|channel|chan|ch)(start|begin|first)s?", r"(data|channel|chan|ch)(end|stop|last)s?"


def joined_sheets(vector: np.ndarray, nearby: NearbyValues, file: str) -> list[ArraySheet]:
    """A table for each block of recording; none if no bounds lie beside the vector."""
    starts, ends = nearby.numbers(_STARTS), nearby.numbers(_ENDS)
    if starts is None or ends is None:
        return []
    names = nearby.texts(CHANNEL_NAMES) or nearby.texts(ANY_NAMES) or [""] * len(starts)
    width = len(names)
    if starts.shape != ends.shape or starts.ndim > 2 or width not in (len(starts), 1):
        raise InputError(f"{file}: the channels' starts, ends and names differ in number.")
    starts, ends = starts.reshape(width, -1).astype(np.int64), ends.reshape(width, -1).astype(np.int64)
    is_held = starts >= 0  # -1 marks a channel that was off
    starts = starts - (0 if (starts == 0).any() else 1)  # MATLAB counts from 1, and includes the end
    sizes = (ends - starts)[is_held]
    if not is_held.any() or (sizes <= 0).any() or ends.max() > len(vector) or sizes.sum() > len(vector):
        raise InputError(f"{file}: the channels' starts and ends do not fit the {len(vector):,} samples.")

    def each(values: np.ndarray | None, default: float) -> np.ndarray:
        """A value for each channel and block."""
        if values is None or values.size not in (1, width, starts.size):
            return np.full(starts.shape, default)
        return np.broadcast_to(values.reshape(min(width, values.size), -1), starts.shape)

    rates_hz = each(nearby.rates_hz(), 0)
    scales, offsets = each(nearby.numbers("scaleunits"), 1), each(nearby.numbers("scaleoffset"), 0)  # of 16-bit exports
    unit_names = dict(enumerate(nearby.texts("unittext") or (), 1))
    unit_numbers, units = each(nearby.numbers("unittextmap"), 0), dict(enumerate(nearby.units(width)))
    sheets = []
    for block in np.flatnonzero(is_held.any(axis=0)):
        held = [(channel, block) for channel in np.flatnonzero(is_held[:, block]).tolist()]
        metadata = Metadata(
            rates_hz={at: float(rates_hz[place]) for at, place in enumerate(held) if rates_hz[place] > 0},
            units={at: unit_names.get(unit_numbers[place]) or units.get(place[0], "") for at, place in enumerate(held)},
            part=f"block {block + 1}" if starts.shape[1] > 1 else "",
        )
        columns = [
            (vector[starts[place] : ends[place]].astype(float) + offsets[place]) * scales[place] for place in held
        ]
        sheets.append(ArraySheet(columns, [names[channel] or None for channel, _ in held], metadata))
    return sheets
