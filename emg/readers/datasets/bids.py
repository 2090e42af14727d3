"""EMG data sets in the Brain Imaging Data Structure (BIDS)."""

import re
from collections.abc import Sequence

from emg.data.names import some
from emg.errors import InputError
from emg.readers.datasets.table import TableReader
from emg.readers.source import File
from emg.readers.tables.sheet import Sheet
from emg.readers.tables.sidecars import with_companions

_PATH = re.compile(r"(^|/)sub-[^/_]+(_[a-z]+-[^/_]+)+_emg\.(edf|bdf)$")
_NOT_RAW = {"derivatives", "sourcedata"}


class Bids(TableReader):
    """`sub-01/emg/sub-01_task-NAME_emg.edf` or `.bdf`. The gestures are the events, or else the task.

    `_channels.tsv` names the EMG, and the rate in `_emg.json` must agree. `_events.tsv` labels by `trial_type`, `value`
    or `--label-column`. These files may lie in a folder above.
    """

    name = "bids"
    accepts = ("label_column", "ignore_column", "channel")

    def select(self, files: Sequence[File]) -> list[File]:
        selected, devices = [], set()
        for file in files:
            if _PATH.search(file.name) and _NOT_RAW.isdisjoint(file.name.split("/")):
                entities = dict(part.split("-", 1) for part in file.name.rpartition("/")[2].split("_")[:-1])
                devices.add("_".join(f"{key}-{entities[key]}" for key in ("acq", "recording") if key in entities))
                fields = {"user": entities["sub"], "session": entities.get("ses", "1")}
                selected.append(file.with_fields(**fields, task=entities.get("task", "")))
        if len(devices) > 1:
            listed = some(device or "one without a name" for device in sorted(devices))
            raise InputError(f"The recordings come from several devices ({listed}). Pick one's files with --pattern.")
        return with_companions(selected, files)

    def labelled(self, file: File, sheet: Sheet) -> File:
        has_labels = sheet.metadata.events or self.options.label_column
        return file if has_labels or not file.fields["task"] else file.with_fields(label=file.fields["task"])
