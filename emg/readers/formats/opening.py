"""Opening a file of any kind: a container by its suffix, and a device's export by its content."""

from emg.errors import InputError
from emg.readers.formats import (
    bids,
    brainflow,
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
    xlsx,
)
from emg.readers.formats.limits import NUMBER_BYTES, Allowance
from emg.readers.formats.variables import variables_sheet
from emg.readers.source import File
from emg.readers.tables.sheet import Sheet
from emg.readers.tables.text_sheet import Text, TextSheet

_VARIABLES = {".npy": npy.load, ".mat": matlab.load_mat, ".h5": hdf5.load, ".hdf5": hdf5.load, ".hdf": hdf5.load}
_DEVICES = (openbci.sheet, opensignals.sheet, delsys.discover_sheet, delsys.emgworks_sheet, noraxon.sheet)


def open_sheet(file: File, features: bool = False) -> Sheet:
    """The table in `file`. In an array the longer axis is time, unless it holds `features`."""
    sheet = _sheet(file, features)
    Allowance(file).charge(in_memory=NUMBER_BYTES * sheet.length * len(sheet.names))  # short columns are padded
    return (
        brainflow.recognised(sheet)
        if isinstance(sheet, TextSheet) and not sheet.metadata.in_order and not features
        else sheet
    )


def _sheet(file: File, features: bool) -> Sheet:
    if file.suffix in _VARIABLES:
        return variables_sheet(_VARIABLES[file.suffix](file), file.name, longer_axis_is_time=not features)
    if file.suffix in (".edf", ".bdf"):
        return bids.with_sidecars(edf.sheet(file), file)
    if file.suffix == ".hea":
        return wfdb_record.sheet(file)
    if file.suffix == ".parquet":
        return parquet.sheet(file)
    if file.suffix == ".xls":
        raise InputError(f"{file.name}: Excel's old format is not read. Save it as .xlsx or .csv.")
    text = Text.of(xlsx.as_csv(file) if file.suffix == ".xlsx" else file.read(), file.name)
    for device_sheet in _DEVICES:
        if sheet := device_sheet(text):
            return sheet
    return TextSheet(text)
