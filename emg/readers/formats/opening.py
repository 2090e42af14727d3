"""Opening a file of any kind: a container by its suffix or signature, and a device's export by its content."""

from collections.abc import Sequence

from emg.data.names import some
from emg.errors import InputError
from emg.readers.base import Options, UnsuitableError
from emg.readers.formats import (
    acq,
    bids,
    brainflow,
    c3d_record,
    delsys,
    edf,
    hdf5,
    matlab,
    noraxon,
    npy,
    openbci,
    opensignals,
    parquet,
    wfdb_record,
    xdf,
    xlsx,
)
from emg.readers.formats.arrays import array_sheets
from emg.readers.formats.limits import NUMBER_BYTES, Allowance
from emg.readers.formats.signatures import format_of, is_binary
from emg.readers.source import File
from emg.readers.tables.sheet import Sheet
from emg.readers.tables.text_sheet import Text, TextSheet
from emg.readers.tables.text_tables import text_sheets

_SUFFIXES = {
    "NumPy": (".npy",),
    "NumPy archive": (".npz",),
    "MATLAB": (".mat",),
    "HDF5": (".h5", ".hdf5", ".hdf"),
    "EDF": (".edf", ".bdf"),
    "WFDB": (".hea",),
    "Parquet": (".parquet",),
    "C3D": (".c3d",),
    "XDF": (".xdf",),
    "AcqKnowledge": (".acq",),
    "Excel": (".xlsx",),
}
_VARIABLES = {"NumPy": npy.load, "NumPy archive": npy.load_archive, "MATLAB": matlab.load_mat, "HDF5": hdf5.load}
_TABLES = {"WFDB": wfdb_record.sheet, "Parquet": parquet.sheet, "C3D": c3d_record.sheet, "AcqKnowledge": acq.sheet}
_ARCHIVES = ("zip", "gzip", "bzip2", "xz", "Zstandard", "7-Zip", "RAR", "tar")
_DEVICES = (openbci.sheet, opensignals.sheet, delsys.discover_sheet, delsys.emgworks_sheet, noraxon.sheet)
_LINE_BYTES = 32
_MOST_COLUMNS = 2**14  # as in a workbook


def open_sheets(
    file: File, options: Options, features: bool = False, loaded: dict[str, object] | None = None
) -> Sequence[Sheet]:
    """The tables in `file`: one, or one for each trial. In an array the longer axis is time, except in `features`.

    `loaded` keeps the file's variables from one call to the next.
    """
    sheets = _sheets(file, options, features, {} if loaded is None else loaded)
    _check_width(max(len(sheet.names) for sheet in sheets), file)
    cells = sum(sheet.length * len(sheet.names) for sheet in sheets)  # short columns will be padded
    Allowance(file).charge(in_memory=NUMBER_BYTES * cells)
    if not features and isinstance(first := sheets[0], TextSheet) and len(sheets) == 1 and not first.metadata.in_order:
        return [first if first.metadata.rates_hz else brainflow.recognised(first)]
    return sheets


def open_sheet(file: File, options: Options) -> Sheet:
    """The table in a file that must hold just one."""
    sheets = open_sheets(file, options)
    if len(sheets) > 1 and not options.first_line:
        flag = "--first-line" if isinstance(sheets[0], TextSheet) else "--variable"
        parts = some((sheet.metadata.part for sheet in sheets), 4)
        raise UnsuitableError(f"{file.name}: it holds {len(sheets)} recordings ({parts}). Choose one with {flag}.")
    return sheets[0]


def _sheets(file: File, options: Options, features: bool, loaded: dict[str, object]) -> Sequence[Sheet]:
    if file.suffix == ".xls":
        raise InputError(f"{file.name}: Excel's old format is not read. Save it as .xlsx or .csv.")
    kind = next((kind for kind, suffixes in _SUFFIXES.items() if file.suffix in suffixes), None)
    content = b"" if kind else file.read()
    kind = kind or format_of(content)
    if options.first_line and kind not in (None, "Excel"):
        raise UnsuitableError(f"{file.name}: --first-line applies to text and workbooks, not to {kind} files.")
    if kind in _VARIABLES:
        loaded |= loaded or _VARIABLES[kind](file)
        return array_sheets(loaded, file.name, options.variable, features)
    if kind == "XDF":
        return [xdf.sheet(file, options.variable)]
    if kind == "Excel":
        return _of_text(xlsx.as_csv(file, options.variable), file, options)
    if options.variable:
        raise UnsuitableError(f"{file.name}: it holds no variables. For --variable, name columns with --channel.")
    if kind == "EDF":
        return [bids.with_sidecars(edf.sheet(file), file)]
    if kind in _TABLES:
        return [_TABLES[kind](file)]
    if kind or is_binary(content):
        remedy = "Unpack it first." if kind in _ARCHIVES else "Export it as text, MATLAB or EDF."
        what = f"in the {kind} format, which" if kind else "of an unknown format, which"
        raise InputError(f"{file.name}: a binary file {what} is not read as a recording. {remedy}")
    return _of_text(content, file, options)


def _of_text(content: bytes, file: File, options: Options) -> Sequence[Sheet]:
    Allowance(file).charge(in_memory=_LINE_BYTES * max(content.count(b"\n"), content.count(b"\r")))
    text = Text.of(content, file.name)
    for line in (line for line in text.lines if len(line) > _MOST_COLUMNS):
        _check_width(max(len(line.split(separator, _MOST_COLUMNS)) for separator in (None, *",;\t|")), file)
    for device_sheet in () if options.first_line else _DEVICES:
        if sheet := device_sheet(text):
            return [sheet]
    return text_sheets(text, options.first_line)


def _check_width(columns: int, file: File) -> None:
    if columns > _MOST_COLUMNS:
        raise InputError(f"{file.name}: has more than the limit of {_MOST_COLUMNS:,} columns. Make each sample a row.")
