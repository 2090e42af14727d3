"""The right-hand recordings of the myo-readings data set of Frančič and contributors."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from emg.data.recording import Recording
from emg.readers.base import Findings, Options
from emg.readers.datasets import myo
from emg.readers.source import File
from emg.readers.tables.spans import recordings

_GESTURES = (*myo.WRIST_GESTURES, "fist")
_PATH = re.compile(r"/_readings_right_hand/([^/]+)-(\d+)/[0-7]\.txt$")


class MyoReadings(myo.MyoReader):
    """`_readings_right_hand/USER-SESSION/[0-7].txt`. The published files need `--skip-damaged`."""

    name = "myo-readings"
    gestures = _GESTURES

    def select(self, files: Sequence[File]) -> list[File]:
        return [
            file.with_fields(user=found[1], session=found[2])
            for file in files
            if (found := _PATH.search(file.location))
        ]

    def read(self, file: File, findings: Findings) -> Iterable[Recording]:
        table = myo.text_table(file, Options(label_column="-1"), findings)
        names = {str(label): name for label, name in enumerate(_GESTURES)}
        table.annotations["label"] = np.array([names.get(label, "") for label in table.annotations["label"]], object)
        table.reject(table.annotations["label"] == "", "the label is not one of 0 to 7", findings)
        table.reject(~myo.in_range(table.signal), myo.OUT_OF_RANGE, findings)
        return recordings(table, file)
