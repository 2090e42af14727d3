"""What every recording of a Myo armband has in common."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from emg.data.recording import Description
from emg.errors import InputError
from emg.readers.base import Findings, Options, Reader
from emg.readers.source import File
from emg.readers.tables.columns import Table, read_table
from emg.readers.tables.text_sheet import Text, TextSheet

CHANNELS = 8
RATE_HZ = 200.0
WRIST_GESTURES = ("rest", "flexion", "extension", "radial deviation", "ulnar deviation", "pronation", "supination")
OUT_OF_RANGE = "a value is not a whole number from -128 to 127"


def in_range(samples: np.ndarray) -> np.ndarray:
    """Which rows of (time, channels) the armband's converter can have produced."""
    return np.asarray(((samples >= -128) & (samples <= 127) & (samples == np.round(samples))).all(axis=1))


class MyoReader(Reader):
    """The base class of the readers of Myo recordings."""

    rate_hz = RATE_HZ
    gestures: ClassVar[tuple[str, ...]]
    """The first is rest."""

    def describe(self, users: Sequence[str], gestures: set[str], rate_hz: float) -> Description:
        return Description(self.name, rate_hz, self.gestures, self.gestures[0], full_scale=128.0, ring=True)


def text_table(file: File, options: Options, findings: Findings) -> Table:
    table = read_table(TextSheet(Text.of(file.read(), file.name)), options, findings)
    if table.signal.shape[1] != CHANNELS:
        raise InputError(f"{file.name}: holds {table.signal.shape[1]} channels, not {CHANNELS}.")
    return table
