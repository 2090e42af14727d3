"""What outside users gain a lab of six people, scored on the other development users of its cohort."""

import statistics
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from itertools import chain, product
from pathlib import Path

import numpy as np

from benchmarks.in_process import searched, tested
from benchmarks.measuring import SCRATCH, Measurement, at_least, cohort
from emg.config import Config, Objective
from emg.data.combine import combine
from emg.data.people import people_among
from emg.data.recording import Recording, Split
from emg.data.store import DataSet, contents_of, open_dataset, write_contents
from tuner.spaces.loading import load_space

COHORTS = ("myo-armband", "myo-readings", "myo-kanoga")
DRAWS = (0, 1)
OWN_USERS, SECONDS = 6, 180


def drawn(name: str, draw: int) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Six of the cohort's development users, and the others. Someone who has several ids counts once."""
    data = cohort(name)
    people = [person[0] for person in people_among(data, data.split.train + data.split.val)]
    order = np.random.default_rng(draw).permutation(people).tolist()
    return tuple(order[:OWN_USERS]), tuple(order[OWN_USERS:])


def _written(data: DataSet, kept: list[Recording], split: Split, folder: Path) -> Path:
    shape = (sum(len(each.signal) for each in kept), data.channels)
    write_contents(folder, replace(contents_of(data), recordings=kept, split=split, shape=shape))
    return folder


def lab(name: str, split: Split, label: str) -> Path:
    users, data = split.train + split.val + split.test, cohort(name)
    return _written(data, [each for each in data.in_full() if each.user in users], split, SCRATCH / label)


def others(name: str) -> list[Path]:
    return [cohort(other).path.parent for other in COHORTS if other != name]


@cache
def with_shuffled_labels(folder: Path) -> Path:
    data, rng = open_dataset(folder), np.random.default_rng(0)
    labels = iter(rng.permutation(np.array(data.description.classes)[data.spans["gesture"]]).tolist())
    shuffled = [
        replace(each, spans=tuple(replace(span, gesture=next(labels)) for span in each.spans))
        for each in data.in_full()
    ]
    return _written(data, shuffled, data.split, SCRATCH / f"{folder.name}-shuffled")


def joined(own: Path, outside: Sequence[Path], label: str) -> Path:
    return combine(own, outside, own.with_name(f"{own.name}-{label}"))[0].path.parent


def _searched(folder: Path) -> float:
    """The objective that the winner of `auto` gets on the data set's test part, over the four scenarios."""
    data = open_dataset(folder)
    space = load_space("auto", data, {}, {"time": SECONDS})
    winner, trials, seconds = searched(space, data)
    outcome = tested(Config.model_validate(winner.config), data)
    shares = [each.outside.share for each in Config.model_validate(winner.config).decoders if data.outside]
    objective, shuffled = (outcome.summary(goal)["objective"] for goal in (space.settings.goal, Objective()))
    found = f"{objective:.3f} ({shuffled:.3f} shuffled) from {trials} trials in {seconds:.0f} s"
    print(f"  {folder.name}: {found}; trial {winner.id} won, with outside shares {shares}", flush=True)
    return objective


@cache
def _small_lab(name: str, draw: int) -> tuple[Path, float]:
    """A data set of six users, whose test part holds those who are scored, and what `auto` gets on it alone."""
    six, scored = drawn(name, draw)
    own = lab(name, Split(six[:4], six[4:], scored), f"{name}-{draw}")
    return own, _searched(own)


def six_users() -> Iterator[Measurement]:
    gains = {name: list[float]() for name in COHORTS}
    for draw, name in product(DRAWS, COHORTS):
        own, alone = _small_lab(name, draw)
        gains[name].append(_searched(joined(own, others(name), "outside")) - alone)
    for name, own_gains in gains.items():
        yield at_least(f"{name}, six users: gain", statistics.fmean(own_gains), -0.01, _listed(own_gains))
    yield at_least("six users: mean gain", statistics.fmean(chain(*gains.values())), 0.03)


def shuffled_labels() -> Iterator[Measurement]:
    for name in COHORTS:
        own, alone = _small_lab(name, DRAWS[0])
        useless = [with_shuffled_labels(folder) for folder in others(name)]
        yield at_least(f"{name}, shuffled labels: gain", _searched(joined(own, useless, "shuffled")) - alone, -0.01)


def all_users() -> Iterator[Measurement]:
    """The search has all the cohort's training users, and its validation users are scored."""
    for name in COHORTS:
        split = cohort(name).split
        own = lab(name, Split(split.train[4:], split.train[:4], split.val), f"{name}-all")
        gain = _searched(joined(own, others(name), "outside")) - _searched(own)
        yield at_least(f"{name}, all training users: gain", gain, 0, f"on {len(split.val)} validation users")


def other_labs() -> Iterator[Measurement]:
    return chain(six_users(), shuffled_labels(), all_users())


def _listed(gains: Sequence[float]) -> str:
    return ", ".join(f"{gain:+.3f}" for gain in gains)
