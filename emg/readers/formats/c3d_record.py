"""The analogue channels and the events of C3D files, which motion capture systems write."""

import io
import math
import warnings
from typing import Any

import numpy as np

from emg.errors import InputError
from emg.readers.base import UnsuitableError
from emg.readers.formats.libraries import reading, require
from emg.readers.source import File
from emg.readers.tables.array_sheet import ArraySheet
from emg.readers.tables.headers import is_other_sensor, says_emg
from emg.readers.tables.sheet import Event, Metadata

_BLOCK_BYTES = 512
_MOST_FRAMES = 2**16 - 1
_PROCESSORS = (b"T", b"U", b"V")  # Intel, DEC and MIPS


def sheet(file: File) -> ArraySheet:
    """The analogue channels in their physical units. Those of force plates are no EMG."""
    c3d = require("c3d", "c3d", file)
    with reading(file, "C3D"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of missing markers, and of a file that is cut short, which is found below
        content = file.read()
        if content[_BLOCK_BYTES * (content[0] - 1) + 3 :][:1] not in _PROCESSORS:
            raise ValueError("its parameters are missing")
        reader = _open(c3d, content)
        count = int(reader.analog_used)
        if not count or not reader.analog_per_frame:
            raise UnsuitableError(f"{file.name}: this C3D file holds no analogue channels. Export it with the EMG.")
        frames = [analog for _, _, analog in reader.read_frames(copy=False, check_nan=False)]
        if len(frames) < reader.frame_count:
            raise InputError(f"{file.name}: cut short: it holds {len(frames)} of {reader.frame_count} C3D frames.")
        names, units, details = (_texts(reader, f"ANALOG:{key}", count) for key in ("LABELS", "UNITS", "DESCRIPTIONS"))
        plates = reader.get("FORCE_PLATFORM:CHANNEL")
        forces = (plates.int16_array.ravel() - 1).tolist() if plates is not None and plates.bytes else []
        # Where channels are named after muscles, only their descriptions say that they are EMG.
        emg = [
            at
            for at in range(count)
            if says_emg(f"{names[at]} {details[at]}") and not is_other_sensor(names[at], units[at]) and at not in forces
        ]
        alike = [at for at in range(count) if units[at] in {units[each] for each in emg} and not details[at]]
        is_unclear = any(at not in emg + forces and not is_other_sensor(names[at], units[at]) for at in alike)
        is_described = bool(emg) and any(map(says_emg, details))
        metadata = Metadata(
            emg=([] if is_unclear else emg) if is_described else None,  # an empty list asks for --channel
            rates_hz=dict.fromkeys(range(count), round(float(reader.analog_rate), 3)),
            units=dict(enumerate(units)),
            events={"events": events} if (events := _events(reader)) else {},
        )
        found = ArraySheet(list(np.hstack(frames)), [name or None for name in names], metadata)
    found.numeric = [at not in forces for at in range(count)]
    return found


def _open(c3d: Any, content: bytes) -> Any:
    """The library's reader, which by itself fails on the rates of video and stops at frame 65,535."""

    class TolerantReader(c3d.Reader):
        @property
        def analog_rate(self) -> float:
            """An exact multiple of the frame rate, as the library demands. Both are stored rounded to 32 bits."""
            stated, multiple = super().analog_rate, np.float64(self.point_rate) * self.header.analog_per_frame
            return multiple if math.isclose(stated, multiple, rel_tol=1e-5) else stated

        @property
        def last_frame(self) -> int:
            """Beyond 16 bits it is not always stated, and then the file's size gives it."""
            samples = content[_BLOCK_BYTES * (self.header.data_block - 1) :]
            frame_bytes = (4 * int(self.point_used) + self.header.analog_count) * (4 if self.point_scale < 0 else 2)
            unpadded = max(len(samples.rstrip(b"\0")), len(samples) - _BLOCK_BYTES)
            stated, held = super().last_frame, self.first_frame + math.ceil(unpadded / frame_bytes) - 1
            return int(held if stated <= _MOST_FRAMES < held else stated)

    return TolerantReader(io.BytesIO(content))


def _texts(reader: Any, key: str, count: int) -> list[str]:
    found = reader.get(key)
    texts = (
        [] if found is None or not found.bytes else [str(text).strip(" \0") for text in np.ravel(found.string_array)]
    )
    return [*texts, *[""] * count][:count]


def _events(reader: Any) -> list[Event]:
    """Their times are minutes and seconds since the capture's first frame, which may have been cropped away."""
    times = reader.get("EVENT:TIMES")
    if times is None or not times.bytes:
        return []
    seconds = times.float_array.reshape(-1, 2) @ [60, 1] - (int(reader.first_frame) - 1) / float(reader.point_rate)
    labels = _texts(reader, "EVENT:LABELS", len(seconds))
    return [Event(float(onset_s), 0.0, label) for onset_s, label in zip(seconds, labels, strict=True) if label]
