"""LabRecorder's XDF files. A dropout of over 50 ms starts a new recording. Tested only on files of our own writing."""

import io
import math
import re
from typing import Any

import numpy as np

from emg.data.names import canonical, some
from emg.errors import InputError
from emg.readers.base import UnsuitableError
from emg.readers.formats.libraries import reading, require
from emg.readers.formats.limits import NUMBER_BYTES, OBJECT_BYTES, Allowance
from emg.readers.source import File
from emg.readers.tables.array_sheet import ArraySheet
from emg.readers.tables.clock import Clock
from emg.readers.tables.headers import is_other_sensor, says_emg
from emg.readers.tables.sheet import Event, Metadata

_SIGNATURE = b"XDF:"
_STREAM_HEADER, _SAMPLES = 2, 3  # tags of chunks
_VALUE_BYTES = {b"int8": 1, b"int16": 2, b"int32": 4, b"int64": 8, b"float32": 4, b"double64": 8}
_DROPOUT_S = 0.05  # a quarter of the default window


def sheet(file: File, wanted: str | None) -> ArraySheet:
    """The stream of EMG, or the one that is `wanted`, with each stream of markers as events."""
    pyxdf = require("pyxdf", "xdf", file)
    content = file.read()
    with reading(file, "XDF"):
        _check_chunks(content, Allowance(file))
        streams, _ = pyxdf.load_xdf(io.BytesIO(content), dejitter_timestamps=False)
        streams = [stream for stream in streams if len(stream["time_stamps"])]
        markers = [stream for stream in streams if _is_markers(stream)]
        signals = [stream for stream in streams if not _is_markers(stream)]
        chosen = _chosen(signals, wanted, file.name)
        values, stamps = chosen["time_series"], chosen["time_stamps"]
        rate_hz, width = float(_text(chosen["info"], "nominal_srate")), values.shape[1]
        channels = _channels(chosen) if len(_channels(chosen)) == width else [{}] * width
        others = [_title(stream) for stream in signals if stream is not chosen]
        times = np.maximum.accumulate(stamps)  # a wireless device stamps each chunk a little early or late
        clock = None if rate_hz else Clock.of("", "seconds", times)
        pace_hz = rate_hz or (clock.rate_hz() if clock else 1.0)
        breaks, notes = _dropouts(stamps, pace_hz)
        notes.insert(0, f"The signal is the stream {_title(chosen)}." + f" Passed over: {some(others)}." * bool(others))
        metadata = Metadata(
            emg=[at for at, channel in enumerate(channels) if says_emg(_text(channel, "type"))] or None,
            rates_hz=dict.fromkeys(range(width), rate_hz) if rate_hz else {},
            units={at: _text(channel, "unit") for at, channel in enumerate(channels)},
            events={_text(stream["info"], "name"): _events(stream, times, pace_hz) for stream in markers},
            event_rate_hz=None if rate_hz else pace_hz,
            breaks=breaks,
            notes=notes,
        )
    names = [_text(channel, "label") or None for channel in channels]
    return ArraySheet([*values.T, times - times[0]], [*names, "time (s)"], metadata)


def _check_chunks(content: bytes, allowance: Allowance) -> None:
    """Check that each chunk is whole. The library would pass over damage, and make room for any stated size."""
    if not content.startswith(_SIGNATURE):
        raise ValueError("it does not start with 'XDF:'")
    position, shapes = len(_SIGNATURE), {}
    while position < len(content):
        size, start = _count(content, position)
        if size < 2 or start + size > len(content):
            raise ValueError(f"the chunk at byte {position + 1} is cut short")
        position, tag = start + size, int.from_bytes(content[start : start + 2], "little")
        stream = content[start + 2 : start + 6]
        if tag == _STREAM_HEADER:
            found = re.search(rb"<channel_count>\s*(\d+)", content[start:position])
            kind = re.search(rb"<channel_format>\s*(\w+)", content[start:position])
            shapes[stream] = int(found[1]) if found else 1, _VALUE_BYTES.get(kind[1] if kind else b"", 2)
        elif tag == _SAMPLES:
            count, (width, value_bytes) = _count(content, start + 6)[0], shapes[stream]
            if count * (1 + width * value_bytes) > size:
                raise ValueError(f"the chunk at byte {start + 1} is too small for its samples")
            allowance.charge(in_memory=OBJECT_BYTES + NUMBER_BYTES * max(1, count) * (width + 1))


