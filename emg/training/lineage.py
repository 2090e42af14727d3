"""Whom a tested model learnt from and what their signal was like, so that it can be scored on other data."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from emg.config import Config
from emg.data.marks import signal_marks
from emg.data.outside import outside_cohorts
from emg.data.people import Roster, rosters_of
from emg.data.reconcile import profile_of
from emg.data.store import DataSet
from emg.errors import InputError


def lineage_of(data: DataSet, config: Config, searched: Sequence[Roster] = ()) -> dict[str, Any]:
    """What the model that a test of `config` on `data` saves has under `lineage`. Earlier models lack it.

    `rosters` has everyone whom it learnt from, and those whom its search saw. `recordings` has digests of some
    recordings exactly as it learnt them, so a data set that holds one needs no other gain or placement.
    """
    users = data.split.train + data.split.val if config.split.kind == "users" else data.users
    try:
        profile = asdict(profile_of(data, data.split.train or users))
    except (InputError, ValueError):  # ready-made features have none, and nor have spans without samples
        profile = None
    people = {
        *users,
        *(user for each in config.decoders for part in outside_cohorts(data, each.outside) for user in part.users),
    }
    if background := data.background:
        people.update(background.split.train + background.split.val)
    digests = [signal_marks(data)[user].recordings for user in users]
    return {
        "profile": profile,
        "recordings": [digest for own in digests for digest in own[:1] + own[-1:]],
        "rosters": [*rosters_of(data, people), *searched],
    }
