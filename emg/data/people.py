"""Who is who. This is the one rule for splits, `combine`, searches, exports and models.

Two users are one person if they share a mark: their id in a public cohort, or a digest of a recording as it was first
read. Any other id means something only within its cohort. Two cohorts count as one if, of the ids that both have, at
least half belong to one person in both. A data set's or folder's name never counts.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from itertools import chain

from emg.data.marks import signal_marks
from emg.data.names import canonical, natural
from emg.data.recording import Marks, public_cohort
from emg.data.store import DataSet

Roster = dict[str, list[str]]
"""People of one cohort: for each one's id there, marks by which they are known."""

ANYONE = ""
"""On a roster, the id for marks of which an earlier release did not record whose they are."""

_STRETCHES_IN_ALL, _FEWEST_STRETCHES, _MOST_STRETCHES = 1000, 2, 8  # a record travels to a cluster in one argument

_person_by_fingerprint: dict[str, dict[str, str]] = {}


def marks_of(data: DataSet) -> dict[str, Marks]:
    """Each user's marks as first read. `combine` changes recordings, so it stores these."""
    if data.marks:
        return data.marks
    marks, rate_hz = {}, None if data.cohorts else data.description.rate_hz
    for user, (_, source, own_id) in _origins(data).items():
        own = signal_marks(data)[user]
        ids = [] if data.is_background else public_ids(source, own_id, rate_hz)
        if not (ids or own.recordings):  # then nothing but this very data set shows who it is
            ids = [f"{data.fingerprint[:12]}:{user}"]
        marks[user] = own._replace(ids=ids)
    return marks


def people_among(data: DataSet, users: Iterable[str]) -> list[list[str]]:
    """`users` in their order, grouped into one person where shared marks link them, directly or through others."""
    if data.fingerprint not in _person_by_fingerprint:
        _person_by_fingerprint[data.fingerprint] = _person_of_each_user(data)
    person, people = _person_by_fingerprint[data.fingerprint], defaultdict(list)
    for user in users:
        people[person[user]].append(user)
    return list(people.values())


def leaked_test_users(data: DataSet) -> list[str]:
    """The test users who are one person with a training or validation user."""
    split, test = data.split, set(data.split.test)
    people = people_among(data, split.everyone)
    leaked = {user for person in people if not test.issuperset(person) for user in person}
    return [user for user in split.test if user in leaked]


