"""Every finished trial of a search against its baseline, on the validation users."""

from pydantic import BaseModel

from emg.config import Objective
from emg.errors import InputError
from emg.evaluation.statistics import Pairs, compare
from tuner.searching.leaderboard import (
    RankedTrial,
    finished_baseline,
    finished_trials,
    ranked_by_own_scores,
    ranked_trials,
)
from tuner.searching.status import search_caveats
from tuner.spaces.document import Params
from tuner.store.records import BASELINE, Folder, Scores, WithScores
from tuner.trials.better import BaselineComparison

_VALIDATION_ONLY = (
    "These are the validation users, on whom each trial's epoch and the best trials were chosen, and one training per "
    "trial. `emg-tune test` gives a verdict on users whom the search never saw."
)


class ComparedTrial(WithScores):
    """A finished trial's own scores and, unless it is the baseline, its comparison."""

    id: int
    params: Params
    scores: Scores
    interval: tuple[float, float] | None
    meets_limits: bool | None
    comparison: BaselineComparison | None


class SearchComparison(BaseModel):
    """What `compare` reports. The trials come best first."""

    name: str
    baseline: ComparedTrial
    trials: list[ComparedTrial]
    warnings: list[str]


def compare_trials(folder: Folder) -> SearchComparison:
    """Compare the trials' own scores. Confirmations are left out, since the baseline may not share their seeds."""
    search = folder.search()
    goal = search.settings.goal
    finished = finished_trials(ranked_by_own_scores(folder.trials()))
    baseline = finished_baseline(finished)
    if baseline is None:
        raise InputError(
            f"'{search.name}' has no finished baseline (trial {BASELINE}) to compare with. "
            f"See `emg-tune status {search.name}`."
        )
    others = [each for each in finished if each is not baseline]
    comparisons = compare([Pairs.of(each.users, baseline.users, goal) for each in others])
    trials = [
        _compared(each, goal, BaselineComparison.of(comparison, [(each.trial.config, baseline.trial.config)]))
        for each, comparison in zip(others, comparisons, strict=True)
    ]
    return SearchComparison(
        name=search.name,
        baseline=_compared(baseline, goal, None),
        trials=trials,
        warnings=[*search_caveats(search, ranked_trials(folder)), _VALIDATION_ONLY],
    )


def _compared(entry: RankedTrial, goal: Objective, comparison: BaselineComparison | None) -> ComparedTrial:
    assert entry.scores is not None
    return ComparedTrial(
        id=entry.trial.id,
        params=entry.trial.params,
        scores=entry.scores,
        interval=entry.interval(goal),
        meets_limits=entry.usability.meets_limits,
        comparison=comparison,
    )
