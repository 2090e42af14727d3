"""A search's ensembles: the trials that may be in them, and the config and outcome of those that are chosen."""

from dataclasses import dataclass

from emg.config import SHARED_BY_ENSEMBLE, Config
from emg.evaluation.outcome import Outcome
from emg.evaluation.predictions import Predictions, same_windows, unpacked_predictions, vote
from tuner.searching.ensemble_choice import choose_decoders
from tuner.searching.leaderboard import ranked_by_own_scores
from tuner.spaces.config_file import differences
from tuner.spaces.distribution import label
from tuner.spaces.document import Params, flattened
from tuner.spaces.portfolio import default_votes
from tuner.spaces.settings import EnsembleSettings
from tuner.spaces.space import Space, overlap
from tuner.store.checkpoints import Checkpoints
from tuner.store.records import Search, TrialRecord

_BEST = 6


@dataclass(frozen=True)
class MadeEnsemble:
    """Trials that vote, as one config, with what training that config would find on the validation users."""

    trials: list[TrialRecord]
    config: Config
    outcome: Outcome
    is_default: bool


def candidates(trials: list[TrialRecord], space: Space) -> list[TrialRecord]:
    """The best trials, and the best with each value of each choice, as those make other mistakes. Best first."""
    trials = [trial for trial in trials if trial.may_vote]
    choices = [key for key, found in space.distributions.items() if found.kind == "choice" and not found.inner]
    found: list[TrialRecord] = []
    represented: set[tuple[str, str]] = set()
    for trial in (each.trial for each in ranked_by_own_scores(trials) if each.trial.predictions):
        values = {(key, label(trial.params[key])) for key in choices if key in trial.params}
        if len(found) < _BEST or values - represented:
            found.append(trial)
            represented |= values
    return found


def default_decoders(
    trials: list[TrialRecord], space: Space, ensemble: EnsembleSettings
) -> list[list[TrialRecord | Params]]:
    """The trials of each default ensemble. A point stands for itself until it is tried."""

    def is_at(trial: TrialRecord, point: Params) -> bool:
        return trial.stands_for_its_point and all(item in trial.params.items() for item in point.items())

    return [
        [next((trial for trial in trials if is_at(trial, point)), point) for point in points]
        for points in default_votes(ensemble.default, space)
    ]


class EnsembleMaker:
    """Makes ensembles of a search's trials from their stored predictions."""

    def __init__(self, checkpoints: Checkpoints, search: Search) -> None:
        self._checkpoints, self._search, self._limits = checkpoints, search, search.settings.ensemble
        self._predictions: dict[int, list[Predictions]] = {}
        self.left_out: list[str] = []
        """A sentence on each trial that would have voted but does not."""

    def default(self, named: list[TrialRecord | Params]) -> MadeEnsemble | None:
        """The ensemble of the first of the `named` trials that fit the limits. No score has a say in it."""
        decoders: list[TrialRecord] = []
        for trial in named:
            if not isinstance(trial, TrialRecord):
                self.left_out.append("The default ensemble lacks a model, as the search ended before it was tried.")
            elif why := self._why_unable(trial, decoders) or self._why_too_many([*decoders, trial]):
                self.left_out.append(f"Trial {trial.id} is left out of the default ensemble: {why}.")
            else:
                decoders.append(trial)
        return self._ensemble_of(decoders, is_default=True)

    def chosen(self, ranked: list[TrialRecord]) -> MadeEnsemble | None:
        """The ensemble of some of the `ranked` candidates, unless one alone promises to do as well on other users."""
        able: list[TrialRecord] = []
        for trial in ranked:
            if not self._why_unable(trial, able):
                able.append(trial)
        if len(able) < 2:
            return None
        predictions, costs_ms = [self._predictions[each.id] for each in able], [each.decision_ms or 0 for each in able]
        positions = choose_decoders(predictions, costs_ms, self._search.settings.goal, self._limits)
        if sum(sorted(costs_ms)[-self._limits.most :]) > self._limits.decision_ms:
            at_no_cost = choose_decoders(predictions, [0] * len(able), self._search.settings.goal, self._limits)
            why = self._why_too_many([able[position] for position in at_no_cost])
            if why and (lost := [str(able[position].id) for position in at_no_cost if position not in positions]):
                self.left_out.append(f"The chosen ensemble goes without trial(s) {', '.join(lost)}: {why}.")
        return self._ensemble_of([able[position] for position in positions], is_default=False)

    def _why_unable(self, trial: TrialRecord, decoders: list[TrialRecord]) -> str | None:
        """Why the trial cannot vote with the `decoders`. If it can, its predictions have been read."""
        if trial.state != "finished":
            return f"it did not finish ({trial.reason})"
        if trial.has_older_code(self._search.code):
            return "it ran with older code"
        config = trial.unswept_config
        # A hold time reaches back into windows whose predictions are not kept.
        if config.ensemble or config.reject.hold_ms or config.split.pretrain_epochs:
            return "it has a hold time, pretraining or an ensemble of its own"
        folds = [self._checkpoints.read(name) for name in trial.predictions]
        if not (folds and all(folds)):
            return "its predictions are lost"
        own = [session for fold in folds if fold for session in unpacked_predictions(fold)]
        for first in decoders[:1]:
            if _shared(trial) != _shared(first) or not same_windows(own, self._predictions[first.id]):
                return f"its windows, smoothing or rejection differ from those of trial {first.id}"
        self._predictions[trial.id] = own
        return None

    def _why_too_many(self, decoders: list[TrialRecord]) -> str | None:
        cost_ms, limits = sum(trial.decision_ms or 0 for trial in decoders), self._limits
        if len(decoders) > limits.most:
            return f"search.ensemble.most is {limits.most}"
        if len(decoders) > 1 and cost_ms > limits.decision_ms:
            return f"a decision would cost {cost_ms:.3g} ms, and search.ensemble.decision_ms is {limits.decision_ms:g}"
        return None

    def _ensemble_of(self, decoders: list[TrialRecord], is_default: bool) -> MadeEnsemble | None:
        if len(decoders) < 2:
            return None
        first, *others = (trial.unswept_config for trial in decoders)
        entries = [differences(other.model_dump(), first.model_dump()) for other in others]
        sessions = vote([self._predictions[trial.id] for trial in decoders])
        rest, with_events = self._search.data.rest, self._search.settings.limits.on_events
        outcome = sum((session.outcome(first.reject, rest, with_events) for session in sessions), Outcome())
        return MadeEnsemble(decoders, first.updated({"ensemble": entries}), outcome, is_default)


def _shared(trial: TrialRecord) -> Params:
    values = flattened(trial.unswept_config.model_dump())
    return {key: value for key, value in values.items() if any(overlap(key, shared) for shared in SHARED_BY_ENSEMBLE)}
