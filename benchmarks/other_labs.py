"""What outside users gain a lab of six people, scored on the other development users of its cohort.

`python -m benchmarks.other_labs trials` takes some minutes, and `searches` an hour and a half.
"""

import argparse
import statistics
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import torch

from benchmarks.measuring import SCRATCH, Measurement, at_least, recordings, watched
from emg.config import Config
from emg.data.combine import combine
from emg.data.people import people_among
from emg.data.recording import Recording, Split
from emg.data.store import DataSet, contents_of, open_dataset, write_contents
from emg.readers.preparing.prepare import prepare
from emg.training.trial import TrialRequest, run_trial
from tuner.spaces.loading import load_space

COHORTS = ("myo-armband", "myo-readings", "myo-kanoga")
DRAWS = (0, 1)
OWN_USERS, SECONDS = 6, 180
SETTINGS = {
    "batches alone": {"outside.prior_users": 0, "outside.pretrain_windows": 0},
    "with the population": {"outside.pretrain_windows": 0},
    "auto's defaults": {},
}


@cache
def cohort(name: str) -> DataSet:
    return prepare(recordings(name), SCRATCH / name, skip_damaged=True)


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


def _searched(data: Path) -> float:
    """The objective that the winner of `auto` gets on the data set's test part."""
    watched("search", "auto", "--data", data, "--name", data.name, "--time", SECONDS)
    watched("export", data.name, "--out", f"best-{data.name}")
    (result,) = watched("test", f"best-{data.name}/1.yaml", "--data", data, "--no-baseline").output["results"]
    return float(result["objective"])


def searches() -> Iterator[Measurement]:
    """24 searches of three minutes. The users who are scored make the test part of each small data set."""
    gains, losses = {}, []
    for name in COHORTS:
        own_gains = []
        for draw in DRAWS:
            six, scored = drawn(name, draw)
            own = lab(name, Split(six[:4], six[4:], scored), f"{name}-{draw}")
            alone, shuffled = _searched(own), [with_shuffled_labels(folder) for folder in others(name)]
            own_gains.append(_searched(joined(own, others(name), "outside")) - alone)
            losses.append(_searched(joined(own, shuffled, "shuffled")) - alone)
        gains[name] = statistics.fmean(own_gains)
        yield at_least(f"{name}, six users: gain", gains[name], -0.01, _listed(own_gains))
        split = cohort(name).split
        own = lab(name, Split(split.train[4:], split.train[:4], split.val), f"{name}-all")
        gain = _searched(joined(own, others(name), "outside")) - _searched(own)
        yield at_least(f"{name}, all training users: gain", gain, 0, f"on {len(split.val)} validation users")
    yield at_least("six users: mean gain", statistics.fmean(gains.values()), 0.03)
    yield at_least("six users, shuffled labels: mean gain", statistics.fmean(losses), -0.01, _listed(losses))


def objective(data: DataSet, values: dict[str, object]) -> float:
    """That of one trial of `auto`'s defaults, as long as a search's final training, with the gestures shuffled."""
    tree = load_space("auto", data, {}, {"time": SECONDS}).space.tree
    config = Config.model_validate(tree).updated({"split.folds": 1, "epoch_windows": 52_000} | values)
    *_, last = run_trial(TrialRequest(config), data)
    return last.outcome.summary(TrialRequest(config).objective)["objective"]


def trials() -> Iterator[Measurement]:
    """Paired trials without a search. The six all train, and the others validate."""
    torch.set_num_threads(1)
    for name in COHORTS:
        gains: dict[str, list[float]] = {label: [] for label in SETTINGS}
        for draw in DRAWS:
            own = lab(name, Split(*drawn(name, draw), ()), f"{name}-{draw}-trials")
            data = open_dataset(joined(own, others(name), "outside"))
            alone = objective(data, {"outside.share": 0})
            for label, values in SETTINGS.items():
                gains[label].append(objective(data, values) - alone)
        for label, own_gains in gains.items():
            yield Measurement(f"{name}: gain, {label}", statistics.fmean(own_gains), detail=_listed(own_gains))


def _listed(gains: Sequence[float]) -> str:
    return ", ".join(f"{gain:+.3f}" for gain in gains)


if __name__ == "__main__":
    parser, known = argparse.ArgumentParser(), {"trials": trials, "searches": searches}
    parser.add_argument("name", choices=known)
    for row in known[parser.parse_args().name]():
        print(f"{row.name}: {row.value:+.3f} {'MISSED ' if row.met is False else ''}({row.detail})", flush=True)
