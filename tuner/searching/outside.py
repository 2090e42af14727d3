"""What a search's outside users gained it: the baseline against the same trial without them."""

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
