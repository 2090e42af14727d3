"""A live session from start to end. `run` is the entry, for any object that has a model's methods."""

import itertools
import logging
import signal
import sys
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from emg.errors import InputError, RunError
from emg.runtime.events import GestureEvent
from emg.runtime.live.display import Display
from emg.runtime.live.endpoints import kind_and_place
from emg.runtime.live.faults import Faults
from emg.runtime.live.options import Options
from emg.runtime.live.receiver import Piece, Receiver
from emg.runtime.live.sinks import SINKS, Message, Offer, Sink
from emg.runtime.live.sources import SOURCES, FileReader, Request, replayed
from emg.runtime.stream import Decisions, Stream

READY_S, HOLD_S = 2, 3
"""A calibration's time to get ready for each gesture, and to hold it."""


class LiveModel(Protocol):
    classes: tuple[str, ...]
    channel_names: tuple[str, ...]
    channels: int
    rate_hz: float
    stride_samples: int

    def stream(self, wake: str | None, wake_s: float) -> Stream: ...
    def calibrated(self, recordings: Any) -> "LiveModel": ...
    def save(self, path: Path | str) -> None: ...


def run(model: LiveModel, options: Options, read_file: FileReader | None = None) -> dict[str, Any]:
    """Decide until the source ends, `options.seconds` are over or Ctrl-C is pressed, and return the counts.

    Without `read_file`, a file is read as lines of numbers.
    """
    stream = model.stream(options.wake, options.wake_s)
    if options.calibrate:
        if options.state and Path(options.state).resolve() == Path(options.calibrate).resolve():
            raise InputError(f"--calibrate and --state name the same file, {options.state}. Give each its own.")
        for flag, path in (("--calibrate", options.calibrate), ("--state", options.state)):
            if path and Path(path).exists():
                raise InputError(f"{flag} {path}: exists, and a new calibration would replace it. Name another file.")
    elif options.state and Path(options.state).exists():
        stream.restore(options.state)
    faults, names = Faults(), model.channel_names or [f"channel {number + 1}" for number in range(model.channels)]
    shares_terminal = "-" in options.sinks and sys.stdout.isatty()
    display = Display(model.classes, names, model.rate_hz, faults, sys.stderr.isatty() and not shares_terminal)
    with ExitStack() as stack:
        logging.getLogger("emg-tune").addFilter(display.erase)
        stack.callback(logging.getLogger("emg-tune").removeFilter, display.erase)
        stack.callback(display.erase)
        decisions_hz = model.rate_hz / model.stride_samples if options.send == "decisions" else 0
        offer = Offer(model.classes, decisions_hz, faults, stack)
        named = [kind_and_place("--to", each, SINKS) for each in options.sinks]
        sinks = [SINKS[kind](place, offer) for kind, place in named]
        pieces = _pieces(Request(options, model.rate_hz, model.channels, faults), read_file, stack)
        if options.calibrate:
            recordings, left_over = _prompted(model, pieces, display)
            model, pieces = model.calibrated(recordings), itertools.chain([left_over], pieces)
            model.save(options.calibrate)
            display.say(f"Wrote {options.calibrate}")
            stream = model.stream(options.wake, options.wake_s)
        session = _Session(model, stream, options, sinks, display)
        session.follow(pieces)
    if not session.samples and faults.counts["damaged"]:
        raise InputError(f"{options.source}: gave no sample that could be read. The warning above says why.")
    counts = {"samples": session.samples, "decisions": session.decisions, "events": session.events}
    warnings = f" Warnings: {faults}." if faults.counts else ""
    totals = ", ".join(f"{count} {name.removesuffix('s') if count == 1 else name}" for name, count in counts.items())
    if (advice := stream.advice) and advice.calibrate:
        display.say(
            f"This wearer's balanced accuracy is estimated at only {advice.expected_accuracy:.1%}. "
            "--calibrate FILE fits the model to them."
        )
    display.say(f"{totals}.{warnings}")
    return counts | {"warnings": dict(faults.counts)}


def _pieces(request: Request, read_file: FileReader | None, stack: ExitStack) -> Iterator[Piece]:
    """The source's signal, until it ends or the user stops it."""
    options = request.options
    kind, place = kind_and_place("--from", options.source, SOURCES)
    if kind != "file" and options.speed != 1:
        raise InputError(f"--speed {options.speed:g}: is only for replaying a file.")
    if kind == "file" and read_file and not options.counter:
        blocks = replayed(read_file(Path(place)), request.rate_hz * options.speed)
        request = replace(request, options=replace(options, scale=1))
    else:
        blocks = SOURCES[kind](place, request)
    stack.enter_context(closing(blocks))
    stopped = _stop_on_signals(stack)
    receiver = Receiver(request, can_wait=kind == "-" or options.speed > 1)
    for piece in receiver.pieces(blocks):
        yield piece
        if stopped.is_set():
            return


