"""Where results go. A sink is a function that takes a message: a decision, or a gesture's onset or end."""

import json
import struct
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TextIO

from emg.errors import InputError
from emg.runtime.live.endpoints import library, udp_socket
from emg.runtime.live.faults import Faults

Message = dict[str, Any]
Sink = Callable[[Message], None]
_LSL_LINGER_S = 0.3  # an outlet drops what it has not sent when it closes


@dataclass
class Offer:
    """What a sink is going to get."""

    classes: Sequence[str]
    decisions_hz: float
    """0 if it gets events."""
    faults: Faults
    closing: ExitStack


def _json_line(message: Message, _: Offer) -> bytes:
    return json.dumps(message).encode() + b"\n"


def _libemg_line(message: Message, offer: Offer) -> bytes:
    """As from LibEMG's online classifier with `output_format="predictions"`, in which -1 is no gesture."""
    return b"%d\n" % (-1 if message["type"] == "end" else offer.classes.index(message["gesture"]))


def _osc_packet(message: Message, _: Offer) -> bytes:
    """An OSC 1.0 message to /emg/TYPE, with the gesture's name and then the message's numbers."""
    numbers = [value for value in message.values() if isinstance(value, float)]
    numbers += message.get("probabilities", {}).values()
    texts = (f"/emg/{message['type']}", ",s" + "f" * len(numbers), message["gesture"])
    padded = (text + bytes(4 - len(text) % 4) for text in map(str.encode, texts))
    return b"".join(padded) + struct.pack(f">{len(numbers)}f", *numbers)


def _datagrams(encode: Callable[[Message, Offer], bytes]) -> Callable[[str, Offer], Sink]:
    def opened(place: str, offer: Offer) -> Sink:
        sender, address = udp_socket(place)
        offer.closing.enter_context(sender)

        def send(message: Message) -> None:
            try:
                sender.sendto(encode(message, offer), address)
            except OSError as error:
                offer.faults.note("unsent", f"{place}: a message could not be sent ({error.strerror}).")

        return send

    return opened


def _lines_to(file: TextIO) -> Sink:
    return lambda message: print(json.dumps(message), file=file, flush=True)


def _file(place: str, offer: Offer) -> Sink:
    if Path(place).suffix != ".jsonl":  # or a slip would add lines to a recording or a model
        raise InputError(f"--to {place}: a file's name must end in .jsonl.")
    Path(place).parent.mkdir(parents=True, exist_ok=True)
    return _lines_to(offer.closing.enter_context(Path(place).open("a", encoding="utf-8")))


def _lsl(name: str, offer: Offer) -> Sink:
    """Events are markers of JSON text. Decisions are samples: the gesture's position, then the probabilities."""
    pylsl, name = library("pylsl", "pylsl"), name or "gestures"
    if offer.decisions_hz:
        info = pylsl.StreamInfo(name, "Decisions", 1 + len(offer.classes), offer.decisions_hz, "float32", name)
        info.set_channel_labels(["gesture", *(f"p_{each}" for each in offer.classes)])
    else:
        info = pylsl.StreamInfo(name, "Markers", 1, pylsl.IRREGULAR_RATE, "string", name)
    outlet = pylsl.StreamOutlet(info)
    offer.closing.callback(lambda: time.sleep(_LSL_LINGER_S if outlet.have_consumers() else 0))

    def send(message: Message) -> None:
        if offer.decisions_hz:
            outlet.push_sample([offer.classes.index(message["gesture"]), *message["probabilities"].values()])
        else:
            outlet.push_sample([json.dumps(message)])

    return send


SINKS: dict[str, Callable[[str, Offer], Sink]] = {
    "file": _file,
    "-": lambda *_: _lines_to(sys.stdout),
    "udp": _datagrams(_json_line),
    "libemg": _datagrams(_libemg_line),
    "osc": _datagrams(_osc_packet),
    "lsl": _lsl,
}
