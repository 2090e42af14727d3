"""The HDF5 data set: each sample once, with tables of recordings and labelled spans."""

import hashlib
import json
import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from emg.cache import keep_if_cached
from emg.data.names import canonical
from emg.data.recording import CohortPart, Description, Marks, Recording, Span, Split, public_cohort
from emg.errors import InputError
from emg.files import check_version, replacing

FORMAT_VERSION = 3
"""Version 2 adds background, and 3 outside users. A file gets the lowest that holds it, so older releases read it."""
FILE_NAME = "dataset.h5"
_BACKGROUND, _OUTSIDE = "background", "outside"
_TABLES_BYTES = 16 << 20  # allowed for all that the file holds beside its samples

# `offset` is a sample of the signal; `session` numbers the (user, session) pairs; span bounds count from the offset.
RECORDING = np.dtype([("offset", "<i8"), ("length", "<i8"), ("user", "<i4"), ("session", "<i4")])
SPAN = np.dtype(
    [(name, "<i4") for name in ("recording", "start", "stop", "gesture", "rep", "active_start", "active_stop")]
)


@dataclass(frozen=True, eq=False)
class DataSet:
    """A data set on disk, or the part of it that a search may see."""

    path: Path
    description: Description
    split: Split
    fingerprint: str
    users: tuple[str, ...]
    """All ids in the file; the tables hold positions in this."""
    signal: np.ndarray
    """The samples (time, channels), mapped read-only, so that processes share one copy."""
    recordings: np.ndarray
    spans: np.ndarray
    background: "DataSet | None" = None
    """Unlabelled daily activity, with people and a split of its own. One rest span covers each recording."""
    group: str = "/"
    """The HDF5 group that holds it."""
    channel_names: tuple[str, ...] = ()
    unit: str = ""
    """The channels' names and unit, as far as the files gave them. They are no part of the fingerprint."""
    outside: "DataSet | None" = None
    """Other cohorts' users, who only ever train. They have this data set's gestures, rate, scale and placement."""
    cohorts: tuple[CohortPart, ...] = ()
    """Which cohort each user came from, if the users were combined from several."""
    marks: dict[str, Marks] = field(default_factory=dict)
    """Each combined user's marks from before their recordings were changed. They are no part of the fingerprint."""
    options: dict[str, Any] | None = None
    """The keywords of the `prepare` that made it, without the defaults; None if unknown. No part of the fingerprint."""
    sessions: tuple[str, ...] = ()
    """The name of each session, by its number in the tables. A user's sessions are numbered in the order recorded."""

    @property
    def is_background(self) -> bool:
        return self.group == f"/{_BACKGROUND}"

    @property
    def channels(self) -> int:
        return self.signal.shape[1]

    @property
    def rest(self) -> int | None:
        rest = self.description.rest
        return None if rest is None else self.description.classes.index(rest)

    @property
    def span_users(self) -> np.ndarray:
        """The user of each span, as a position in `users`."""
        return self.recordings["user"][self.spans["recording"]]

    def positions(self, users: Iterable[str]) -> np.ndarray:
        position = {user: index for index, user in enumerate(self.users)}
        return np.array([position[user] for user in users], dtype=np.int64)

    def spans_of(self, users: Iterable[str]) -> np.ndarray:
        """A mask of the spans of these users."""
        return np.isin(self.span_users, self.positions(users))

    def samples(self, recording: int) -> np.ndarray:
        offset, length = self.recordings[["offset", "length"]][recording]
        return self.signal[offset : offset + length]

    def origins(self) -> list[str]:
        """The source of each recording in the file."""
        with h5py.File(self.path, "r", locking=False) as file:
            return list(file[self.group]["origins"].asstr()[:])

    def in_full(self) -> Iterator[Recording]:
        """Each recording as it was written."""
        spans: list[list[Span]] = [[] for _ in self.recordings]
        for recording, start, stop, gesture, rep, low, high in self.spans.tolist():
            spans[recording].append(Span(start, stop, self.description.classes[gesture], rep, (low, high)))
        for index, (row, origin) in enumerate(zip(self.recordings, self.origins(), strict=True)):
            user, session = self.users[row["user"]], self.sessions[row["session"]]
            yield Recording(user, session, self.samples(index), tuple(spans[index]), origin)

    def without_test_users(self) -> "DataSet":
        """The data set as a search gets it: no table entry leads to a test user's samples or labels."""
        kept = ~np.isin(self.recordings["user"], self.positions(self.split.test))
        spans = self.spans[kept[self.spans["recording"]]]
        recordings = self.recordings.copy()
        recordings["length"][~kept] = 0
        background = self.background.without_test_users() if self.background else None
        split = replace(self.split, test=())
        return replace(self, split=split, recordings=recordings, spans=spans, background=background)


