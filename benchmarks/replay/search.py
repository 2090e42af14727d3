"""One search, replayed: the product's own plan, whose trials are answered from the library on a simulated clock."""

import math
from collections.abc import Collection, Iterator, Sequence

from benchmarks.in_process import new_search
from benchmarks.replay.library import Entry, Library
from emg.config import Reject
from emg.evaluation.outcome import Outcome
from emg.evaluation.predictions import Predictions, packed_predictions, vote
from emg.training.messages import Report
from tuner.searching.leaderboard import ranked_by_own_scores, ranked_trials
from tuner.searching.plan import SearchPlan
from tuner.spaces.distribution import Distribution
from tuner.spaces.document import Params
from tuner.spaces.loading import Loaded
from tuner.store.records import without_ensembles


class ReplayedSearch(SearchPlan):
    """A search that sees only the `users` of the library's `entries`. It gets the untried one nearest to a proposal."""

    def __init__(self, library: Library, space: Loaded, entries: Sequence[Entry], users: Collection[str]) -> None:
        self._clock = 0.0
        super().__init__(new_search(space, library.data))
        self._untried, self._users, self._rest = list(entries), users, library.data.rest
        self._entries: dict[int, Entry] = {}

    @property
    def seconds(self) -> float:
        return self._clock

    def winner(self) -> list[Entry]:
        """Run the search, and return the entries that vote in its winner."""
        while job := self.next_job(1):
            entry = self._entries[job.record.id]
            for report in self._reports(entry):
                self._clock += entry.seconds / len(entry.folds)
                if not self.on_report(job, report, entry.seconds / len(entry.folds)):
                    break
        best = ranked_trials(self.folder)[0].trial
        return [self._entries[number] for number in best.ensemble_of or [best.id]]

    def best_trial(self) -> list[Entry]:
        """The entry with the highest objective in the finished search."""
        return [self._entries[ranked_by_own_scores(without_ensembles(self.trials))[0].trial.id]]

    def _next_params(self) -> Params | None:
        if not self._untried or (proposal := super()._next_params()) is None:
            return None
        entry = min(self._untried, key=lambda each: self._distance(proposal, each.point))
        self._untried.remove(entry)
        self._entries[len(self.trials)] = entry
        return self.space.defaults(but=entry.point)

    def _distance(self, proposal: Params, point: Params) -> tuple[bool, float]:
        """Another model is further than any other difference."""
        ranges = self.space.distributions
        gaps = [_gap(value, point.get(key, ranges[key].default), ranges[key]) for key, value in proposal.items()]
        return proposal["model"] != point["model"], math.hypot(*gaps)

    def _reports(self, entry: Entry) -> Iterator[Report]:
        folds, outcome = [of_users(fold, self._users) for fold in entry.folds], Outcome()
        for number, fold in enumerate(folds, 1):
            outcome += outcome_of(fold, self._rest)
            if number < len(folds):
                yield Report({}, number / len(folds), b"", outcome, since=(number - 1) / len(folds))
        predictions = [packed_predictions(fold) for fold in folds]
        yield Report({}, 1, b"", outcome, result={}, predictions=predictions, decision_ms=entry.decision_ms)


def _gap(first: float, second: float, found: Distribution) -> float:
    """How far two values are apart, as a share of their range."""
    if found.listed:
        return float(first != second)
    scale = math.log if found.log else float
    return (scale(first) - scale(second)) / (scale(found.values[1]) - scale(found.values[0]))


def of_users(sessions: Sequence[Predictions], users: Collection[str]) -> list[Predictions]:
    return [each for each in sessions if each.user in users]


def outcome_of(sessions: Sequence[Predictions], rest: int | None) -> Outcome:
    return sum((each.outcome(Reject(), rest) for each in sessions), Outcome())


def outcome_of_vote(entries: Sequence[Entry], users: Collection[str], rest: int | None) -> Outcome:
    return outcome_of(vote([of_users(entry.sessions, users) for entry in entries]), rest)
