"""What a search's outside users gained it: the baseline against the same trial without them."""

from emg.config import Objective
from emg.evaluation.statistics import Pairs, compare, points
from tuner.spaces.document import Params
from tuner.store.records import BASELINE, TrialRecord


def baseline_without_outside(trials: list[TrialRecord]) -> TrialRecord | None:
    """The finished trial that differs from the baseline only in having no outside users, if the baseline has some."""

    def others(params: Params) -> Params:
        return {key: value for key, value in params.items() if not key.startswith("outside.")}

    baseline = next((trial for trial in trials if trial.id == BASELINE), None)
    if baseline is None or not baseline.params.get("outside.share"):
        return None
    without = (trial for trial in trials if trial.params.get("outside.share") == 0 and not trial.is_repeat)
    alike = (trial for trial in without if others(trial.params) == others(baseline.params))
    return next((trial for trial in alike if trial.state == "finished"), None)


def outside_gain(trials: list[TrialRecord], goal: Objective) -> list[str]:
    """A sentence on it, once both trials have finished."""
    without = baseline_without_outside(trials)
    baseline = next((trial for trial in trials if trial.id == BASELINE and trial.state == "finished"), None)
    if without is None or baseline is None:
        return []
    (found,) = compare([Pairs.of(baseline.accuracies, without.accuracies, goal)], intervals=False)
    return [
        f"The outside users change the baseline's objective by {points(found.objective_change)} points against trial "
        f"{without.id}, which has none. {found.better} of {len(baseline.accuracies)} users gain, and the change is "
        f"{'beyond' if found.finding else 'within'} the noise."
    ]