@dataclass(frozen=True)
class Contents:
    """A data set that is yet to be written. Its recordings hold `shape` (time, channels) in all.

    Those of a session come in recorded order.
    """

    description: Description
    split: Split
    recordings: Iterable[Recording]
    shape: tuple[int, int]
    dtype: np.dtype
    channel_names: tuple[str, ...] = ()
    unit: str = ""
    cohorts: tuple[CohortPart, ...] = ()
    options: dict[str, Any] | None = None
    marks: dict[str, Marks] = field(default_factory=dict)


def contents_of(data: DataSet) -> Contents:
    """What would write `data` again, without its background and outside users."""
    about = (data.channel_names, data.unit, data.cohorts, data.options, data.marks)
    return Contents(
        data.description, data.split, data.in_full(), (len(data.signal), data.channels), data.signal.dtype, *about
    )


def open_dataset(folder: Path | str) -> DataSet:
    """Open the data set in `folder`."""
    path = Path(folder).resolve() / FILE_NAME
    if not path.is_file():
        cause = f"holds no {FILE_NAME}" if Path(folder).is_dir() else "no such folder"
        raise InputError(f"{folder}: {cause}. Make a data set with `emg-tune data prepare SOURCE --out DIR`.")
    keep_if_cached(path.parent)
    try:
        with h5py.File(path, "r", locking=False) as file:
            check_version(path, "data set", int(file.attrs.get("format_version", 0)), FORMAT_VERSION)
            return _read_group(path, file)
    except (OSError, KeyError) as error:
        raise InputError(f"{path}: damaged ({error}). Run `emg-tune data prepare` again.") from None


def _read_group(path: Path, group: h5py.Group) -> DataSet:
    header = json.loads(group["header"][()])
    signal = group["signal"]
    mapped = np.memmap(path, signal.dtype, "r", signal.id.get_offset(), signal.shape)
    return DataSet(
        path=path,
        description=Description(**_with_tuples(header["description"])),
        split=Split(**_with_tuples(header["split"])),
        fingerprint=header["fingerprint"],
        users=tuple(header["users"]),
        signal=np.asarray(mapped),
        recordings=group["recordings"][:],
        spans=group["spans"][:],
        background=_read_group(path, group[_BACKGROUND]) if _BACKGROUND in group else None,
        group=group.name,
        channel_names=tuple(header.get("channel_names", ())),
        unit=header.get("unit", ""),
        outside=_read_group(path, group[_OUTSIDE]) if _OUTSIDE in group else None,
        cohorts=tuple(CohortPart(**_with_tuples(part)) for part in header.get("cohorts", ())),
        marks={user: Marks(*own) for user, own in header.get("marks", {}).items()},
        options=header.get("options"),
        sessions=tuple(header["sessions"]),
    )


def check_out_folder(out: Path) -> None:
    if not next(path for path in (out, *out.absolute().parents) if path.exists()).is_dir():
        raise InputError(f"{out}: a file is in the way. --out names a folder.")