def _count(content: bytes, position: int) -> tuple[int, int]:
    """A number that its own length in bytes precedes, and the position after it."""
    if content[position] not in (1, 4, 8):
        raise ValueError(f"byte {position + 1} starts no chunk")
    end = position + 1 + content[position]
    return int.from_bytes(content[position + 1 : end], "little"), end


def _text(element: Any, key: str) -> str:
    return str(((element or {}).get(key) or [""])[0] or "").strip()


def _title(stream: Any) -> str:
    return f"'{_text(stream['info'], 'name')}'"


def _is_markers(stream: Any) -> bool:
    info = stream["info"]
    return _text(info, "channel_format") == "string" or bool(re.search("marker|event", _text(info, "type").lower()))


def _channels(stream: Any) -> list[Any]:
    description = (stream["info"].get("desc") or [None])[0] or {}
    return list(((description.get("channels") or [None])[0] or {}).get("channel") or [])


def _chosen(streams: list[Any], wanted: str | None, file: str) -> Any:
    if not streams:
        raise InputError(f"{file}: this XDF file holds no stream of signal.")
    described = [(_text(each["info"], "name"), _text(each["info"], "type")) for each in streams]
    if wanted:
        tests = [lambda *both: canonical(wanted) in map(canonical, both)]
    else:
        tests = [
            lambda name, kind: says_emg(kind),
            lambda name, kind: says_emg(name) and not is_other_sensor(kind, ""),
            lambda name, kind: len(streams) == 1 or not is_other_sensor(f"{name} {kind}", ""),
        ]
    for test in tests:
        if fitting := [stream for stream, both in zip(streams, described, strict=True) if test(*both)]:
            break
    if len(fitting) == 1:
        return fitting[0]
    listed = some(f"'{name}' ({kind})" for name, kind in described)
    raise UnsuitableError(f"{file}: it holds the streams {listed}. Name the one of EMG with --variable.")


def _dropouts(stamps: np.ndarray, rate_hz: float) -> tuple[list[int], list[str]]:
    """The rows before which samples are missing, and notes. Unlike after a late chunk, the times then stay late."""
    lateness, second = stamps - np.arange(len(stamps)) / rate_hz, math.ceil(rate_hz)
    jumps, rows = np.diff(lateness), []
    for row in (np.flatnonzero(np.abs(jumps) > _DROPOUT_S) + 1).tolist():
        lasting = np.median(lateness[row : row + second]) - np.median(lateness[max(0, row - second) : row])
        if abs(lasting) > _DROPOUT_S and jumps[row - 1] / lasting > 0.5:
            rows.append(row)
    notes = ["A new recording starts after each dropout, where the timestamps jump."] if rows else []
    missing = np.delete(jumps, [row - 1 for row in rows]) * rate_hz
    if missing.max(initial=0) > 0.5 and missing.min() > -0.5:  # with jitter, a few lost samples do not show
        notes.append(f"The signal was joined where samples are missing for under {1000 * _DROPOUT_S:g} ms.")
    return rows, notes


def _events(markers: Any, times: np.ndarray, rate_hz: float) -> list[Event]:
    """Each marker at the sample that is nearest in time, since a device's clock drifts and samples get lost."""
    onsets_s = np.interp(markers["time_stamps"], times, np.arange(len(times)), right=len(times)) / rate_hz
    onsets_s += np.minimum(markers["time_stamps"] - times[0], 0)
    return [Event(float(at), 0.0, str(row[0])) for at, row in zip(onsets_s, markers["time_series"], strict=True)]
