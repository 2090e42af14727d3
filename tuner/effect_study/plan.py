"""A study of effects: every setting once, and then further seeds for those whose verdict is open."""

import math
import statistics
from itertools import count

from emg.evaluation.effects import ALPHA, Estimate
from tuner.effect_study.evidence import Evidence
from tuner.searching.plan import SearchPlan
from tuner.spaces.contrasts import Design, Point
from tuner.store.records import Folder, TrialRecord
from tuner.trials.plan import Job

_STRICTER = 4
"""How much surer a verdict must be to end its seeds. Stopping at the first lucky seed would make false ones common."""
_MOST_SEEDS = 20
Run = tuple[Point, int]
"""A training's point of the space, and its seed."""


def needs_another_seed(found: Estimate, seeds: int, alpha: float, margin: float) -> bool:
    """Whether a contrast that has had so many `seeds` is to get another."""
    return seeds < _MOST_SEEDS and found.verdict(alpha / _STRICTER, margin) == "cannot tell"


class EffectsPlan(SearchPlan):
    """The trials that `search --effects` runs. The design chooses them, not the sampler, and none is pruned."""

    def __init__(self, folder: Folder) -> None:
        super().__init__(folder)
        self.design, self._search = Design(self.space, self.settings.measured_keys), folder.search()
        self._idle_at: tuple[int, int] | None = None

    def create(self, slots: int) -> Job | None:
        while self._tried < (self.settings.trials or math.inf) and self._has_time() and not self.failure():
            if self._idle_at == (len(self.trials), self._ended):  # the runner asks many times a second
                return None
            made = {self._run_of(trial): trial for trial in self.trials if trial.state != "pruned" or trial.ruled_out}
            if (run := self._next_run(made)) is None:
                self._idle_at = len(self.trials), self._ended
                return None
            point, seed = run
            training, first = self.design.trainings[point], made.get((point, self.settings.seed))
            values = self.space.defaults(but=training.changes)
            record = TrialRecord(
                id=len(self.trials),
                params=values,
                config=self.space.filled(values),
                seed=seed,
                variations=training.variations,
                repeat_of=first.id if first else None,
            )
            if job := self._checked(record):
                return job
        return None

    def keep(self, job: Job, weights: bytes) -> bytes | None:
        return None if job.record.is_repeat else weights

    @property
    def _ended(self) -> int:
        return sum(trial.state != "running" for trial in self.trials)

    def _has_time(self) -> bool:
        """Whether a usual trial would still end in time. Half of one measures nothing."""
        took = [trial.seconds for trial in self.trials if trial.state == "finished"]
        return not self.trials or self._seconds_left > statistics.median(took or [0])

    def _run_of(self, trial: TrialRecord) -> Run:
        return self.design.point(trial.params), trial.seed

    def _next_run(self, made: dict[Run, TrialRecord]) -> Run | None:
        """Every training with the first seed, then the defaults again for the luck of seeds, then an open contrast."""
        first = self.settings.seed
        for run in [*((point, first) for point in self.design.trainings), (Point(), first + 1)]:
            if run not in made:
                return run
        due, alpha, margin = [], ALPHA / len(self.design.contrasts), self.settings.margin / 100
        evidence = Evidence(self._search, self.design, self.trials, [])
        for contrast in self.design.contrasts:
            sides = [self.design.trained_point(changes) for changes in (contrast.under, contrast.changes)]
            run = next((side, seed) for seed in count(first) for side in sides if (side, seed) not in made)
            found, seeds = evidence.estimate(contrast), run[1] - first
            if found and needs_another_seed(found, seeds, alpha, margin):
                # A verdict that more seeds alone will hardly settle gets them half as often.
                needs = found.needs(alpha, margin)
                needs_users = needs is None or needs[0] > found.users
                due.append((2 * seeds if needs_users else seeds, -abs(found.change), run))
        return min(due)[-1] if due else None
