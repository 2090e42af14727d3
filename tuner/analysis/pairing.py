"""One search or test against another, on the users whom both scored."""

from dataclasses import dataclass
from itertools import product

from pydantic import BaseModel

from emg.config import Objective
from emg.data.names import canonical, natural
from emg.data.people import Roster, is_one_cohort
from emg.errors import InputError
from emg.evaluation.statistics import Comparison, Pairs, compare
from tuner.evaluation.results import results_of
from tuner.evaluation.strangers import recorded_rosters
from tuner.searching.leaderboard import ranked_trials, winner
from tuner.spaces.document import ConfigTree
from tuner.store.records import Data, Folder, Scores, WithScores, accuracies_of
from tuner.trials.caveats import caveats

_CHOSEN_ON_THEM = (
    "A search's scores are those of its validation users, who chose its winner and so flatter it. Testing both configs "
    "gives a fair verdict."
)


class Side(WithScores):
    """A search's winner or a test's first config, with its scores on the common users."""

    name: str
    config: str
    scores: Scores
    users: dict[str, float]


class PairComparison(BaseModel):
    """What `compare A B` reports. The change is the first's minus the second's."""

    first: Side
    second: Side
    changes: dict[str, float]
    """The change in each user's balanced accuracy, lowest first."""
    comparison: Comparison
    verdict: str
    warnings: list[str]


@dataclass(frozen=True)
class _Scored:
    label: str
    config: ConfigTree
    objective: Objective
    accuracies: dict[str, float]
    """Each user's balanced accuracy in `shuffled`, which is the one scenario that everything is scored in."""
    warnings: list[str]


def compare_pair(first: Folder, second: Folder) -> PairComparison:
    """Compare two folders' configs by the first one's objective."""
    names, own, other = (first.path.name, second.path.name), _scored(first), _scored(second)
    data = first.header().data, second.header().data
    if not _same_people(*data):
        raise InputError(
            f"'{names[0]}' is of {data[0].label} and '{names[1]}' of {data[1].label}, which are not known to hold the "
            "same people. Test both configs on one data set."
        )
    spelt = {canonical(user): accuracy for user, accuracy in other.accuracies.items()}
    users = sorted((user for user in own.accuracies if canonical(user) in spelt), key=natural)
    if not users:
        raise InputError(
            f"'{names[0]}' and '{names[1]}' scored no user in common. Compare two searches, two tests, or a test "
            "with --folds."
        )
    ours, theirs = {user: own.accuracies[user] for user in users}, {user: spelt[canonical(user)] for user in users}
    (comparison,) = compare([Pairs.of(ours, theirs, own.objective)])
    warnings = [*own.warnings, *other.warnings]
    for folder, scored in ((first, own), (second, other)):
        warnings += caveats(folder.header(), scored.config, len(users))
    if (own.objective.kind, own.objective.k) != (other.objective.kind, other.objective.k):
        warnings.append(f"Their objectives differ, and both are judged by that of '{names[0]}'.")
    if data[0].fingerprint != data[1].fingerprint:
        warnings.append("Their data sets or splits differ, so the change need not come from the configs.")
    return PairComparison(
        first=Side(name=names[0], config=own.label, scores=Scores.of(ours.values(), own.objective), users=ours),
        second=Side(name=names[1], config=other.label, scores=Scores.of(theirs.values(), own.objective), users=theirs),
        changes=dict(sorted(((user, ours[user] - theirs[user]) for user in users), key=lambda each: each[1])),
        comparison=comparison,
        verdict=f"{names[0]} {comparison.verdict.replace('the baseline', names[1], 1)}.",
        warnings=list(dict.fromkeys(warnings)),
    )


def _scored(folder: Folder) -> _Scored:
    name = folder.path.name
    if folder.is_test:
        result = next((each for each in results_of(folder) if each.given), None)
        if result is None:
            raise InputError(f"The test '{name}' has no finished config to compare.")
        tested = folder.test().configs[result.index]
        flattered = [f"Some users of '{name}' guided its config's search."] if result.guided_search else []
        return _Scored(result.label, tested.config, tested.objective, result.users, flattered)
    best = winner(ranked_trials(folder))
    if best is None:
        raise InputError(f"'{name}' has no finished trial to compare. See `emg-tune status {name}`.")
    accuracies, goal = accuracies_of(best.trial.users), folder.search().settings.goal
    return _Scored(f"trial {best.trial.id}", best.trial.config, goal, accuracies, [_CHOSEN_ON_THEM])


def _same_people(first: Data, second: Data) -> bool:
    """Whether an id means one person in both. In two cohorts, `3` is two people."""
    if first.fingerprint == second.fingerprint:
        return True
    ours, theirs = recorded_rosters(first), recorded_rosters(second)
    if not (_has_marks(ours) and _has_marks(theirs)):  # an early release's record, whose data set has changed since
        return first.path == second.path
    # Outside users come last, and are never scored.
    own_cohorts = (rosters[: len(data.cohorts) or 1] for rosters, data in ((ours, first), (theirs, second)))
    return any(is_one_cohort(*pair) for pair in product(*own_cohorts))


def _has_marks(rosters: list[Roster]) -> bool:
    return any(marks for roster in rosters for marks in roster.values())