def rosters_of(data: DataSet, users: Collection[str] | None = None, in_full: bool = False) -> list[Roster]:
    """The record by which `users` can be recognised elsewhere, with a roster for each cohort.

    They may be users, background people or outside users, and are by default all of those. Unless the record is
    `in_full`, it has only a sample of each one's marks.
    """
    parts = filter(None, [data, data.background, data.outside])
    members = [member for part in parts for member in _members(data, part) if users is None or member[0] in users]
    stretches = min(max(_STRETCHES_IN_ALL // max(1, len(members)), _FEWEST_STRETCHES), _MOST_STRETCHES)
    rosters: dict[str, Roster] = defaultdict(dict)
    for _, cohort, own_id, marks in members:
        if not in_full:
            marks = Marks(marks.ids, marks.recordings[:1] + marks.recordings[-1:], marks.stretches[:stretches])
        rosters[cohort][own_id] = list(dict.fromkeys(chain(rosters[cohort].get(own_id, ()), *marks)))
    return list(rosters.values())


def recognised(data: DataSet, rosters: Sequence[Roster]) -> list[str]:
    """The users and background people of `data` who are on any of the `rosters`."""
    known = {mark for roster in rosters for marks in roster.values() for mark in marks}
    ids = {}
    for cohort, people in _marks_by_cohort(data).items():
        ids[cohort] = {own_id for own_id, marks in people.items() if not known.isdisjoint(marks)}
        ids[cohort].update(*(map(canonical, roster) for roster in rosters if is_one_cohort(people, roster)))
    found: list[str] = []
    for part in filter(None, [data, data.background]):
        users = {user for user, cohort, own_id, _ in _members(data, part) if canonical(own_id) in ids[cohort]}
        found += chain(*(person for person in people_among(part, part.users) if users.intersection(person)))
    return sorted(set(found), key=natural)


def is_one_cohort(first: Mapping[str, Collection[str]], second: Mapping[str, Collection[str]]) -> bool:
    """Whether an id means the same person on two rosters. In two cohorts, `3` is two people."""
    theirs = {canonical(own_id): marks for own_id, marks in second.items()}
    pairs = [(marks, theirs[canonical(own_id)]) for own_id, marks in first.items() if canonical(own_id) in theirs]
    our_spare, their_spare = set(first.get(ANYONE, ())), set(second.get(ANYONE, ()))
    agreeing = sum(not our_spare.union(own).isdisjoint(their_spare.union(other)) for own, other in pairs)
    return agreeing > 0 and 2 * agreeing >= len(pairs)


def namesakes(data: DataSet, rosters: Sequence[Roster]) -> list[str]:
    """The users who have the id of someone on the `rosters`, where nothing tells whether that is the same person."""
    cohorts = _marks_by_cohort(data)
    pairs = [(name, roster) for name in cohorts for roster in rosters if is_one_cohort(cohorts[name], roster)]
    placed_cohorts, placed_rosters = {name for name, _ in pairs}, [roster for _, roster in pairs]
    others = (roster for roster in rosters if roster not in placed_rosters)
    ids = {canonical(own_id) for roster in others for own_id, marks in roster.items() if not _is_public(marks)}
    return [
        user
        for user, cohort, own_id, marks in _members(data, data)
        if cohort not in placed_cohorts and canonical(own_id) in ids and not _is_public(marks.ids)
    ]


def public_ids(data_name: str, own_id: str, rate_hz: float | None = None) -> list[str]:
    """The mark of a user of the data set with that name and rate, if that is a public cohort."""
    cohort = public_cohort(data_name, rate_hz)
    return [f"{cohort}/{canonical(own_id)}"] if cohort else []


def named_id(data_name: str, own_id: str) -> str:
    """The mark of someone of whom an earlier release recorded no digest, but only the id and the data set's name."""
    return f"named:{data_name}/{canonical(own_id)}"


def _is_public(marks: Iterable[str]) -> bool:
    return any("/" in mark and ":" not in mark.partition("/")[0] for mark in marks)


def _origins(data: DataSet) -> dict[str, tuple[str, str, str]]:
    """Each user's cohort in `data`, the name of the data set that they were first in, and their id there."""
    if not data.cohorts:
        return {user: ("", data.description.name, user) for user in data.users}
    return {
        user: (part.name, part.source, user.removeprefix(f"{part.name}/"))
        for part in data.cohorts
        for user in part.users
    }


def _members(data: DataSet, part: DataSet) -> Iterator[tuple[str, str, str, Marks]]:
    """The user, cohort, id in that cohort and marks of everyone in `data` itself, its background or its outside."""
    marks = marks_of(part)
    for user, (cohort, _, own_id) in _origins(part).items():
        if part.is_background and data.cohorts:  # the background came with the first cohort, and shares its ids
            cohort = data.cohorts[0].name
            own_id = user.removeprefix(f"{cohort}/")
        yield user, cohort, own_id, marks[user]


def _marks_by_cohort(data: DataSet) -> dict[str, dict[str, set[str]]]:
    """By cohort and id, all the marks of the users and background people."""
    cohorts: dict[str, dict[str, set[str]]] = defaultdict(lambda: defaultdict(set))
    for part in filter(None, [data, data.background]):
        for _, cohort, own_id, marks in _members(data, part):
            cohorts[cohort][canonical(own_id)].update(*marks)
    for user, (cohort, source, own_id) in _origins(data).items():  # what the records of earlier releases hold
        cohorts[cohort][canonical(own_id)].update(signal_marks(data)[user].recordings, [named_id(source, own_id)])
    return cohorts


def _person_of_each_user(data: DataSet) -> dict[str, str]:
    """For each user, one id that stands for all those of the same person."""
    person = {user: user for user in data.users}
    first_with: dict[str, str] = {}
    for user, marks in marks_of(data).items():
        linked = {person[first_with.setdefault(mark, user)] for mark in chain(*marks)} - {user}
        if linked:
            person = {each: user if own in linked else own for each, own in person.items()}
    return person
