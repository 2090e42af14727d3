"""Combining one's own data set with other labs'."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from emg.data.people import Roster, marks_of, recognised, rosters_of
from emg.data.reconcile import Reconciliation, profile_of, reconcile, unscaled
from emg.data.recording import CohortPart, Description, Marks, Recording, Split
from emg.data.ring import distances, placement_text, placements, session_patterns, usual_pattern
from emg.data.store import Contents, DataSet, check_out_folder, contents_of, open_dataset, write_contents
from emg.errors import InputError


@dataclass(frozen=True)
class _Joiner:
    """A cohort on its way into a combined data set."""

    name: str
    data: DataSet
    users: list[str]
    """Those who join. The others are in an earlier cohort too."""
    change: Reconciliation

    def named(self, users: Sequence[str]) -> tuple[str, ...]:
        """The ids in the combined data set of those `users` who join with some gesture."""
        present = {recording.user for recording in self._kept()}
        return tuple(f"{self.name}/{user}" for user in users if user in present)

    def _kept(self) -> Iterator[Recording]:
        users = set(self.users)
        return (each for each in self.data.in_full() if each.user in users and self.change.spans(each.spans))

    @property
    def samples(self) -> int:
        return sum(self.change.length(len(recording.signal)) for recording in self._kept())

    def recordings(self, orders: dict[tuple[str, str], np.ndarray]) -> Iterator[Recording]:
        """The recordings made like the own cohort's. `orders` first turns some (user, session) pairs."""
        for each in self._kept():
            order = orders.get((each.user, each.session), np.arange(self.data.channels))
            change = replace(self.change, order=tuple(order[list(self.change.order)]))
            signal, spans = change.signal(each.signal), change.spans(each.spans)
            yield Recording(f"{self.name}/{each.user}", each.session, signal, spans, f"{self.name}: {each.origin}")

    def part(self, own: Description) -> CohortPart:
        gestures = tuple(name for name in own.classes if name in self.change.gestures.values())
        return CohortPart(self.name, self.data.description.name, self.named(self.users), gestures)


def combine(
    own: Path | str, others: Sequence[Path | str], out: Path | str, equal: bool = False
) -> tuple[DataSet, list[dict[str, Any]]]:
    """Write the data set of `own` with the users of `others`, and return it with what was done to each of those.

    They join as outside users, who only ever train. With `equal`, they keep their parts beside the own users.
    """
    first, *rest = sets = _opened([own, *others], Path(out))
    names, joining = _distinct_names(sets), _new_users(sets)
    about, profile = first.description, profile_of(first)
    joiners = []
    for name, data, users in zip(names[1:], rest, joining[1:], strict=True):
        training = [user for user in users if user in data.split.train] if equal else users
        joiners.append(_Joiner(name, data, users, reconcile(about, profile, data, training)))
    background = contents_of(first.background) if first.background else None
    if not equal:
        contents = replace(contents_of(first), options=None)  # no `prepare` alone would make it again
        written = write_contents(Path(out), contents, background, _outside(first, joiners))
        return written, [_account(joiner, about) for joiner in joiners]

    unchanged = unscaled({name: name for name in about.classes}, Fraction(1), first.channels)
    peers = _with_shared_gestures([_Joiner(names[0], first, joining[0], unchanged), *joiners])
    contents = _as_peers(first, peers)
    if background:
        background = _background_of_peers(background, names[0], contents.description)
    return write_contents(Path(out), contents, background), [_account(peer, contents.description) for peer in peers]


def _opened(folders: Sequence[Path | str], out: Path) -> list[DataSet]:
    if len(folders) < 2:
        raise InputError("Name another data set with --with.")
    check_out_folder(out)
    sets = [open_dataset(folder) for folder in folders]
    for folder, data in zip(folders, sets, strict=True):
        if data.path.parent == out.resolve():
            raise InputError(f"{out}: is one of the data sets to combine. Name a new folder with --out.")
        if data.outside or data.cohorts:
            raise InputError(f"{folder}: is combined already. Combine the original data sets, with a --with for each.")
    return sets


def _distinct_names(sets: Sequence[DataSet]) -> list[str]:
    names: list[str] = []
    for number, data in enumerate(sets, 1):
        names.append(f"{data.description.name}-{number}" if data.description.name in names else data.description.name)
    return names


def _new_users(sets: Sequence[DataSet]) -> list[list[str]]:
    """Each data set's users who are in none before it."""
    earlier: list[Roster] = []
    found = []
    for data in sets:
        known = set(recognised(data, earlier))
        found.append([user for user in data.users if user not in known])
        if not found[-1]:
            raise InputError(f"{data.path.parent}: all its users are in a data set before it, so it adds nobody.")
        earlier += rosters_of(data, in_full=True)
    return found


