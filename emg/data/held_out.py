"""Holding everyone out in turn. Who goes where follows from ids and recordings alone, never from labels."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

from emg.data.names import natural
from emg.data.people import people_among
from emg.data.recording import Split
from emg.data.splits import dealt
from emg.data.store import DataSet
from emg.data.users import among, shuffled, split_of
from emg.errors import InputError

_USUAL_VAL_SHARE = 0.25  # of those who are not tested, as in the default split
_FEWEST_PEOPLE = 3  # one each to train, validate and test


def held_out_groups(data: DataSet, folds: int | str) -> list[list[str]]:
    """Everyone, the background's people included, dealt into `folds` groups, or one per person for `all`.

    Users who share recordings are one person, and so in one group.
    """
    people = people_among(data, shuffled(data.users))
    if len(people) < _FEWEST_PEOPLE:
        raise InputError(
            f"--folds needs {_FEWEST_PEOPLE} people, to train, validate and test, and {data.path.parent} has "
            f"{len(people)}. Users who share recordings count as one."
        )
    fewest = 2 if len(people) > _FEWEST_PEOPLE else _FEWEST_PEOPLE
    if folds != "all" and not (str(folds).isdecimal() and fewest <= int(folds) <= len(people)):
        raise InputError(
            f"--folds takes `all`, or a number from {fewest} to the {len(people)} people of {data.path.parent}; "
            f"not {folds}."
        )
    count = len(people) if folds == "all" else int(folds)
    groups = [sorted(group, key=natural) for group in dealt(people, count)]
    groups.sort(key=lambda group: natural(group[0]))
    if background := data.background:
        others = [each for each in people_among(background, shuffled(background.users)) if not among(each, data.users)]
        groups = [own + more for own, more in zip(groups, dealt(others, count), strict=True)]
    return groups


def holding_out(data: DataSet, users: Sequence[str]) -> DataSet:
    """`data` with these users, and whoever is one person with them, as its test part. Without any it is `data`.

    The same share of the others validates as in the data set's own split, and its own validation users come first.
    """
    return _holding_out(data, tuple(users)) if users else data


@lru_cache(maxsize=2)  # so that a worker's trials find the inputs that earlier ones opened
def _holding_out(data: DataSet, users: tuple[str, ...]) -> DataSet:
    own, test = data.split, _with_copies(data, users)
    order = sorted(shuffled(set(data.users) - set(test)), key=lambda user: user not in own.val)
    people = people_among(data, order)
    share = len(own.val) / len(own.train + own.val) if own.val else _USUAL_VAL_SHARE
    count = min(len(people) - 1, max(1, round(share * len(people))))
    split = split_of(data.users, [user for person in people[:count] for user in person], test)
    background = data.background
    if background:
        background = replace(background, split=_background_split(background, split, users))
    return replace(data, split=split, background=background)


def _background_split(background: DataSet, labelled: Split, held_out: Sequence[str]) -> Split:
    """Someone who is also a labelled user goes where that user does."""
    test = _with_copies(background, [*held_out, *labelled.test])
    validating = set(background.split.val) - set(among(background.users, labelled.train))
    return split_of(background.users, set(_with_copies(background, [*validating, *labelled.val])) - set(test), test)


def _with_copies(data: DataSet, users: Sequence[str]) -> list[str]:
    """Those of the data set's users who are among `users`, or are one person with any who is."""
    named = set(among(data.users, users))
    return [user for person in people_among(data, data.users) if named.intersection(person) for user in person]
