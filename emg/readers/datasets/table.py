"""Any folder of tables: text, the exports of devices, and containers such as EDF and HDF5."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import ClassVar

from emg.data.names import canonical, matching, some
from emg.data.recording import Description, Recording
from emg.errors import InputError
from emg.readers.base import Findings, Options, Reader, UnsuitableError
from emg.readers.formats.opening import open_sheets
from emg.readers.source import File
from emg.readers.tables.columns import Table, read_table
from emg.readers.tables.events import event_spans
from emg.readers.tables.guided_training import gesture_names, is_rest
from emg.readers.tables.pattern import match, tables_among
from emg.readers.tables.rates import check_rate, own_rate
from emg.readers.tables.sheet import Sheet
from emg.readers.tables.sidecars import passed_over_notes, with_companions, without_other_files
from emg.readers.tables.spans import recordings

_NO_LABEL = "Put {label} in --pattern or a column label in --manifest, or pass --label-column."
_MAY_HOLD_LABELS = (".edf", ".bdf", ".hea", ".c3d", ".xdf", ".acq", ".mat", ".h5", ".hdf5", ".hdf", ".npz")
_GENERAL_LAYOUTS = ("table", "features", "bids", "manifest")


class TableReader(Reader):
    """The reader of general tables, which takes users and labels from the paths, the rows or the events."""

    name = "table"
    accepts: ClassVar[tuple[str, ...]] = (
        "pattern",
        "label_column",
        "user_column",
        "ignore_column",
        "channel",
        "variable",
        "first_line",
    )
    _guided: tuple[File, ...] = ()
    holds_features: ClassVar[bool] = False
    _notes: tuple[str, ...] = ()

    def select(self, files: Sequence[File]) -> list[File]:
        options, pattern = self.options, self.options.pattern or ""
        fitting = match(pattern, files) if pattern else tables_among(files)
        wanted = without_other_files(fitting)
        self._notes = passed_over_notes(fitting)
        if pattern and self._notes:
            wanted = match(pattern, wanted)  # numbers the repetitions without those files
        selected = with_companions(wanted, files)
        if not selected or not (
            pattern or options.user_column or "{user}" in (options.variable or "") or len(selected) == 1
        ):
            return []
        for role, column in (("label", options.label_column), ("user", options.user_column)):
            if column and f"{{{role}}}" in pattern:
                raise InputError(f"--pattern has {{{role}}} and --{role}-column is given. Keep one of them.")
        if not (options.label_column or "{label}" in pattern or selected[0].suffix in _MAY_HOLD_LABELS):
            raise UnsuitableError(f"Nothing says the gesture. {_NO_LABEL}")
        if "{label}" in pattern:  # one file for each of the sidecars
            self._guided = tuple({file.companions[0].name: file for file in selected if file.companions}.values())
        return selected

    def read(self, file: File, findings: Findings) -> Iterable[Recording]:
        options = self.options
        names = gesture_names(file) if "label" in file.fields else {}
        # A gesture that --ignore-label gives by its number keeps that.
        number = canonical(file.fields.get("label"))
        if number in names.keys() - matching(options.ignore_label, names):
            file = file.with_fields(label=names[number])
            findings.notes.append(f"The gestures' names come from {file.companions[0].name.rpartition('/')[2]}.")
        elif names and number.isdigit() and number not in names:
            raise InputError(f"{file.name}: {file.companions[0].name} names no gesture {number}.")
        for sheet in open_sheets(file, options, self.holds_features):
            name = f"{file.name}, {sheet.metadata.part}" if sheet.metadata.part else file.name
            found = Findings(name)
            made = self.read_sheet(sheet, replace(file, name=name).with_fields(**sheet.metadata.fields), found)
            findings.include(found)
            yield from made

    def read_sheet(self, sheet: Sheet, file: File, findings: Findings) -> Iterable[Recording]:
        """The recordings in one of a file's tables."""
        file, events, options = self.labelled(file, sheet), sheet.metadata.events, self.options
        if len(events) > 1 and file.suffix == ".xdf" and not (options.label_column or "label" in file.fields):
            raise UnsuitableError(f"{file.name}: it has several streams of markers ({some(events)}). {_NO_LABEL}")
        if not (options.label_column or "label" in file.fields) and (own := sheet.metadata.label_column):
            options = replace(options, label_column=own)
            findings.notes.append(f"The gestures come from '{own}'. To choose, pass --label-column.")
        source = options.label_column or next(iter(events), None)
        from_events = "label" not in file.fields and source in events
        if not (from_events or options.label_column or "label" in file.fields):
            raise UnsuitableError(f"{file.name}: it has no events that say the gesture. {_NO_LABEL}")
        if events and "label" in file.fields:
            findings.notes.append("The gestures come from the paths or a manifest, so the files' events were not used.")
        options = replace(options, label_column=None) if from_events else options
        table, rate_hz = self.timed_table(sheet, options, findings)
        if not from_events:
            return recordings(table, file)
        rate_hz = sheet.metadata.event_rate_hz or rate_hz
        spans = event_spans(events[str(source)], rate_hz, len(table.signal), options.ignore_label, findings)
        return recordings(table, file, spans)

    def timed_table(self, sheet: Sheet, options: Options, findings: Findings) -> tuple[Table, float]:
        """The table and its rate."""
        table = read_table(sheet, options, findings)
        table.reject_unlabelled(options, findings)
        check_rate(table, findings.file, options.rate_hz, "--rate is")
        rate_hz = table.rate_hz or options.rate_hz or self.rate_hz or own_rate(table, sheet, findings.file)
        findings.rate_hz, findings.channels = rate_hz, list(table.channels)
        return table, rate_hz

    def labelled(self, file: File, sheet: Sheet) -> File:
        """`file`, with a `label` field if all its samples carry one gesture."""
        return file

    def named_in_paths(self, files: Sequence[File], role: str) -> set[str]:
        is_inside = getattr(self.options, f"{role}_column") or f"{{{role}}}" in (self.options.variable or "")
        if is_inside or (role == "label" and self.gestures_by_number()):
            return set()
        names = {file.fields[role] for file in files if role in file.fields}
        return set(map(canonical, names)) if role == "label" else names

    def describe(self, users: Sequence[str], gestures: set[str], rate_hz: float) -> Description:
        name = "" if self.name in _GENERAL_LAYOUTS else self.name  # without one, it is called after its folder
        description = replace(super().describe(users, gestures, rate_hz), name=name, notes=self._notes)
        rests = [gesture for gesture in gestures & set(self.gestures_by_number().values()) if is_rest(gesture)]
        return replace(description, rest=rests[0]) if len(rests) == 1 else description

    def gestures_by_number(self) -> dict[str, str]:
        """The gestures' names by their numbers, where LibEMG's guided training recorded the files."""
        return {number: name for file in self._guided for number, name in gesture_names(file).items()}