def write_contents(
    folder: Path, contents: Contents, background: Contents | None = None, outside: Contents | None = None
) -> DataSet:
    """Write a data set, keeping one recording in memory at a time. An existing one is replaced only on success."""
    if not contents.description.name:
        contents = replace(contents, description=replace(contents.description, name=_name_of(folder)))
    _check_distinct(folder, contents.split)
    if background:
        _check_distinct(folder, background.split)
    # HDF5 can crash the process if the disk fills up while it writes.
    room = sum(
        math.prod(each.shape) * np.dtype(each.dtype).itemsize for each in (contents, background, outside) if each
    )
    with replacing(folder / FILE_NAME, room + _TABLES_BYTES) as scratch, h5py.File(scratch, "w", locking=False) as file:
        included = _write_group(file.create_group(_BACKGROUND), background) if background else ""
        included += _write_group(file.create_group(_OUTSIDE), outside) if outside else ""
        _write_group(file, contents, included)
        file.attrs["format_version"] = 3 if outside else 2 if background else 1
    return open_dataset(folder)


def _name_of(folder: Path) -> str:
    """The name of a data set whose layout gives it none. A public cohort's name would make its ids public."""
    name = folder.resolve().name
    return f"{name} (tables)" if public_cohort(name) or name == "ninapro" else name


def _write_group(group: h5py.Group, contents: Contents, included: str = "") -> str:
    """Write `contents` and return their fingerprint, which also covers the fingerprint `included`."""
    description, shape, dtype = contents.description, contents.shape, contents.dtype
    users: dict[str, int] = {}
    sessions: dict[tuple[str, str], int] = {}
    gestures = {name: index for index, name in enumerate(description.classes)}
    seen: Counter[tuple[str, str]] = Counter()
    recording_table, span_table, origins = bytearray(), bytearray(), []
    digest = hashlib.sha256(included.encode())
    offset = 0
    signal = group.create_dataset("signal", shape, dtype)  # contiguous, so that it can be mapped
    for index, recording in enumerate(contents.recordings):
        samples = np.ascontiguousarray(recording.signal, dtype)
        signal[offset : offset + len(samples)] = samples
        digest.update(samples.data)
        user = users.setdefault(recording.user, len(users))
        session = sessions.setdefault((recording.user, recording.session), len(sessions))
        recording_table += np.array((offset, len(samples), user, session), RECORDING).tobytes()
        origins.append(recording.origin)
        for span in recording.spans:
            rep = seen[recording.user, span.gesture] if span.rep is None else span.rep
            seen[recording.user, span.gesture] += 1
            active = span.active or (span.start, span.stop)
            row = (index, span.start, span.stop, gestures[span.gesture], rep, *active)
            span_table += np.array(row, SPAN).tobytes()
        offset += len(samples)
    if offset != shape[0]:
        raise ValueError(f"The recordings hold {offset} samples, not the announced {shape[0]}.")
    header: dict[str, object] = {"split": asdict(contents.split), "users": list(users)}
    if contents.cohorts:
        header["cohorts"] = [asdict(part) for part in contents.cohorts]
    content = asdict(replace(description, name="", notes=()))
    digest.update(recording_table + span_table + json.dumps([header, content]).encode())
    fingerprint = digest.hexdigest()[:32]
    header |= {"description": asdict(description), "fingerprint": fingerprint}
    if contents.channel_names:
        header |= {"channel_names": contents.channel_names, "unit": contents.unit}
    if contents.options is not None:
        header["options"] = contents.options
    if contents.marks:
        header["marks"] = contents.marks
    group["header"] = json.dumps(header | {"sessions": [name for _, name in sessions]})
    group["recordings"] = np.frombuffer(recording_table, RECORDING)
    group["spans"] = np.frombuffer(span_table, SPAN)
    group.create_dataset("origins", data=origins, dtype=h5py.string_dtype())
    return fingerprint


def _check_distinct(folder: Path, split: Split) -> None:
    """Refuse two spellings of one user id, under which one person could be both trained on and tested on."""
    spellings: dict[str, str] = {}
    for user in split.everyone:
        if (other := spellings.setdefault(canonical(user), user)) != user:
            raise InputError(
                f"{folder}: the users '{other}' and '{user}' differ only in spelling. "
                "Rename their files to one id if they are one person, or to distinct ids if not."
            )


def _with_tuples(fields: dict[str, Any]) -> dict[str, Any]:
    return {key: tuple(value) if isinstance(value, list) else value for key, value in fields.items()}
