"""The eight single motions of the Myo data set of Kanoga and others."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from emg.data.contractions import contraction_bounds
from emg.data.recording import Recording
from emg.readers.base import Findings, Options
from emg.readers.datasets import myo
from emg.readers.source import File
from emg.readers.tables.spans import recordings

_GESTURES = (*myo.WRIST_GESTURES, "hand close")
_PATH = re.compile(r"/sub(\d+)/M([1-8])T([1-9])\.csv$")
_SCALE = 128  # the files hold the armband's values divided by this
_ROUNDING = 0.01  # and most of them to five digits only


class MyoKanoga(myo.MyoReader):
    """`subN/M[1-8]TN.csv`, always trimmed. It is multiplied by 128, so `predict` needs `--scale 128` for its files."""

    name = "myo-kanoga"
    gestures = _GESTURES

    def select(self, files: Sequence[File]) -> list[File]:
        return [
            file.with_fields(user=found[1], label=_GESTURES[int(found[2]) - 1], rep=str(int(found[3]) - 1))
            for file in files
            if (found := _PATH.search(file.location))
        ]

    def read(self, file: File, findings: Findings) -> Iterable[Recording]:
        """Every trial begins and ends with rest, so its one contraction is always marked."""
        table = myo.text_table(file, Options(), findings)
        values = table.signal.astype(float) * _SCALE
        values = np.where(np.abs(values - values.round()) < _ROUNDING, values.round(), values)
        table.reject(~myo.in_range(values), f"times {_SCALE}, {myo.OUT_OF_RANGE}", findings)
        for each in recordings(replace(table, signal=values), file):
            active = None if file.fields["label"] == "rest" else contraction_bounds(each.signal, myo.RATE_HZ)
            yield replace(each, spans=(replace(each.spans[0], active=active),))
