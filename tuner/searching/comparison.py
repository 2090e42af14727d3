"""Every finished trial of a search against its baseline, on the validation users."""

from pydantic import BaseModel

from emg.config import Objective
from emg.errors import InputError
from tuner.searching.leaderboard import Standing, finished_baseline, own_standings
from tuner.searching.status import search_caveats
from tuner.spaces.document import Params
from tuner.store.records import BASELINE, Folder
from tuner.store.records.scores import Scores, WithScores
from tuner.trials.comparison import BaselineComparison, Contender, compare_with_baselines

_VALIDATION_ONLY = (
    "These are the validation users, on whom each trial's epoch and the best trials were chosen, and one training per "
    "trial. `emg-tune test` gives a verdict on users who chose nothing."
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
    finished = [each for each in own_standings(folder.trials()) if each.trial.state == "finished"]
    baseline = finished_baseline(finished)
    if baseline is None:
        raise InputError(
            f"'{search.name}' has no finished baseline (trial {BASELINE}) to compare with. "
            f"See `emg-tune status {search.name}`."
        )
    others = [each for each in finished if each is not baseline]
    comparisons = compare_with_baselines([(_contender(each, goal), _contender(baseline, goal)) for each in others])
    return SearchComparison(
        name=search.name,
        baseline=_compared(baseline, goal, None),
        trials=[_compared(each, goal, comparison) for each, comparison in zip(others, comparisons, strict=True)],
        warnings=[*search_caveats(search, finished), _VALIDATION_ONLY],
    )


def _contender(standing: Standing, goal: Objective) -> Contender:
    return Contender(standing.trial.config, goal, standing.users)


def _compared(standing: Standing, goal: Objective, comparison: BaselineComparison | None) -> ComparedTrial:
    assert standing.scores is not None
    return ComparedTrial(
        id=standing.trial.id,
        params=standing.trial.params,
        scores=standing.scores,
        interval=standing.interval(goal),
        meets_limits=standing.usability.meets_limits,
        comparison=comparison,
    )
