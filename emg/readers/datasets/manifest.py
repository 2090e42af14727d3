"""A manifest: a table that says, for files in any layout, where each recording or span is and whose it is."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from unicodedata import normalize

import numpy as np

from emg.data.names import canonical, some, spelt_alike
from emg.data.recording import Recording, Span
from emg.errors import InputError
from emg.readers.base import Findings
from emg.readers.datasets.table import TableReader
from emg.readers.formats import xlsx
from emg.readers.formats.opening import open_sheets
from emg.readers.source import File, file_at
from emg.readers.tables.dialect import has_decimal_comma, parse_number
from emg.readers.tables.events import without_overlaps
from emg.readers.tables.records import read_records
from emg.readers.tables.sheet import Sheet
from emg.readers.tables.sidecars import with_companions
from emg.readers.tables.spans import recordings

_FIELDS, _TIMES = ("user", "session", "label"), ("start", "end")
_COLUMNS = ("file", "variable", *_FIELDS, *_TIMES)
_TELL_APART = "Give each its variable, or its times."
_NO_NAME = re.compile(r"|nan|n/a|#n/a|#\w+(/0)?[!?]|[\d.,]+e[+-]\d+")  # what a spreadsheet may leave of one
Row = dict[str, str]


class Manifest(TableReader):
    """The files that `--manifest` lists. Each gets its rows as a field, so that it is read again when they change."""

    name = "manifest"
    accepts = ("manifest", "label_column", "user_column", "ignore_column", "channel", "variable", "first_line")

    def select(self, files: Sequence[File]) -> list[File]:
        by_path = {file.name.partition("/")[2]: file for file in files if file.member}  # a zip of one folder
        by_path |= {path: file for file in files for path in (file.location, file.name)}
        by_path = {normalize("NFC", path): file for path, file in by_path.items()} | by_path  # as macOS spells accents
        self._rows: dict[str, list[Row]] = defaultdict(list)
        seen: dict[object, Row] = {}
        for row in self._read_rows():
            path = row["file"].replace("\\", "/").removeprefix("./")
            if not (file := by_path.get(path) or by_path.get(normalize("NFC", path))):
                paths = some((file.name for file in files), 3)
                raise InputError(f"{row['place']}: the source has no file '{row['file']}'. Its paths are like {paths}.")
            row["variable"] = row.get("variable") or self.options.variable or ""
            if (first := seen.setdefault((file.name, row["variable"], row.get("start")), row)) is not row:
                raise InputError(f"{row['place']}: names the same signal as {first['place']}. {_TELL_APART}")
            self._rows[file.name].append(row)
        return with_companions([by_path[name].with_fields(rows=str(rows)) for name, rows in self._rows.items()], files)

    def _read_rows(self) -> list[Row]:
        if not (name := self.options.manifest):
            raise InputError("--format manifest needs --manifest FILE.")
        file, needed = file_at(Path(name), name), ("file",) if self.options.user_column else ("file", "user")
        text = xlsx.as_csv(file, None).decode() if file.suffix == ".xlsx" else file.text()
        records = read_records(text, name, needed)
        if not (header := next(iter(records.values()), None)):
            raise InputError(f"{name}: has no rows under its header.")
        if unknown := [column for column in header if column and column not in _COLUMNS]:
            self._notes = (f"Passed over in the manifest: {some(unknown)}. Its columns are {', '.join(_COLUMNS)}.",)
        if header.keys() & _TIMES and not header.keys() >= {*_TIMES, "label"}:
            raise InputError(f"{name}: spans need all of the columns start, end and label.")
        for role in ("label", "user"):
            if role in header and getattr(self.options, f"{role}_column"):
                raise InputError(f"{name}: has the column {role}, and --{role}-column is given. Keep one of them.")
        has_decimal_comma([row[key] for row in records.values() for key in _TIMES if key in row], None, name)
        for line, row in records.items():
            row["place"] = place = f"{name}: line {line}"
            for key in row.keys() & _FIELDS:
                if _NO_NAME.fullmatch(value := canonical(row[key])):
                    raise InputError(f"{place}: the {key} is missing, or a spreadsheet rewrote it: '{row[key]}'.")
                row[key] = value
            for key in _TIMES:
                if row.get(key) and not ((seconds := parse_number(row[key])) is not None and 0 <= seconds < math.inf):
                    raise InputError(f"{place}: the {key} '{row[key]}' is no number of seconds from the file's start.")
        if alike := spelt_alike(row.get("user", "") for row in records.values()):
            raise InputError(f"{name}: has the users {alike[0]}. Spell one person alike, and two more differently.")
        return list(records.values())

    def named_in_paths(self, files: Sequence[File], role: str) -> set[str]:
        return {row[role] for rows in self._rows.values() for row in rows if role in row}

    def read(self, file: File, findings: Findings) -> Iterator[Recording]:
        by_variable, loaded = defaultdict(list), dict[str, object]()
        for row in self._rows[file.name]:
            by_variable[row["variable"]].append(row)
        for variable, rows in by_variable.items():
            sheets = open_sheets(file, replace(self.options, variable=variable or None), loaded=loaded)
            has_spans = any(row.get(key) for row in rows for key in _TIMES)
            if has_spans and len(sheets) > 1:
                raise InputError(f"{rows[0]['place']}: has times, but names {len(sheets)} recordings in {file.name}.")
            fields = {key: rows[0][key] for key in _FIELDS if key in rows[0]}
            for sheet in sheets:
                part = sheet.metadata.part or (variable if len(by_variable) > 1 else "")
                own = replace(file, name=f"{file.name}, {part}" if part else file.name, fields=fields)
                found = Findings(own.name)
                yield from self._in_spans(sheet, own, rows, found) if has_spans else self.read_sheet(sheet, own, found)
                findings.include(found)

    def _in_spans(self, sheet: Sheet, file: File, rows: list[Row], findings: Findings) -> Iterator[Recording]:
        """The whole signal, or with several users or sessions, each one's from their first span to their last."""
        table, rate_hz = self.timed_table(sheet, self.options, findings)
        length, rows = len(table.signal), sorted(rows, key=lambda row: parse_number(row["start"]) or 0)
        spans = [_span(row, rate_hz, length) for row in rows]
        spans = without_overlaps(spans, rate_hz, file.name, "Mend the manifest.")
        owners = [{key: row[key] for key in ("user", "session") if key in row} for row in rows]
        for owner, pairs in groupby(zip(owners, spans, strict=True), key=lambda pair: pair[0]):
            own, kept = [span for _, span in pairs], np.full(length, owners.count(owner) == len(owners))
            kept[own[0].start : own[-1].stop] = True
            yield from recordings(replace(table, intact=table.intact & kept), file.with_fields(**owner), own)


def _span(row: Row, rate_hz: float, length: int) -> Span:
    start = round((parse_number(row["start"]) or 0) * rate_hz)
    stop = round((parse_number(row["end"]) or 0) * rate_hz) if row["end"] else length
    if not start < min(stop, length) or stop > length + 1:  # times are rounded
        raise InputError(
            f"{row['place']}: {row['start'] or 0} to {row['end'] or 'the end'} is no span within the "
            f"{length / rate_hz:g} s of {row['file']}. Times are in seconds from its first sample."
        )
    return Span(start, min(stop, length), row["label"])
