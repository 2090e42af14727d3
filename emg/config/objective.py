"""What a search maximises, and the limits within which it does so."""

from typing import Literal

from emg.config.fields import Index, NonNegative, Positive, Section, Share

ObjectiveKind = Literal["mean_std", "worst", "worst_quarter", "pareto"]
OverScenarios = Literal["shuffled", "mean", "worst"]


class Limits(Section):
    """What a config must stay within to be chosen."""

    false_activations_per_min: NonNegative | None = None
    """The users' mean, at rest or during background activity, whichever is higher."""
    delay_ms: Positive | None = None
    """The users' mean onset delay, or the nominal delay if no recording holds the start of a gesture."""
    false_events_per_min: NonNegative | None = None
    """The people's mean, at rest or during background activity, whichever is higher. A search limits its one-sided 95%
    upper confidence bound, to allow for people whom it has not seen. Some of them will still exceed it.
    """
    events_in_time: Share | None = None
    """The least share of gestures that are recognised within 700 ms, as the users' mean."""

    @property
    def on_events(self) -> bool:
        return self.false_events_per_min is not None or self.events_in_time is not None

    @property
    def enabled(self) -> bool:
        return self != Limits()


class Objective(Section):
    """How the users' balanced accuracies become the one number that is maximised."""

    kind: ObjectiveKind = "mean_std"
    k: NonNegative = 1
    scenarios: OverScenarios = "shuffled"
    """Which accuracy stands for a user: that in `shuffled`, or their mean or their worst over all scenarios."""
    limits: Limits = Limits()
    calibrate: Index = 0
    """Validation scores each user after a calibration with this many repetitions of each gesture."""
