"""The right-hand recordings of the myo-readings data set of Frančič and contributors."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from emg.data.recording import Description, Recording
from emg.errors import InputError
from emg.readers.base import Findings, Options, Reader
from emg.readers.datasets import myo
from emg.readers.source import File
from emg.readers.tables.columns import read_table
from emg.readers.tables.spans import recordings
from emg.readers.tables.text_sheet import Text, TextSheet

_GESTURES = (
    "rest",
    "flexion",
    "extension",
    "radial deviation",
    "ulnar deviation",
    "pronation",
    "supination",
    "fist",
)
_PATH = re.compile(r"/_readings_right_hand/([^/]+)-(\d+)/[0-7]\.txt$")


class MyoReadings(Reader):
    name = "myo-readings"
    rate_hz = myo.RATE_HZ

    def select(self, files: Sequence[File]) -> list[File]:
        return [
            file.with_fields(user=found[1], session=found[2])
            for file in files
            if (found := _PATH.search(file.location))
        ]

    def read(self, file: File, findings: Findings) -> Iterable[Recording]:
        table = read_table(TextSheet(Text.of(file.read(), file.name)), Options(label_column="-1"), findings)
        if table.signal.shape[1] != myo.CHANNELS:
            raise InputError(f"{file.name}: holds {table.signal.shape[1]} channels, not {myo.CHANNELS}.")
        names = {str(label): name for label, name in enumerate(_GESTURES)}
        table.annotations["label"] = np.array([names.get(label, "") for label in table.annotations["label"]], object)
        table.reject(table.annotations["label"] == "", "the label is not one of 0 to 7", findings)
        table.reject(~myo.in_range(table.signal), myo.OUT_OF_RANGE, findings)
        return recordings(table, file)

    def describe(self, users: Sequence[str], gestures: set[str], rate_hz: float) -> Description:
        return myo.description(self.name, rate_hz, _GESTURES)
