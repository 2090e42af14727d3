"""EDF and BDF files in physical units, with the annotations of EDF+ and BDF+. Gaps (EDF+D) are refused."""

import warnings

from emg.errors import InputError
from emg.readers.base import UnsuitableError
from emg.readers.formats.libraries import reading, require
from emg.readers.source import File
from emg.readers.tables.array_sheet import ArraySheet
from emg.readers.tables.sheet import Event, Metadata

_BDF_MARK = b"\xff"
_RECORD_COUNT = slice(236, 244)  # -1 where the recorder never filled it in


def sheet(file: File) -> ArraySheet:
    """The signals in their physical units. The patient's details in the header are never copied."""
    edfio = require("edfio", "edf", file)
    content = file.read()
    read = edfio.read_bdf if content.startswith(_BDF_MARK) else edfio.read_edf
    with reading(file, "EDF or BDF"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a file that is cut short is found below
        recording = read(content, header_encoding="latin-1")
        if (stated := int(content[_RECORD_COUNT])) > recording.num_data_records:
            raise InputError(f"{file.name}: cut short: it holds {recording.num_data_records} of {stated} data records.")
        if recording.reserved.startswith(("EDF+D", "BDF+D")) and not recording.is_continuous:
            raise UnsuitableError(f"{file.name}: the recording has gaps (EDF+D). Save each part in its own file.")
        signals = recording.signals
        events = [Event(each.onset, each.duration or 0.0, each.text) for each in recording.annotations]
        metadata = Metadata(
            rates_hz={at: float(signal.sampling_frequency) for at, signal in enumerate(signals)},
            units={at: signal.physical_dimension for at, signal in enumerate(signals)},
            events={"annotations": events} if events else {},
        )
        return ArraySheet([signal.data for signal in signals], [each.label or None for each in signals], metadata)