def _marks(joiners: Sequence[_Joiner]) -> dict[str, Marks]:
    marks = {f"{each.name}/{user}": own for each in joiners for user, own in marks_of(each.data).items()}
    return {user: marks[user] for each in joiners for user in each.named(each.users)}


def _outside(own: DataSet, joiners: Sequence[_Joiner]) -> Contents:
    parts = tuple(joiner.part(own.description) for joiner in joiners)
    split = Split(tuple(user for part in parts for user in part.users), (), ())
    recordings = chain.from_iterable(
        joiner.recordings(_session_orders(joiner) if own.description.ring else {}) for joiner in joiners
    )
    shape = (sum(joiner.samples for joiner in joiners), own.channels)
    about = replace(own.description, notes=())
    return Contents(about, split, recordings, shape, np.dtype("<f4"), cohorts=parts, marks=_marks(joiners))


def _session_orders(joiner: _Joiner) -> dict[tuple[str, str], np.ndarray]:
    """The channel order that turns each session to its cohort's usual placement. It takes the session's labels."""
    data = joiner.data
    if not data.description.ring:
        return {}
    patterns = session_patterns(data, data.spans_of(joiner.users))
    placed = distances(patterns, usual_pattern(patterns[np.isfinite(patterns).any((1, 2))])).argmin(1)
    orders = placements(data.channels)[placed[data.recordings["session"]]]
    return {(each.user, each.session): order for each, order in zip(data.in_full(), orders, strict=True)}


def _with_shared_gestures(peers: Sequence[_Joiner]) -> list[_Joiner]:
    """`peers` with only the gestures that all have, so that their users' scores can be compared."""
    shared = set.intersection(*(set(peer.change.gestures.values()) for peer in peers))
    if len(shared) < 2:
        raise InputError(
            "--equal: fewer than two gestures are in every cohort. Leave a cohort out, or leave --equal out."
        )
    kept = [{name: ours for name, ours in peer.change.gestures.items() if ours in shared} for peer in peers]
    return [replace(peer, change=replace(peer.change, gestures=own)) for peer, own in zip(peers, kept, strict=True)]


def _as_peers(own: DataSet, peers: Sequence[_Joiner]) -> Contents:
    parts = tuple(peer.part(own.description) for peer in peers)
    classes = parts[0].gestures
    description = replace(
        own.description,
        name=" + ".join(peer.name for peer in peers),
        classes=classes,
        rest=own.description.rest if own.description.rest in classes else None,
        ring=all(peer.data.description.ring for peer in peers),
        simulated=any(peer.data.description.simulated for peer in peers),
        notes=tuple(f"In {peer.name}: {note}" for peer in peers for note in peer.data.description.notes),
    )
    train, val, test = (
        tuple(user for peer in peers for user in peer.named(getattr(peer.data.split, part)))
        for part in ("train", "val", "test")
    )
    recordings = chain.from_iterable(peer.recordings({}) for peer in peers)
    shape = (sum(peer.samples for peer in peers), own.channels)
    split = Split(train, val, test)
    return Contents(
        description, split, recordings, shape, np.dtype("<f4"), own.channel_names, own.unit, parts, marks=_marks(peers)
    )


def _background_of_peers(background: Contents, name: str, about: Description) -> Contents:
    """The own cohort's `background`. Its people are renamed as the users are, since an id can link the two."""
    if about.rest is None:
        raise InputError(f"--equal: the background of {name} is learnt as rest, which not every cohort has.")
    parts = (background.split.train, background.split.val, background.split.test)
    return replace(
        background,
        description=replace(about, notes=background.description.notes),
        split=Split(*(tuple(f"{name}/{user}" for user in part) for part in parts)),
        recordings=(replace(each, user=f"{name}/{each.user}") for each in background.recordings),
    )


def _account(joiner: _Joiner, own: Description) -> dict[str, Any]:
    """What was matched, left out and changed."""
    data, change, about = joiner.data, joiner.change, joiner.data.description
    placement, notes = None, []
    if own.ring and about.ring:
        placement = placement_text(placements(data.channels).tolist().index(list(change.order)), data.channels)
    elif own.ring:
        notes.append("It was prepared without --ring, so its placement is taken as it is.")
    if change.rate_ratio > 1:
        notes.append(f"It holds nothing above {about.rate_hz / 2:g} Hz, where the own cohort may.")
    if any(name.isdecimal() for name in change.gestures if name != about.rest):
        notes.append("Gestures were matched by their numbers. Check that these mean the same in both cohorts.")
    return {
        "name": joiner.name,
        "users": len(joiner.named(joiner.users)),
        "in_both": [user for user in data.users if user not in joiner.users],
        "matched": change.gestures,
        "left_out": [name for name in about.classes if name not in change.gestures],
        "lacks": [name for name in own.classes if name not in change.gestures.values()],
        "rate_hz": about.rate_hz,
        "gain": change.gain,
        "placement": placement,
        "notes": notes,
    }