def _stop_on_signals(stack: ExitStack) -> threading.Event:
    """An event that Ctrl-C or SIGTERM sets, so that no stage is left half updated. A second one acts as usual."""
    stopped, usual = threading.Event(), dict[int, Any]()

    def stop(number: int, _: object) -> None:
        stopped.set()
        signal.signal(number, usual[number])

    if threading.current_thread() is threading.main_thread():
        for number in (signal.SIGINT, signal.SIGTERM):
            usual[number] = signal.signal(number, stop)
            stack.callback(signal.signal, number, usual[number])
    return stopped


def _prompted(model: LiveModel, pieces: Iterator[Piece], display: Display) -> tuple[dict[str, list[np.ndarray]], Piece]:
    """One repetition of each gesture, and the signal that came after them. The signal's own length times them."""
    pending, recordings = np.zeros((0, model.channels)), {}

    def take(seconds: float) -> np.ndarray:
        nonlocal pending
        while len(pending) < (count := round(seconds * model.rate_hz)):
            if (piece := next(pieces, None)) is None:
                raise RunError("The signal ended before the calibration was complete, so nothing was saved.")
            pending = np.concatenate([pending, piece.samples])
            display.add_samples(piece.samples)
        taken, pending = pending[:count], pending[count:]
        return taken

    for number, gesture in enumerate(model.classes, 1):
        display.say(f"Relax. Next, {number} of {len(model.classes)}: {gesture}")
        take(READY_S)
        display.say(f"Now hold: {gesture}")
        recordings[gesture] = [take(HOLD_S)]
    return recordings, Piece(pending)


class _Session:
    """Pushes pieces into a stream, and sends on what comes out."""

    def __init__(
        self, model: LiveModel, stream: Stream, options: Options, sinks: Sequence[Sink], display: Display
    ) -> None:
        self._model, self._stream, self._options, self._sinks, self._display = model, stream, options, sinks, display
        self.samples = self.decisions = self.events = self._before_recording = 0

    def follow(self, pieces: Iterable[Piece]) -> None:
        seconds = self._options.seconds
        most = round(seconds * self._model.rate_hz) if seconds else sys.maxsize
        try:
            for piece in pieces:
                if piece.is_stall:  # a device must not go on with the last gesture
                    self._send_events(self._stream.finish())
                if piece.is_stall or piece.follows_gap:
                    self._stream.new_recording()
                    self._before_recording = self.samples
                if len(samples := piece.samples[: most - self.samples]):
                    self.samples += len(samples)
                    self._send_results(self._stream.push(samples))
                self._display.add_samples(samples)
                if self.samples >= most:
                    break
        finally:
            try:
                self._send_events(self._stream.finish())
            finally:
                if self._options.state and self.samples:
                    self._stream.save(self._options.state)

    def _send_results(self, found: Decisions) -> None:
        if not len(found.gestures):
            return
        self.decisions += len(found.gestures)
        if self._options.send == "decisions":
            classes, times = self._model.classes, (self._before_recording + found.samples) / self._model.rate_hz
            for time_s, gesture, own in zip(times.tolist(), found.gestures, found.probabilities.tolist(), strict=True):
                chances = {name: round(chance, 4) for name, chance in zip(classes, own, strict=True)}
                message = {"type": "decision", "gesture": classes[gesture], "time_s": round(time_s, 6)}
                self._send(message | {"probabilities": chances})
        self._send_events([*found.onsets, *found.events])
        self._display.probabilities = found.probabilities[-1]

    def _send_events(self, events: Iterable[GestureEvent]) -> None:
        for event in sorted(events, key=lambda each: (each.start_s, each.end_s is not None)):
            row = event.row(self._model.classes)
            if self._options.send == "events":
                self._send({"type": "onset" if event.end_s is None else "end", **row})
            if event.end_s is None:
                self.events += 1
                self._display.add_event(f"{event.start_s:9.2f} s  {row['gesture']} ({event.confidence:.0%})")

    def _send(self, message: Message) -> None:
        for sink in self._sinks:
            sink(message)
