"""Whom a tested model learnt from and what their signal was like, so that it can be scored on other data."""

from collections.abc import Iterable
from dataclasses import asdict
from typing import Any

from emg.config import Config
from emg.data.outside import outside_cohorts
from emg.data.people import outer_marks
from emg.data.reconcile import profile_of
from emg.data.recording import CohortPart
from emg.data.store import DataSet
from emg.errors import InputError


def lineage_of(data: DataSet, config: Config) -> dict[str, Any]:
    """What the model that a test of `config` on `data` saves has under `lineage`. Earlier models lack it."""
    users = data.split.train + data.split.val if config.split.kind == "users" else data.users
    try:
        profile = asdict(profile_of(data, data.split.train or users))
    except (InputError, ValueError):  # ready-made features have none, and nor have spans without samples
        profile = None
    original = original_ids(data.cohorts)
    outside = original_ids(outside_cohorts(data, config.outside)).values()
    people = [(data, user) for user in users]
    if background := data.background:
        people += [(background, person) for person in background.split.train + background.split.val]
    return {
        "profile": profile,
        "users": list(dict.fromkeys(user for _, user in people)),
        "recordings": [mark for part, user in people for mark in outer_marks(part, user)],
        "combined": [[*each] for each in (*(original[user] for user in users if user in original), *outside)],
    }


def original_ids(cohorts: Iterable[CohortPart]) -> dict[str, tuple[str, str]]:
    """The data set and the id that each combined user had before. Combining changed their recordings."""
    return {user: (part.source, user.removeprefix(f"{part.name}/")) for part in cohorts for user in part.users}
