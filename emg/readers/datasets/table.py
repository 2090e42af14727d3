"""Any folder of tables: text, the exports of devices, and containers such as EDF and HDF5."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import ClassVar

from emg.data.recording import Description, Recording
from emg.errors import InputError
from emg.readers.base import Findings, Options, Reader, UnsuitableError
from emg.readers.formats.opening import open_sheet
from emg.readers.source import File
from emg.readers.tables.columns import Table, read_table
from emg.readers.tables.events import event_spans
from emg.readers.tables.pattern import match, tables_among
from emg.readers.tables.rates import check_rate, own_rate
from emg.readers.tables.sheet import Sheet
from emg.readers.tables.sidecars import passed_over_notes, with_companions, without_other_files
from emg.readers.tables.spans import recordings

_NO_LABEL = "Put {label} in --pattern, or pass --label-column."
_MAY_HOLD_EVENTS = (".edf", ".bdf", ".hea")
_GENERAL_LAYOUTS = ("table", "features", "bids")


class TableReader(Reader):
    """The reader of general tables, which takes users and labels from the paths, the rows or the events."""

    name = "table"
    accepts: ClassVar[tuple[str, ...]] = ("pattern", "label_column", "user_column", "ignore_column", "channel")
    _notes: tuple[str, ...] = ()

    def select(self, files: Sequence[File]) -> list[File]:
        options, pattern = self.options, self.options.pattern or ""
        fitting = match(pattern, files) if pattern else tables_among(files)
        wanted = without_other_files(fitting)
        self._notes = passed_over_notes(fitting)
        if pattern and self._notes:
            wanted = match(pattern, wanted)  # numbers the repetitions without those files
        selected = with_companions(wanted, files)
        if not selected or not (pattern or options.user_column or len(selected) == 1):
            return []
        for role, column in (("label", options.label_column), ("user", options.user_column)):
            if column and f"{{{role}}}" in pattern:
                raise InputError(f"--pattern has {{{role}}} and --{role}-column is given. Keep one of them.")
        if not (options.label_column or "{label}" in pattern or selected[0].suffix in _MAY_HOLD_EVENTS):
            raise InputError(f"Nothing says the gesture. {_NO_LABEL}")
        return selected

    def read(self, file: File, findings: Findings) -> Iterable[Recording]:
        sheet, options = open_sheet(file), self.options
        file, events = self.labelled(file, sheet), sheet.metadata.events
        source = options.label_column or next(iter(events), None)
        from_events = "label" not in file.fields and source in events
        if not (from_events or options.label_column or "label" in file.fields):
            raise UnsuitableError(f"{file.name}: it has no events that say the gesture. {_NO_LABEL}")
        if events and "label" in file.fields:
            findings.notes.append("The gestures come from --pattern, so the files' events were not used.")
        table = self.table(sheet, replace(options, label_column=None) if from_events else options, findings)
        check_rate(table, file.name, options.rate_hz, "--rate is")
        rate_hz = table.rate_hz or options.rate_hz or self.rate_hz or own_rate(table, sheet, file.name)
        findings.rate_hz, findings.channels = rate_hz, list(table.channels)
        if not from_events:
            return recordings(table, file)
        spans = event_spans(events[str(source)], rate_hz, len(table.signal), options.ignore_label, findings)
        return recordings(table, file, spans)

    def labelled(self, file: File, sheet: Sheet) -> File:
        """`file`, with a `label` field if all its samples carry one gesture."""
        return file

    def table(self, sheet: Sheet, options: Options, findings: Findings, features: bool = False) -> Table:
        table = read_table(sheet, options, findings, features)
        if "user" in table.annotations:
            table.reject(table.annotations["user"] == "", "the user is missing", findings)
        if "label" in table.annotations and "" not in options.ignore_label:
            cause = "the label is missing (if such rows are meant, pass --ignore-label '')"
            table.reject(table.annotations["label"] == "", cause, findings)
        return table

    def describe(self, users: Sequence[str], gestures: set[str], rate_hz: float) -> Description:
        name = "" if self.name in _GENERAL_LAYOUTS else self.name  # without one, it is called after its folder
        return replace(super().describe(users, gestures, rate_hz), name=name, notes=self._notes)
