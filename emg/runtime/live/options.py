"""The flags of `live`, from which both `emg-tune` and a packaged model make theirs. This imports no NumPy."""

import argparse
import math
from dataclasses import dataclass, field, fields
from typing import Any

from emg.errors import InputError, did_you_mean

PACKET_TYPES = ("text", "int8", "uint8", "int16", "uint16", "int32", "float32", "float64")


def _flag(flag: str, kind: type, metavar: str, help: str, **default: Any) -> Any:
    """A field. Its flag can be repeated if its `default` is (), and is required if it has none."""
    return field(**default, metadata={"flag": flag, "type": kind, "metavar": metavar, "help": help})


@dataclass(frozen=True)
class Options:
    source: str = _flag(
        "--from", str, "SOURCE", "A file, -, serial:PORT[@BAUD], udp:[HOST:]PORT, lsl:[NAME] or brainflow:BOARD."
    )
    sinks: tuple[str, ...] = _flag(
        "--to", str, "SINK", "A file, -, lsl:NAME, or udp:, libemg: or osc: and [HOST:]PORT. Repeatable.", default=()
    )
    send: str = _flag("--send", str, "events|decisions", "What the sinks get; by default events.", default="events")
    channels: tuple[str, ...] = _flag(
        "--channel", str, "N", "The columns that hold the channels, from 1, such as 2-9. Repeatable.", default=()
    )
    counter: int | None = _flag("--counter", int, "N", "A column that counts samples, to notice losses.", default=None)
    packets: str = _flag("--packets", str, "TYPE", "What UDP packets hold: text, int16, float32, ...", default="text")
    scale: float = _flag("--scale", float, "FACTOR", "Multiply the values by this, to match training's.", default=1.0)
    speed: float = _flag("--speed", float, "FACTOR", "Replay a file this many times as fast.", default=1.0)
    seconds: float | None = _flag("--seconds", float, "SECONDS", "Stop after so much signal.", default=None)
    wake: str | None = _flag("--wake", str, "GESTURE", "Events count only after this gesture.", default=None)
    wake_s: float = _flag("--wake-s", float, "SECONDS", "For how long they count after it.", default=5.0)
    state: str | None = _flag("--state", str, "FILE", "Keep here what is learnt of the wearer.", default=None)
    calibrate: str | None = _flag(
        "--calibrate", str, "FILE", "First prompt for each gesture, and save the calibrated model here.", default=None
    )

    def __post_init__(self) -> None:
        for flag, value, known in (
            ("--send", self.send, ("events", "decisions")),
            ("--packets", self.packets, PACKET_TYPES),
        ):
            if value not in known:
                raise InputError(f"{flag} {value}: is not known. {did_you_mean(value, known)}")
        for flag, number in (("--speed", self.speed), ("--seconds", self.seconds), ("--counter", self.counter)):
            if number is not None and not 0 < number < math.inf:
                raise InputError(f"{flag} {number:g}: must be a finite number above 0.")
        if self.scale == 0 or not math.isfinite(self.scale):
            raise InputError(f"--scale {self.scale:g}: must be a finite number other than 0.")
        if self.packets != "text" and not self.source.startswith("udp:"):
            raise InputError(f"--packets {self.packets}: is only for --from udp:PORT.")
        if self.wake and self.send != "events":
            raise InputError("--wake changes only the events, so it cannot go with --send decisions.")

    @classmethod
    def of(cls, given: dict[str, Any]) -> "Options":
        """From a parser's values, which are None for the flags that were left out. Other keys are passed over."""
        own = {each.name: given[each.name] for each in fields(cls) if given.get(each.name) is not None}
        for name in ("sinks", "channels"):
            own[name] = tuple(own.get(name, ()))
        return cls(**own)


def add_flags(parser: argparse.ArgumentParser) -> None:
    """Give an `argparse` parser the flags. `Options.of(vars(parser.parse_args()))` then reads them."""
    for each in fields(Options):
        about, action = dict(each.metadata), "append" if each.default == () else "store"
        parser.add_argument(about.pop("flag"), dest=each.name, action=action, required=each.name == "source", **about)
