"""Excel workbooks. A sheet is read as text, so that a device's export is recognised here too."""

import csv
import io
import warnings
import zipfile
from collections.abc import Iterable

from emg.data.names import some
from emg.errors import InputError
from emg.readers.base import UnsuitableError
from emg.readers.formats.libraries import reading, require
from emg.readers.formats.limits import NUMBER_BYTES, Allowance, unzipped
from emg.readers.source import File

_SMALL_SHEET_SHARE = 0.1
_MAX_ROWS = 2**20  # Excel's own limit


def as_csv(file: File, wanted: str | None) -> bytes:
    """The worksheet that is `wanted`, or else the one that holds the recording. Others may hold notes."""
    openpyxl = require("openpyxl", "xlsx", file)
    allowance = Allowance(file)
    with reading(file, "Excel"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of styles and other things that are not read
        content = _unpacked(file)
        sheets = {}
        for sheet in openpyxl.load_workbook(content, read_only=True, data_only=True).worksheets:
            sheet.reset_dimensions()  # some programs state too few rows
            sheets[sheet.title] = _text(sheet.iter_rows(values_only=True), file, allowance)
        most = max(map(len, sheets.values()))
    if wanted:
        if wanted not in sheets:
            raise InputError(f"{file.name}: --variable '{wanted}' names no worksheet. It has {some(sheets)}.")
        return sheets[wanted].encode()
    large = [title for title, text in sheets.items() if len(text) >= _SMALL_SHEET_SHARE * most]
    if len(large) > 1 and most:
        raise UnsuitableError(f"{file.name}: several sheets hold data ({some(large)}). Name one with --variable.")
    return sheets[large[0]].encode()


def _unpacked(file: File) -> io.BytesIO:
    """The workbook as an archive without compression, in which no part is larger than it states."""
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as plain:
        for name, part in unzipped(file):
            plain.writestr(name, part)
    return content


def _text(rows: Iterable[tuple[object, ...]], file: File, allowance: Allowance) -> str:
    """The rows as CSV, all as wide as the widest, since a workbook omits the empty cells at the end of a row."""
    table: dict[int, list[object]] = {}
    for number, row in enumerate(rows):
        if number == _MAX_ROWS:
            raise InputError(f"{file.name}: a sheet goes on beyond row {_MAX_ROWS:,}, the limit of a workbook.")
        letters = sum(len(cell) for cell in row if isinstance(cell, str))  # many cells may share one long text
        allowance.charge(in_memory=NUMBER_BYTES * (4 + len(row)) + letters)
        if row:
            table[number] = [" ".join(cell.splitlines()) if isinstance(cell, str) else cell for cell in row]
    width = max(map(len, table.values()), default=0)
    allowance.charge(in_memory=NUMBER_BYTES * sum(width - len(cells) for cells in table.values()))
    text = io.StringIO()
    padded = (
        table[at] + [None] * (width - len(table[at])) if at in table else () for at in range(max(table, default=-1) + 1)
    )
    csv.writer(text).writerows(padded)
    return text.getvalue()
