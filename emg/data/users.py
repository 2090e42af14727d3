"""Which users train, validate and test."""

import hashlib
from collections.abc import Iterable, Sequence

from emg.data.names import canonical, matching, natural, some
from emg.data.recording import Split
from emg.errors import InputError

UserList = str | Iterable[str | int]
"""Ids and ranges, as in `13-20,31`, or a list of ids."""


def shuffled(users: Iterable[str]) -> list[str]:
    """A fixed random order that depends on nothing but the ids."""
    return sorted(users, key=lambda user: hashlib.sha256(f"split:{user}".encode()).digest())


def split_of(users: Iterable[str], val: Iterable[str], test: Iterable[str]) -> Split:
    """The split in which everyone who is in neither `val` nor `test` trains."""
    val, test = set(val), set(test)
    return Split(*(tuple(sorted(part, key=natural)) for part in (set(users) - val - test, val, test)))


def default_split(users: Sequence[str]) -> Split:
    """A fifth of the users each for validation and test, and one each at least if one is left to train."""
    held = max(1, round(len(users) / 5))
    order = shuffled(users)[1:]
    return split_of(users, order[:held], order[held : 2 * held])


def continued(earlier: Split, fresh: Split) -> Split:
    """The users of `fresh`, of whom those in the `earlier` split keep their part.

    Newcomers fill the parts up to the sizes of the default split, or take their part in `fresh` if that is another.
    """
    users = fresh.everyone
    train, val, test = (among(users, part) for part in (earlier.train, earlier.val, earlier.test))
    new = set(users) - {*train, *val, *test}
    if len(new) == len(users):
        return fresh
    if fresh != default_split(users):
        return split_of(users, [*val, *new.intersection(fresh.val)], [*test, *new.intersection(fresh.test)])
    waiting = shuffled(new)[0 if train else 1 :]
    for part, size in ((val, len(fresh.val)), (test, len(fresh.test))):
        while waiting and len(part) < size:
            part.append(waiting.pop(0))
    return split_of(users, val, test)


def among(users: Iterable[str], others: Iterable[str]) -> list[str]:
    """Those of `users` who are in `others` too, however they are spelt there."""
    spellings = set(map(canonical, others))
    return [user for user in users if canonical(user) in spellings]


def override(split: Split, val_users: UserList | None, test_users: UserList | None) -> Split:
    """Replace the parts that are named. A part that is not named keeps those of its users who are free."""
    users = sorted(split.everyone, key=natural)
    val = set() if val_users is None else _chosen(val_users, users, "--val-users")
    test = set() if test_users is None else _chosen(test_users, users, "--test-users")
    if both := sorted(val & test, key=natural):
        raise InputError(f"--val-users and --test-users both name {some(both)}. A user is in one part only.")
    result = split_of(
        users,
        set(split.val) - test if val_users is None else val,
        set(split.test) - val if test_users is None else test,
    )
    if not result.train and (val or test):
        raise InputError("No user is left for training. Name fewer in --val-users and --test-users.")
    return result


def _chosen(wanted: UserList, users: list[str], flag: str) -> set[str]:
    items = wanted.split(",") if isinstance(wanted, str) else [str(item) for item in wanted]
    chosen: set[str] = set()
    for item in filter(None, map(str.strip, items)):
        if not (found := matching([item], users)):
            raise InputError(f"{flag}: '{item}' matches no user. The users are {some(users, 40)}.")
        chosen.update(found)
    return chosen
