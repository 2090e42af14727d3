"""Which outside users a trial trains on, how their bands lie against its own users', and whom to credit."""

from functools import lru_cache
from typing import Any

import numpy as np

from emg.config import Config, Outside
from emg.data.fetch import COHORTS
from emg.data.recording import CohortPart
from emg.data.ring import distances, mean_pattern, session_patterns
from emg.data.store import DataSet
from emg.errors import InputError, did_you_mean

_CLEARLY_NEARER = 0.8  # than as stored, which `combine` chose with as many own users or more


def outside_cohorts(data: DataSet, settings: Outside) -> list[CohortPart]:
    """The outside cohorts that `settings` train on."""
    if not data.outside:
        return []
    names = [part.name for part in data.outside.cohorts]
    for name in settings.cohorts or ():
        if name not in names:
            raise InputError(
                f"outside.cohorts: the data set has no outside cohort '{name}'. {did_you_mean(name, names)}"
            )
    return [part for part in data.outside.cohorts if settings.share and part.name in (settings.cohorts or names)]


def lacking_gestures(data: DataSet, users: np.ndarray) -> np.ndarray:
    """Whether the cohort of each of `users` never recorded each gesture, shaped (users, gestures)."""
    lacking = np.zeros((len(data.users), len(data.description.classes)), bool)
    for part in data.cohorts:
        lacking[data.positions(part.users)] = [name not in part.gestures for name in data.description.classes]
    return np.asarray(lacking[users])


def outside_placement(data: DataSet, training: np.ndarray, placed: np.ndarray) -> int:
    """The placement under which the outside users agree with the `training` spans, whose sessions are so `placed`."""
    assert data.outside is not None
    own = mean_pattern(session_patterns(data, training), placed)
    (found,) = distances(_pattern(data.outside)[None], own)
    return int(found.argmin()) if found.min() < _CLEARLY_NEARER * found[0] else 0


@lru_cache(maxsize=2)
def _pattern(outside: DataSet) -> np.ndarray:
    return mean_pattern(session_patterns(outside, np.ones(len(outside.spans), bool)))


def credits(data: DataSet, config: Config) -> list[dict[str, Any]]:
    """The cohorts that a model of `config` learns from. A public one has its licence, citation and address."""
    own = [(part.name, part.source) for part in data.cohorts] or [(data.description.name,) * 2]
    outside = [(part.name, part.source) for each in config.decoders for part in outside_cohorts(data, each.outside)]
    return [
        {"name": name, "outside": (name, source) not in own}
        | {key: getattr(COHORTS.get(source), key, None) for key in ("licence", "citation", "url")}
        for name, source in dict.fromkeys(own + outside)
    ]
