"""Tables of ready-made features: each row is one window, and there are no users."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import ClassVar

import numpy as np

from emg.data.recording import Description, Recording
from emg.readers.base import Findings
from emg.readers.datasets.table import TableReader
from emg.readers.source import File
from emg.readers.tables.columns import read_table
from emg.readers.tables.pattern import match, tables_among
from emg.readers.tables.sheet import Sheet
from emg.readers.tables.spans import recordings

_FINGERS = ("index", "middle", "ring", "little", "thumb", "rest", "victory")


class Features(TableReader):
    """The reader of feature tables. The label is the last column, unless the pattern or `label_column` gives it."""

    name = "features"
    rate_hz = 1.0  # a row is a window, whatever its length
    holds_features = True
    gesture_names: ClassVar[dict[str, str]] = {}

    def select(self, files: Sequence[File]) -> list[File]:
        return match(self.options.pattern, files) if self.options.pattern else tables_among(files)

    def read_sheet(self, sheet: Sheet, file: File, findings: Findings) -> Iterable[Recording]:
        label_column = self.options.label_column or (None if "label" in file.fields else "-1")
        options = replace(self.options, label_column=label_column)
        table = read_table(sheet, options, findings, features=True)
        table.reject_unlabelled(options, findings)
        if self.gesture_names:
            labels = [self.gesture_names.get(label, label) for label in table.annotations["label"]]
            table.annotations["label"] = np.array(labels, object)
        return recordings(table, file)

    def describe(self, users: Sequence[str], gestures: set[str], rate_hz: float) -> Description:
        description = replace(super().describe(users, gestures, rate_hz), kind="features")
        known = tuple(self.gesture_names.values())
        return replace(description, classes=tuple(dict.fromkeys(known + description.classes)))


class MyoFingers(Features):
    """`emg_all_features_labeled.csv`, of "EMG Based Control of Individual Fingers of Robotic Hand" (SIET 2018)."""

    name = "myo-fingers"
    accepts = ()
    gesture_names: ClassVar[dict[str, str]] = {str(label): name for label, name in enumerate(_FINGERS, 1)}

    def select(self, files: Sequence[File]) -> list[File]:
        return [file for file in files if file.location.endswith("/emg_all_features_labeled.csv")]
