"""PhysioNet's WFDB records: a .hea header, with its signal and any .atr or .ann annotations beside it."""

import tempfile
from pathlib import Path, PurePosixPath
from types import ModuleType

from emg.errors import InputError
from emg.readers.base import UnsuitableError
from emg.readers.formats.libraries import reading, require
from emg.readers.formats.limits import NUMBER_BYTES, Allowance
from emg.readers.source import File
from emg.readers.tables.array_sheet import ArraySheet
from emg.readers.tables.sheet import Event, Metadata

_ANNOTATIONS = (".atr", ".ann")


def sheet(file: File) -> ArraySheet:
    """The signals in their physical units."""
    wfdb = require("wfdb", "wfdb", file)
    beside = {PurePosixPath(other.name).name: other for other in file.companions}
    # The library opens files by name, so it gets a folder that holds this record and nothing else.
    with tempfile.TemporaryDirectory() as folder, reading(file, "WFDB"):
        stem = Path(folder, "record")
        stem.with_suffix(".hea").write_bytes(file.text().replace("µ", "u").encode())
        header = wfdb.rdheader(str(stem))
        if isinstance(header, wfdb.MultiRecord):
            raise UnsuitableError(f"{file.name}: it only lists segments. Give a --pattern that fits the segments.")
        frames = (header.sig_len or 1) + max(skew or 0 for skew in header.skew)  # a skewed signal is padded
        samples = frames * sum(header.samps_per_frame)
        Allowance(file).charge(2 * samples, NUMBER_BYTES * samples)
        for name in set(header.file_name):
            if name not in beside:
                raise InputError(f"{file.name}: its signal file {name} is missing, or is not named like the header.")
            Path(folder, name).write_bytes(beside[name].read())
        record = wfdb.rdrecord(str(stem), smooth_frames=False)
        events = {
            other.suffix[1:]: _events(wfdb, other, stem, record.fs)
            for other in file.companions
            if other.suffix in _ANNOTATIONS
        }
    metadata = Metadata(
        rates_hz={at: float(record.fs * count) for at, count in enumerate(record.samps_per_frame)},
        units=dict(enumerate(record.units)),
        events=events,
    )
    return ArraySheet(record.e_p_signal, record.sig_name, metadata)


def _events(wfdb: ModuleType, file: File, stem: Path, rate_hz: float) -> list[Event]:
    """Each annotation, labelled by its note or else its symbol. A note that opens a state starts with a bracket."""
    stem.with_suffix(file.suffix).write_bytes(file.read())
    found = wfdb.rdann(str(stem), file.suffix[1:])
    return [
        Event(sample / (found.fs or rate_hz), 0.0, note.strip("\0 ").removeprefix("(") or symbol)
        for sample, symbol, note in zip(found.sample, found.symbol, found.aux_note, strict=True)
    ]
