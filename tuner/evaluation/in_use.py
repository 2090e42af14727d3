"""How a tested config would behave in use: its scenarios, its measures of control and its background figures."""

from collections.abc import Mapping, Sequence

import numpy as np
from pydantic import BaseModel

from emg.config import SCENARIOS, Config, Objective
from emg.evaluation.control import ControlCounts
from emg.evaluation.measurements import Counts
from emg.evaluation.metrics import balanced_accuracy
from emg.evaluation.outcome import Outcome
from tuner.store.records import Scores, Tested, Usability, UserMetrics, WithScores, mean_of_known

_FALSE_ACTIVATIONS = "false_activations_per_min"


class ScenarioResult(WithScores):
    """The test users' scores in one scenario."""

    scores: Scores
    rest_called_gesture: float | None
    """The users' mean share of rest windows that were decided as a gesture; None without rest."""
    users: dict[str, float]
    """Each user's balanced accuracy, worst first."""


class BackgroundResult(BaseModel):
    """The false activations per minute during the test people's background activity: the mean, and each person's."""

    false_activations_per_min: float
    people: dict[str, float]
    false_events_per_hour: float | None = None
    """The people's mean; None in a test from before events were scored."""


def scenario_results(seeds: Sequence[Outcome], objective: Objective, rest: int | None) -> dict[str, ScenarioResult]:
    """The result of each scenario that was played, with the seeds averaged user by user."""
    results: dict[str, ScenarioResult] = {}
    for name in SCENARIOS:
        users = {user: [seed.scenarios[name][user] for seed in seeds] for user in seeds[0].scenarios.get(name, {})}
        if not users:
            continue
        accuracies = {
            user: float(np.mean([balanced_accuracy(np.array(counts)) for counts in own])) for user, own in users.items()
        }
        errors_at_rest = [mean_of_known(_rest_called_gesture(counts, rest) for counts in own) for own in users.values()]
        results[name] = ScenarioResult(
            scores=Scores.of(accuracies.values(), objective),
            rest_called_gesture=mean_of_known(errors_at_rest),
            users=dict(sorted(accuracies.items(), key=lambda item: item[1])),
        )
    return results


def control_of_user(seeds: Sequence[Outcome], user: str) -> UserMetrics:
    """One user's measures of control, averaged over the seeds. They are None in a test that recorded none."""
    return mean_measures([_all_measures(seed.control.get(user, ControlCounts())) for seed in seeds])


def mean_measures(several: Sequence[Mapping[str, float | None]]) -> UserMetrics:
    """The mean of each measure of control, over those that have it."""
    return {name: mean_of_known(each[name] for each in several) for name in _all_measures(ControlCounts())}


def _all_measures(counts: ControlCounts) -> dict[str, float | None]:
    return counts.measures() | counts.event_measures()


def background_result(seeds: Sequence[Outcome]) -> BackgroundResult | None:
    rates = {
        person: mean_of_known(seed.background[person].measures()[_FALSE_ACTIVATIONS] for seed in seeds)
        for person in seeds[0].background
    }
    people = {person: rate for person, rate in rates.items() if rate is not None}
    mean = mean_of_known(people.values())
    if mean is None:
        return None
    events = mean_of_known(
        counts.event_measures()["false_events_per_hour"] for seed in seeds for counts in seed.background.values()
    )
    return BackgroundResult(false_activations_per_min=mean, people=people, false_events_per_hour=events)


def against_limits(tested: Tested, control: UserMetrics, background: BackgroundResult | None) -> Usability:
    """The figures that limits apply to, judged by the config's limits. All are means, where a search bounds one."""
    rates = [control[_FALSE_ACTIVATIONS], background.false_activations_per_min if background else None]
    # Only these keys, since a stored config may name models that are not installed here.
    timing = {key: value for key, value in tested.config.items() if key in ("window", "smooth_ms", "reject")}
    measured_delay = control["onset_delay_ms"]
    on_events = tested.objective.limits.on_events
    hourly = [control["false_events_per_hour"], background.false_events_per_hour if background else None]
    return Usability(
        false_events_per_min=max((rate / 60 for rate in hourly if on_events and rate is not None), default=None),
        events_in_time=control["events_in_time"] if on_events else None,
        false_activations_per_min=max((rate for rate in rates if rate is not None), default=None),
        delay_ms=Config.model_validate(timing).nominal_delay_ms if measured_delay is None else measured_delay,
    ).judged(tested.objective.limits)


def _rest_called_gesture(counts: Counts, rest: int | None) -> float | None:
    if rest is None or not any(counts[rest]):
        return None
    return 1 - counts[rest][rest] / sum(counts[rest])
