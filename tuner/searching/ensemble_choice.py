"""Choosing the trials that vote in an ensemble, from their predictions for the validation users.

Trials are added one at a time, each time the one that raises the objective most (Caruana's ensemble selection). Left to
run, that fits the validation users. So the number of trials is cross-validated: the choice is made on half of the users
and scored on the other half, many times over.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np

from emg.arithmetic import ceil_div
from emg.config import Objective
from emg.evaluation.metrics import objective_of
from emg.evaluation.predictions import Predictions
from tuner.spaces.settings import EnsembleSettings

FEWEST_USERS = 4
_HALVINGS = 40
_MOST_WINDOWS = 40_000
Decoders = tuple[int, ...]


def choose_decoders(
    candidates: Sequence[Sequence[Predictions]], costs_ms: Sequence[float], goal: Objective, limits: EnsembleSettings
) -> Decoders:
    """The positions of the `candidates` that are to vote, the best first. Fewer than two make no ensemble."""
    votes = Votes(candidates, goal)
    accuracies = cache(votes.accuracies)

    def objective(decoders: Decoders, users: np.ndarray) -> float:
        return float(objective_of(accuracies(frozenset(decoders))[users], goal))

    def grown(users: np.ndarray) -> Decoders:
        """The candidates in the order in which they are added for these users, for as long as the limits allow."""
        decoders: Decoders = ()
        while len(decoders) < limits.most:
            longer = [(*decoders, index) for index in range(len(candidates)) if index not in decoders]
            affordable = [each for each in longer if sum(costs_ms[index] for index in each) <= limits.decision_ms]
            if not affordable:
                break
            decoders = max(affordable, key=lambda each: objective(each, users))
        return decoders

    everyone = np.arange(votes.users)
    if votes.users < FEWEST_USERS or not grown(everyone):
        return ()
    rng, held_out = np.random.default_rng(0), np.zeros(limits.most)
    for _ in range(_HALVINGS):
        choosing, scoring = np.array_split(rng.permutation(everyone), 2)
        decoders = grown(choosing)
        held_out += [objective(decoders[:size], scoring) for size in range(1, limits.most + 1)]
    return grown(everyone)[: 1 + int(held_out.argmax())]


class Votes:
    """The candidates' probabilities for an even sample of the labelled windows, laid out for scoring many votes."""

    def __init__(self, candidates: Sequence[Sequence[Predictions]], goal: Objective) -> None:
        labelled = [[session for session in candidate if not session.background] for candidate in candidates]
        sessions, self._goal = labelled[0], goal
        sizes = [len(session.gestures) for session in sessions]
        users = np.unique([session.user for session in sessions], return_inverse=True)[1]
        scenarios = np.unique([session.scenario for session in sessions], return_inverse=True)[1]
        self.users = int(users.max()) + 1
        self._shape = (self.users, int(scenarios.max()) + 1, sessions[0].probabilities.shape[1])
        gestures = np.concatenate([session.gestures for session in sessions])
        cells = np.ravel_multi_index((np.repeat(users, sizes), np.repeat(scenarios, sizes), gestures), self._shape)
        sample = _even_sample(cells)
        self._cells, self._gestures = cells[sample], gestures[sample]
        self._probabilities = [
            np.concatenate([session.probabilities[session.indexes] for session in own])[sample].astype(np.float32)
            for own in labelled
        ]
        self._counts = self._per_cell(None)

    def accuracies(self, decoders: frozenset[int]) -> np.ndarray:
        """Each user's balanced accuracy under the vote of `decoders`, over the scenarios as the objective has it.

        It is a quick form of `Outcome.accuracies`, on a sample of the windows and without rejection.
        """
        decisions = np.add.reduce([self._probabilities[index] for index in decoders]).argmax(1)
        recalls = np.ma.masked_array(self._per_cell(decisions == self._gestures), self._counts == 0) / self._counts
        per_scenario = recalls.mean(2)
        return (per_scenario.min(1) if self._goal.scenarios == "worst" else per_scenario.mean(1)).filled()

    def _per_cell(self, weights: np.ndarray | None) -> np.ndarray:
        return np.bincount(self._cells, weights, int(np.prod(self._shape))).reshape(self._shape)


def _even_sample(cells: np.ndarray) -> np.ndarray:
    """The positions of about `_MOST_WINDOWS` windows, evenly spaced within each cell and in like numbers from all."""
    order = np.argsort(cells, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(cells[order])) + 1)
    most = ceil_div(_MOST_WINDOWS, len(groups))
    return np.concatenate(
        [group[np.linspace(0, len(group) - 1, min(most, len(group))).astype(int)] for group in groups]
    )
