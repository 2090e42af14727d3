"""A survey of the shards: what they hold in all, and which files disagree with the others."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from statistics import mode

import numpy as np

from emg.data.names import matching, plural, some
from emg.errors import InputError
from emg.readers.base import Channel, Findings, Verdict, first_unit, same_rate
from emg.readers.preparing.staging import Outline, Shard
from emg.readers.tables.channels import kept_channels

_MANY_FILES = 4
_LISTED_FILES = 12
_PLACE = re.compile(r": ((?:line|row) \d[^:]*)(?=: )")
_WINDOW_S = 0.2  # a shorter piece between two damaged rows is as good as lost


@dataclass
class Survey:
    """What the data set will hold, and what has to be left out of it."""

    columns: list[int]
    """The positions of the true channels in the staged recordings."""
    rate_hz: float | None
    names: tuple[str, ...] = ()
    unit: str = ""
    samples: int = 0
    dtype: np.dtype = field(default_factory=lambda: np.dtype("int8"))
    users: dict[str, None] = field(default_factory=dict)
    gestures: set[str] = field(default_factory=set)
    """All that occur, the ignored ones too."""
    ignored: set[str] = field(default_factory=set)
    spans: int = 0
    notes: dict[str, None] = field(default_factory=dict)
    damaged: list[Findings] = field(default_factory=list)
    lost_share: float = 0.0
    """The share of the signal that damage costs. A file that cannot be read is taken to be of average length."""

    @property
    def channels(self) -> int:
        return len(self.columns)

    @property
    def discarded(self) -> set[str]:
        return {findings.file for findings in self.damaged if "file" in findings.lost}

    def problems(self) -> list[str]:
        """A line for each damaged place. A cause that many files share is said once, with a list of the others."""
        found: list[tuple[str, str, str, str]] = []
        for findings in self.damaged:
            more = [f"{findings.file}: {findings.unlisted:,} more damaged places"] if findings.unlisted else []
            for problem in findings.problems + more:
                place = _PLACE.match(text := problem.removeprefix(findings.file))
                found.append((findings.file, place[1] if place else "", text[place.end() if place else 0 :], problem))
        sharing: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
        for file, at, cause, _ in found:
            sharing[cause][file] += [at] if at else []
        lines, said = [], set()
        for _, _, cause, problem in found:
            if len(files := sharing[cause]) < _MANY_FILES:
                lines.append(problem)
            elif cause not in said:
                said.add(cause)
                listed = some((file + (f" ({some(at, 3)})" if at else "") for file, at in files.items()), _LISTED_FILES)
                lines += [problem, f"  The same holds for {len(files):,} files: {listed}"]
        return lines

    def lost(self) -> Counter[str]:
        return sum((Counter(findings.lost) for findings in self.damaged), Counter())

    def losses(self) -> str:
        return ", ".join(f"{count:,} {plural(unit, count)}" for unit, count in self.lost().items())


@dataclass(frozen=True)
class _Usual:
    """What most files are like."""

    width: int
    rate_hz: float | None
    header: list[str]
    unit: str


def survey(shards: Sequence[Shard], ignored: Sequence[str], rate_hz: float | None = None) -> Survey:
    """Learn what most files are like, and add up those that are. `rate_hz` is the rate where no file states one."""
    usual = _usual(shards)
    result = Survey(list(range(usual.width)), usual.rate_hz)
    labels = {span[2] for _, outlines in _entries(shards) for outline in outlines for span in outline["spans"]}
    result.ignored = matching(ignored, labels)
    verdicts: dict[int, Counter[Verdict]] = defaultdict(Counter)
    types: dict[int, set[str]] = defaultdict(set)
    example, files, recordings, unusable = None, 0, 0, 0
    for findings, outlines in _entries(shards):
        try:
            _compare(findings, {outline["shape"][1] for outline in outlines}, usual)
        except InputError as error:
            findings.discard(str(error))
            outlines = []
        if findings.lost:
            result.damaged.append(findings)
        if not outlines:
            continue
        result.notes |= dict.fromkeys(findings.notes)
        if findings.channel_names == usual.header or not findings.channel_names:
            example = example or findings
        elif not any(note.startswith("The channels of") for note in result.notes):
            note = f"The channels of {findings.file}, and perhaps of more files, are not named like most files'."
            result.notes[f"{note} They were matched by their order."] = None
        for at, channel in enumerate(findings.channels):
            verdicts[at][channel["verdict"]] += 1
            types[at].add(channel["dtype"])
        lengths = [outline["shape"][0] for outline in outlines if _add(result, outline)]
        files, recordings = files + bool(lengths), recordings + len(lengths)
        if "row" in findings.lost:
            unusable += sum(length for length in lengths if length < _WINDOW_S * (usual.rate_hz or rate_hz or 0))
    if example and example.channels:
        _choose_channels(result, example.channels, list(verdicts.values()), types, example.file)
    lost = result.lost()
    missing = lost["row"] + result.samples * (lost["file"] / max(1, files) + lost["recording"] / max(1, recordings))
    result.lost_share = (missing + unusable) / (missing + result.samples) if result.samples else 1.0
    return result


def _entries(shards: Sequence[Shard]) -> Iterator[tuple[Findings, list[Outline]]]:
    return (entry for shard in shards for entry in shard.findings())


def _usual(shards: Sequence[Shard]) -> _Usual:
    widths: list[int] = []
    rates, headers, units = [], [], []
    for findings, outlines in _entries(shards):
        widths += {outline["shape"][1] for outline in outlines}
        rates += [findings.rate_hz] if findings.rate_hz and _is_rate(findings.rate_hz) else []
        headers += [tuple(findings.channel_names)] if findings.channel_names else []
        units += [unit] if (unit := first_unit(findings.channels)) else []
    return _Usual(mode(widths or [0]), mode(rates) if rates else None, list(mode(headers or [()])), mode(units or [""]))


def _add(result: Survey, outline: Outline) -> bool:
    """Count a recording in, unless all its labels are ignored."""
    gestures = {span[2] for span in outline["spans"]}
    result.gestures |= gestures
    if is_kept := bool(gestures - result.ignored):
        result.spans += len(outline["spans"])
        result.samples += outline["shape"][0]
        result.dtype = np.result_type(result.dtype, outline["dtype"])
        result.users[outline["user"]] = None
    return is_kept


def _choose_channels(
    result: Survey, channels: list[Channel], verdicts: list[Counter[Verdict]], types: dict[int, set[str]], file: str
) -> None:
    result.columns = kept_channels(channels, verdicts, file)
    kept = [channels[at] for at in result.columns]
    result.names, result.unit = tuple(channel["name"] for channel in kept), first_unit(kept)
    if left_out := [channel["name"] for channel in channels if channel not in kept]:
        result.dtype = np.result_type(*(name for at in result.columns for name in types[at]))
        note = f"Not taken for channels, since they have at most two values in every file: {some(left_out, 20)}."
        result.notes[note] = None


def _is_rate(rate_hz: float) -> bool:
    return 0 < rate_hz < np.inf


def _compare(findings: Findings, widths: set[int], usual: _Usual) -> None:
    name, names, header = findings.file, findings.channel_names, usual.header
    if other := widths - {usual.width}:
        raise InputError(f"{name}: holds {other.pop()} channels, where most files hold {usual.width}.")
    if findings.rate_hz is not None and not _is_rate(findings.rate_hz):
        raise InputError(f"{name}: gives its sampling rate as {findings.rate_hz:g} Hz.")
    if findings.rate_hz and usual.rate_hz and not same_rate(findings.rate_hz, usual.rate_hz):
        raise InputError(f"{name}: sampled at {findings.rate_hz:g} Hz, most files at {usual.rate_hz:g} Hz.")
    if (unit := first_unit(findings.channels)) and unit != usual.unit:
        raise InputError(f"{name}: its signal is in {unit}, but most files' is in {usual.unit}.")
    is_reordered = sorted(names) == sorted(header)
    is_another_muscle = bool(unit) and len(names) == len(header) == 1  # a record exported as one file per signal
    if names != header and (is_reordered or is_another_muscle):
        raise InputError(f"{name}: its columns run {some(names)}, but most files' run {some(header)}.")
