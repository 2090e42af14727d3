"""The base class of readers, and what they report about a file."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, Literal, TypedDict, get_args

import numpy as np

from emg.data.names import natural, some
from emg.data.options import Options as Options  # outside readers import it from here
from emg.data.recording import Description, Recording, Split
from emg.data.users import default_split
from emg.errors import InputError
from emg.readers.source import File

LISTED_PROBLEMS = 20
RATE_TOLERANCE = 0.005  # 1,260 Hz may stand for 1,259.259

Verdict = Literal["signal", "doubtful", "steady", "flat"]
"""What a column looks like in one file: EMG, perhaps something else, constant or two-valued, or a dead electrode."""


class Channel(TypedDict):
    """A column that was read as a channel. Whether it is one is settled over all files."""

    column: int
    name: str
    unit: str
    verdict: Verdict
    dtype: str


def first_unit(channels: Iterable[Channel]) -> str:
    """The first unit that is stated. All voltages of a table have the same."""
    return next((channel["unit"] for channel in channels if channel["unit"]), "")


def same_rate(one_hz: float, other_hz: float) -> bool:
    return math.isclose(one_hz, other_hz, rel_tol=RATE_TOLERANCE)


class UnsuitableError(InputError):
    """A file is sound, but cannot be read as asked. This is no damage, so `--skip-damaged` does not pass over it."""


@dataclass
class Findings:
    """What a reader learns about one file besides its recordings: damage, notes, channel names and rate."""

    file: str
    problems: list[str] = field(default_factory=list)
    """The first few places that are damaged; `lost` counts all of them."""
    lost: dict[str, int] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    channel_names: list[str] = field(default_factory=list)
    rate_hz: float | None = None
    unlisted: int = 0
    """How much of `lost` is in none of the `problems`."""
    channels: list[Channel] = field(default_factory=list)
    """Left empty by a reader that is sure of its channels."""

    def damaged(self, place: str, cause: str, lost: str = "row", count: int = 1) -> None:
        """Record that `count` rows, or of whatever `lost` names, had to be left out."""
        self.lost[lost] = self.lost.get(lost, 0) + count
        if len(self.problems) < LISTED_PROBLEMS:
            self.problems.append(f"{self.file}: {place}: {cause}")
        else:
            self.unlisted += count

    def include(self, part: "Findings") -> None:
        """Add what was found in one of the file's tables. All of them must have the same channels and rate."""
        names, own = ([channel["name"] for channel in each.channels] for each in (part, self))
        if names and own and names != own:
            raise InputError(f"{part.file}: its channels are {some(names)}, but the file's first are {some(own)}.")
        if part.rate_hz and self.rate_hz and not same_rate(part.rate_hz, self.rate_hz):
            raise InputError(
                f"{part.file}: sampled at {part.rate_hz:g} Hz, but the file starts at {self.rate_hz:g} Hz."
            )
        for unit, count in part.lost.items():
            self.lost[unit] = self.lost.get(unit, 0) + count
        room = LISTED_PROBLEMS - len(self.problems)
        self.problems += part.problems[:room]
        self.unlisted += part.unlisted + len(part.problems[room:])
        self.notes = list(dict.fromkeys(self.notes + part.notes))
        self.channel_names, self.rate_hz = part.channel_names, self.rate_hz or part.rate_hz
        for channel, other in zip(self.channels, part.channels, strict=False):
            if channel["unit"] != other["unit"]:
                raise InputError(f"{part.file}: its signal is in {other['unit']}, but was in {channel['unit']} before.")
            channel["verdict"] = min(channel["verdict"], other["verdict"], key=get_args(Verdict).index)
            channel["dtype"] = np.result_type(channel["dtype"], other["dtype"]).name
        self.channels = self.channels or list(part.channels)

    def discard(self, message: str) -> None:
        """Record that nothing of the file can be used."""
        self.problems, self.lost, self.unlisted = [message], {"file": 1}, 0


class Reader(ABC):
    """The base class of readers, each for one layout of files. `read` runs in workers, so it must be picklable."""

    name: ClassVar[str] = "recordings"
    """What the data set and messages call the layout. It is the same as the reader's key in `READERS`."""
    accepts: ClassVar[tuple[str, ...]] = ()
    """The options of `prepare` that this reader honours, out of `pattern`, `label_column`, `user_column`,
    `ignore_column`, `channel`, `variable`, `first_line`, `manifest` and `pinch`. The others are refused.
    """
    rate_hz: ClassVar[float | None] = None
    """The layout's sampling rate, unless its files or the user say it."""

    def __init__(self, options: Options) -> None:
        self.options = options

    @abstractmethod
    def select(self, files: Sequence[File]) -> list[File]:
        """The files to read, in recorded order; none if this is another layout. Opens no file."""

    @abstractmethod
    def read(self, file: File, findings: Findings) -> Iterable[Recording]:
        """The file's intact recordings. Damage goes to `findings`; InputError discards the whole file."""

    def describe(self, users: Sequence[str], gestures: set[str], rate_hz: float) -> Description:
        """What holds for the data set. Classes that no recording has are dropped afterwards."""
        classes = tuple(sorted(gestures, key=natural))
        return Description(self.name, rate_hz, classes, "rest" if "rest" in gestures else None)

    def named_in_paths(self, files: Sequence[File], role: str) -> set[str]:
        """Every `label` or every `user`, if they are known before a file is read, so that options are checked early."""
        return set()

    def gestures_by_number(self) -> dict[str, str]:
        """The gestures that the options may give by number, although they have names."""
        return {}

    def split(self, users: Sequence[str]) -> Split:
        return default_split(users)
