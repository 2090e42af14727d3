"""The .acq files of BIOPAC's AcqKnowledge. Each appended segment is a recording, and markers are events."""

import io
import math
import re
import zlib
from typing import Any

from emg.readers.formats.libraries import reading, require
from emg.readers.formats.limits import NUMBER_BYTES, Allowance
from emg.readers.source import File
from emg.readers.tables.array_sheet import ArraySheet
from emg.readers.tables.sheet import Event, Metadata

_SEGMENT = re.compile(r"\s*Segment \d")


def sheet(file: File) -> ArraySheet:
    """The channels in their physical units, cut into their segments. The markers that someone has named are events."""
    bioread = require("bioread", "acq", file)
    content = file.read()
    with reading(file, "AcqKnowledge"):
        _check_sizes(bioread.reader.Reader.read_headers(io.BytesIO(content)), content, Allowance(file))
        recording = bioread.read(io.BytesIO(content))
        channels = recording.channels
        markers, rate_hz = recording.event_markers or (), recording.samples_per_second
        events = [
            Event(marker.sample_index / rate_hz, 0.0, marker.text)
            for marker in markers
            if marker.text.strip() and not _SEGMENT.match(marker.text)
        ]
        appended = [each.sample_index for each in markers if each.type_code == "apnd" or _SEGMENT.match(each.text)]
        ends = [Event(sample / rate_hz, 0.0, "") for sample in appended]  # no label lasts into the next segment
        divider = min(channel.frequency_divider for channel in channels)
        metadata = Metadata(
            rates_hz={at: round(float(channel.samples_per_second), 3) for at, channel in enumerate(channels)},
            units={at: channel.units for at, channel in enumerate(channels)},
            events={"markers": ends + events} if events else {},
            breaks=[sample // divider for sample in appended],
            notes=["A new recording starts with each appended segment."] if any(appended) else [],
        )
        return ArraySheet([channel.data for channel in channels], [each.name or None for each in channels], metadata)


def _check_sizes(reader: Any, content: bytes, allowance: Allowance) -> None:
    """The library makes room for whatever the headers state, and unpacks whatever a channel holds."""
    if reader.datafile is None:
        raise ValueError("its headers cannot be read")
    channels = reader.datafile.channels
    if any(channel.point_count < 0 for channel in channels):
        raise ValueError("a channel has a negative length")
    turn = math.lcm(*(channel.frequency_divider for channel in channels))  # after which the channels' order repeats
    allowance.charge(in_memory=NUMBER_BYTES * sum(channel.point_count + turn for channel in channels))
    for channel, header in zip(channels, reader.channel_compression_headers, strict=False):
        packed = content[header.compressed_data_offset :][: header.compressed_data_len]
        stated = channel.point_count * channel.dtype.itemsize
        if len(zlib.decompressobj().decompress(packed, 2 * stated + 2**16)) >= 2 * stated + 2**16:
            raise ValueError(f"the channel '{channel.name}' holds more than it states")
