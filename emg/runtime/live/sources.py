"""Where samples come from. A source is a generator of `Block`s, each with all that has arrived since the last.

It yields at least every `WAIT_S`, with no rows if need be, so that a stall or a Ctrl-C is noticed.
"""

import importlib.resources
import logging
import os
import queue
import select
import socket
import sys
import threading
import time
from collections.abc import Callable, Generator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from emg.errors import InputError, RunError, did_you_mean
from emg.runtime.live.endpoints import library, udp_socket
from emg.runtime.live.faults import Faults
from emg.runtime.live.options import Options
from emg.runtime.live.parsing import Columns, LineParser, packet_rows

WAIT_S = 0.1
_RATE_TOLERANCE = 0.01
_READ_BYTES, _UDP_BUFFER_BYTES = 2**16, 2**21
FileReader = Callable[[Path], np.ndarray]
"""Gives a recording's samples (time, channels), with `--channel` and `--scale` applied."""


class Block(NamedTuple):
    rows: np.ndarray = np.zeros((0, 0))
    """Shaped (time, columns), as `Columns` picks them."""
    stamps: np.ndarray | None = None
    """Each row's time in seconds, if the source has a clock."""


Blocks = Generator[Block, None, None]


@dataclass
class Request:
    """What a source is asked for."""

    options: Options
    rate_hz: float
    channels: int
    faults: Faults

    @cached_property
    def columns(self) -> Columns:
        return Columns(self.channels, self.options.channels, self.options.counter)

    def parser(self) -> LineParser:
        return LineParser(self.options.source, self.columns, self.faults)

    def positions(self, width: int, rate_hz: float) -> list[int]:
        """The columns to take from a source that states its width and its rate, which is 0 if it is irregular."""
        columns = self.columns
        try:
            if rate_hz and abs(rate_hz / self.rate_hz - 1) > _RATE_TOLERANCE:
                raise InputError(f"has a rate of {rate_hz:g} Hz, and the model needs {self.rate_hz:g} Hz.")
            return columns.among(width)
        except InputError as error:
            raise InputError(f"{self.options.source}: {error}") from None


def replayed(rows: np.ndarray, rate_hz: float) -> Blocks:
    began, given = time.monotonic(), 0
    while given < len(rows):
        time.sleep(min(WAIT_S, max(0, began + (given + 1) / rate_hz - time.monotonic())))
        due = int(min(len(rows), (time.monotonic() - began) * rate_hz))
        yield Block(rows[given:due])
        given = due


def _file(place: str, request: Request) -> Blocks:
    if not Path(place).is_file():
        raise InputError(f"--from {place}: no such file.")
    rows = request.parser().rows(Path(place).read_bytes(), is_whole=True)
    yield from replayed(rows, request.rate_hz * request.options.speed)


def _standard_input(_: str, request: Request) -> Blocks:
    # A thread reads, since Windows cannot wait on a pipe with a time limit.
    parser, descriptor, arrived = request.parser(), sys.stdin.fileno(), queue.Queue[bytes](64)

    def read() -> None:
        with suppress(OSError):
            while content := os.read(descriptor, _READ_BYTES):
                arrived.put(content)
        arrived.put(b"")

    threading.Thread(target=read, daemon=True).start()
    ended = False
    while not ended:
        parts: list[bytes] = []
        with suppress(queue.Empty):
            while not ended and sum(map(len, parts)) < _READ_BYTES:
                parts.append(arrived.get(block=not parts, timeout=WAIT_S))
                ended = not parts[-1]
        yield Block(parser.rows(b"".join(parts), is_whole=ended))


def _serial(place: str, request: Request) -> Blocks:
    parser, serial, (name, _, baud) = request.parser(), library("serial", "pyserial"), place.partition("@")
    try:
        port = serial.Serial(name, int(baud or 115200), timeout=WAIT_S)
    except (OSError, ValueError) as error:
        raise InputError(f"serial:{place}: cannot be opened ({error}). Write serial:PORT[@BAUD].") from None
    with port:
        _say_listening(request)
        while True:
            try:
                content = port.read(1) + port.read(port.in_waiting)
            except OSError as error:
                raise RunError(f"serial:{place}: the connection was lost ({error}).") from None
            yield Block(parser.rows(content))


