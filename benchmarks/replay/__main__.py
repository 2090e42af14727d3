"""`python -m benchmarks.replay FOLDER` trains the library into FOLDER, unless it is there, and replays `auto` from it.

Each cohort in turn is left out, the default ensemble and the portfolio are learnt from the others, and searches run on
some of its users. Their winners are scored on the rest, over the four scenarios.
"""

import argparse
import statistics
from collections import defaultdict
from contextlib import redirect_stdout
from dataclasses import replace
from io import StringIO
from pathlib import Path

import numpy as np
import torch

from benchmarks.replay.learning import Learnt, learn, objectives_of_votes
from benchmarks.replay.library import COHORTS, Entry, Library
from benchmarks.replay.search import ReplayedSearch, outcome_of_vote
from emg.data.people import people_among
from emg.training.allocator import keep_freed_memory
from tuner.spaces.loading import Loaded
from tuner.spaces.portfolio import nearest_point

_SEARCHING = 0.6  # of a cohort's people
_BY_SIGNIFICANCE = Learnt(voters=(4, 5), portfolio=(1, 2, 3))
"""The fixed points of `auto` in the releases that chose by `must_beat_baseline`."""


def _space(library: Library, entries: list[Entry], learnt: Learnt, **changes: object) -> Loaded:
    """`auto` with these points, and with the time to try most of the library."""
    auto, points = library.auto, (*learnt.voters, *learnt.portfolio)
    portfolio = [nearest_point(entries[index].point, auto.space) for index in points]
    ensemble = auto.settings.ensemble.model_copy(update={"default": portfolio[: len(learnt.voters)]})
    changes |= {"portfolio": portfolio, "ensemble": ensemble, "time": sum(entry.seconds for entry in entries)}
    return replace(auto, settings=auto.settings.model_copy(update=changes))


def replay(library: Library, entries: list[Entry], learnt: Learnt, draws: int) -> dict[str, float]:
    """The mean objective of each way to choose, in points, and the share of its time that `auto` took."""
    data, found = library.data, defaultdict(list)
    people = people_among(data, data.split.train + data.split.val)
    for draw in range(draws):
        order, cut = np.random.default_rng(draw).permutation(len(people)), round(_SEARCHING * len(people))
        searching, scored = ({user for index in part for user in people[index]} for part in np.split(order, [cut]))
        spaces = {
            "auto": _space(library, entries, learnt, seed=draw),
            "must_beat_baseline": _space(
                library, entries, _BY_SIGNIFICANCE, seed=draw, must_beat_baseline=True, least_gain=None
            ),
        }
        searches = {name: ReplayedSearch(library, space, entries, searching) for name, space in spaces.items()}
        with redirect_stdout(StringIO()):
            winners = {name: search.winner() for name, search in searches.items()}
        winners |= {"baseline": entries[:1], "default ensemble": [entries[index] for index in (0, *learnt.voters)]}
        winners["best trial"] = searches["must_beat_baseline"].best_trial()
        for name, voters in winners.items():
            summary = outcome_of_vote(voters, scored, data.rest).summary(library.auto.settings.goal)
            found[name].append(100 * summary["objective"])
        found["share of the time"].append(searches["auto"].seconds / searches["must_beat_baseline"].seconds)
    return {name: statistics.fmean(values) for name, values in found.items()}


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("folder", type=Path, help="where the library is kept, outside the repository")
    parser.add_argument("--configs", type=int, default=100, help="how many points the library has")
    parser.add_argument("--draws", type=int, default=10, help="how often each cohort's users are divided")
    given = parser.parse_args()
    if given.configs < 10 or given.draws < 1:
        parser.error("--configs must be at least 10, and --draws at least 1")
    keep_freed_memory()
    torch.set_num_threads(1)
    libraries = {name: Library.of(given.folder, name) for name in COHORTS}
    for library in libraries.values():
        library.train(given.configs)
    entries = {name: library.entries(given.configs) for name, library in libraries.items()}
    votes = {name: objectives_of_votes(entries[name], library.auto.settings) for name, library in libraries.items()}
    learnt = learn(list(votes.values()))
    for role, indexes in vars(learnt).items():
        for index in indexes:
            print(f"From all cohorts, for the {role}: {entries[COHORTS[0]][index].point}", flush=True)
    for name, library in libraries.items():
        learnt = learn([own for other, own in votes.items() if other != name])
        found = replay(library, entries[name], learnt, given.draws)
        print(f"{name}: {', '.join(f'{way} {value:.2f}' for way, value in found.items())}; {learnt}", flush=True)


if __name__ == "__main__":
    main()
