"""The options of `prepare`. The command's flags and the function's keywords are both made from these classes."""

import inspect
import math
import os
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field, fields, replace
from typing import Any, TypeVar

from emg.data.names import canonical
from emg.errors import InputError, did_you_mean

Function = TypeVar("Function", bound=Callable[..., Any])


def _option(help: str, metavar: str | None = None, default: Any = None, flag: str | None = None) -> Any:
    """A field with its line of `--help`. Its flag is its name, unless `flag` gives another."""
    return field(default=default, metadata={"help": help, "metavar": metavar, "flag": flag})


@dataclass(frozen=True)
class Options:
    """The options that bear on reading a file. Those that are tuples may be repeated."""

    pattern: str | None = _option("The tables' paths, with {user}, {session}, {rep}, {label} and *.", "PATH")
    label_column: str | None = _option("The gesture's column: a name, or a position from 1.", "COLUMN")
    user_column: str | None = _option("The user's column: a name, or a position from 1.", "COLUMN")
    pinch: bool = _option("Keep EPN-612's pinch gesture.", default=False)
    rate_hz: float | None = _option("Samples per second, where the files do not state it.", "HZ", flag="--rate")
    ignore_label: tuple[str, ...] = _option("Leave labels out: a name, 3 or 9-22. Repeatable.", "LABEL", ())
    ignore_column: tuple[str, ...] = _option(
        "Leave a table's columns out: a name, 'acc*', 3 or 10-24. Repeatable.", "COLUMN", ()
    )
    channel: tuple[str, ...] = _option(
        "Take these columns as the EMG channels: a name, 'emg*', 3 or 2-9. Repeatable.", "COLUMN", ()
    )
    variable: str | None = _option(
        "The array, stream or worksheet of EMG, such as 'rec.emg' or 'x:trial,time,channel'.", "NAME"
    )
    first_line: int | None = _option("The line at which each text table begins. Default: find it.", "N")
    manifest: str | None = _option(
        "A table with a row for each recording or span: file, variable, user, session, label, start, end.", "FILE"
    )


@dataclass(frozen=True)
class PrepareOptions(Options):
    """All the options. A flag takes the first of its field's types."""

    format: str | None = _option("A layout's name, or module:Class. Default: detect.", "NAME")
    val_users: str | tuple[str, ...] | None = _option("The validation users, such as 13-20,31.", "LIST")
    test_users: str | tuple[str, ...] | None = _option("The test users.", "LIST")
    rest_label: str | None = _option("The label that means rest.", "LABEL")
    rename: tuple[str, ...] = _option("Name a gesture; two may share a name. Repeatable.", "OLD=NEW", ())
    skip_damaged: bool = _option("Leave damage out, and count it.", default=False)
    trim: bool = _option("Mark where each contraction starts and ends.", default=False)
    ring: bool | None = _option("Whether the electrodes, in order, go evenly round the arm.")
    background: str | None = _option("Unlabelled daily activity, with one folder of tables for each person.", "DIR")

    def __post_init__(self) -> None:
        if self.rate_hz is not None and not 0 < self.rate_hz < math.inf:
            raise InputError(f"--rate must be a positive number of samples a second, not {self.rate_hz}.")
        if self.first_line is not None and self.first_line < 1:
            raise InputError(f"--first-line counts from 1, so it cannot be {self.first_line}.")

    @classmethod
    def of(cls, keywords: Mapping[str, Any]) -> "PrepareOptions":
        """The options from Python's values. A keyword is a field's name or its flag's, and None is the default."""
        given = {}
        for keyword, value in keywords.items():
            if keyword not in _KEYWORDS:
                raise TypeError(f"prepare() has no option '{keyword}'. {did_you_mean(keyword, _KEYWORDS)}")
            if value is None:
                continue
            if (name := _KEYWORDS[keyword]) in given:
                raise InputError(f"{FLAGS[name]} is given twice, the second time as {keyword}.")
            given[name] = _typed(name, value)
        return cls(**given)

    def for_reading(self) -> Options:
        """What a reader gets, with the ignored labels in their canonical spelling."""
        values = {each.name: getattr(self, each.name) for each in fields(Options)}
        ignored = (item if "," in item else canonical(item) for item in self.ignore_label)  # `1,2` is no number here
        return replace(Options(**values), ignore_label=tuple(sorted(ignored)))

    def given(self) -> dict[str, Any]:
        """The options that differ from their defaults, as keywords of `prepare`."""
        return {name: value for name, value in asdict(self).items() if value != FIELDS[name].default}

    def as_flags(self) -> list[str]:
        """The same as the words of a command line."""
        words = []
        for name, value in self.given().items():
            if isinstance(value, bool):
                words.append(FLAGS[name] if value else f"--no-{name}")
            elif FIELDS[name].default == ():
                words += [word for item in value for word in (FLAGS[name], item)]
            else:
                words += [FLAGS[name], ",".join(value) if isinstance(value, tuple) else str(value)]
        return words


FIELDS = {each.name: each for each in fields(PrepareOptions)}
FLAGS = {name: each.metadata["flag"] or "--" + name.replace("_", "-") for name, each in FIELDS.items()}

_KEYWORDS = {keyword: name for name, flag in FLAGS.items() for keyword in (name, flag[2:].replace("-", "_"))}


def with_prepare_keywords(function: Function) -> Function:
    """Show `help` and notebooks each keyword in place of the function's `**keywords`."""
    signature = inspect.signature(function)
    *parameters, _ = signature.parameters.values()
    for keyword, name in _KEYWORDS.items():
        parameters.append(inspect.Parameter(keyword, inspect.Parameter.KEYWORD_ONLY, default=FIELDS[name].default))
    function.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    return function


def _typed(name: str, value: Any) -> Any:
    """`value` in its field's type. Python users give numbers for labels, and lists or single values alike."""
    kind: Any = FIELDS[name].type
    if isinstance(value, Mapping):
        value = [f"{old}={new}" for old, new in value.items()]
    is_single = isinstance(value, str | os.PathLike) or not hasattr(value, "__iter__")
    if kind == tuple[str, ...] or not is_single:
        return tuple(map(str, [value] if is_single else value))
    convert = {bool: bool, bool | None: bool, int | None: int, float | None: float}.get(kind, str)
    try:
        return convert(value)
    except (TypeError, ValueError):
        raise InputError(f"{FLAGS[name]} must be a number, not {value!r}.") from None