def _udp(place: str, request: Request) -> Blocks:
    parser, value_type, (listener, address) = request.parser(), request.options.packets, udp_socket(place)
    with listener:
        try:
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _UDP_BUFFER_BYTES)
            listener.bind(address)
        except OSError as error:
            raise InputError(f"udp:{place}: cannot listen there ({error.strerror}).") from None
        _say_listening(request)
        while True:
            parts, deadline = [np.zeros((0, request.columns.count))], time.monotonic() + WAIT_S
            wait_s = WAIT_S
            while select.select([listener], [], [], wait_s)[0]:
                packet, wait_s = listener.recv(_READ_BYTES), 0
                try:
                    if value_type == "text":
                        parts.append(parser.rows(packet, is_whole=True))
                    else:
                        parts.append(packet_rows(packet, value_type, request.columns))
                except InputError as error:
                    request.faults.note("damaged", f"udp:{place}: {error}")
                if time.monotonic() > deadline:
                    break
            yield Block(np.concatenate(parts))


def _lsl(name: str, request: Request) -> Blocks:
    pylsl = library("pylsl", "pylsl")
    resolver = pylsl.ContinuousResolver(*(("name", name) if name else ("type", "EMG")))
    while not (found := resolver.results()):
        time.sleep(WAIT_S)
        yield Block()
    del resolver  # or it would go on asking the network
    if found[0].channel_format() == pylsl.cf_string:
        raise InputError(f"lsl:{name}: is a stream of text, not of samples.")
    positions = request.positions(found[0].channel_count(), found[0].nominal_srate())
    inlet = pylsl.StreamInlet(found[0])
    _say_listening(request)
    while True:
        try:
            first, stamp = inlet.pull_sample(WAIT_S)
            rows, stamps = ([], []) if first is None else ([first], [stamp])
            while (waiting := inlet.pull_chunk(0.0))[1]:
                rows, stamps = rows + waiting[0], stamps + waiting[1]
        except RuntimeError as error:
            raise RunError(f"lsl:{name}: the connection was lost ({error}).") from None
        yield Block(np.array(rows, float)[:, positions], np.array(stamps)) if stamps else Block()


def _brainflow(place: str, request: Request) -> Blocks:
    """`place` is a board and any of BrainFlow's parameters, as in `cyton,serial_port=COM3`."""
    brainflow, (name, *assignments) = library("brainflow.board_shim", "brainflow"), place.split(",")
    shim, parameters = brainflow.BoardShim, brainflow.BrainFlowInputParams()
    boards = {each.name.lower().removesuffix("_board"): each.value for each in brainflow.BoardIds}

    def known(word: str, names: dict[str, int]) -> int:
        if word not in names:
            raise InputError(f"brainflow:{place}: '{word}' is not known. {did_you_mean(word, names)}")
        return names[word]

    board_id = known(name, boards)
    if sys.version_info < (3, 12):  # there, BrainFlow 5.24 looks for its binaries with pkg_resources, which is gone
        brainflow.files = lambda _: importlib.resources.files("brainflow")
    shim.disable_board_logger()
    try:
        for key, _, value in (each.partition("=") for each in assignments):
            is_number = isinstance(known(key, vars(parameters)), int)
            setattr(
                parameters, key, known(value, boards) if key == "master_board" else int(value) if is_number else value
            )
        board = shim(board_id, parameters)
        described = board.get_board_id()  # that of the master board, for a playback
        emg, clock = np.array(shim.get_emg_channels(described)), shim.get_timestamp_channel(described)
        rows = emg[request.positions(len(emg), shim.get_sampling_rate(described))]
        board.prepare_session()
    except InputError:
        raise
    except (brainflow.BrainFlowError, ValueError) as error:
        raise InputError(f"brainflow:{place}: cannot be opened ({error}).") from None
    try:
        board.start_stream()
        _say_listening(request)
        while True:
            deadline = time.monotonic() + WAIT_S
            while not board.get_board_data_count() and time.monotonic() < deadline:
                time.sleep(0.001)  # BrainFlow has no call that waits
            data = board.get_board_data()
            yield Block(data[rows].T, data[clock])
    except brainflow.BrainFlowError as error:
        raise RunError(f"brainflow:{place}: the connection was lost ({error}).") from None
    finally:
        with suppress(brainflow.BrainFlowError):
            board.release_session()


def _say_listening(request: Request) -> None:
    logging.getLogger("emg-tune").info("Listening to %s. Ctrl-C stops.", request.options.source)


SOURCES: dict[str, Callable[[str, Request], Blocks]] = {
    "file": _file,
    "-": _standard_input,
    "serial": _serial,
    "udp": _udp,
    "lsl": _lsl,
    "brainflow": _brainflow,
}
