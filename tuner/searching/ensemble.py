"""A search's ensembles: the trials that may be in them, and the config and outcome of those that are chosen."""

from dataclasses import dataclass

from emg.config import SHARED_BY_ENSEMBLE, Config
from emg.evaluation.outcome import Outcome
from emg.evaluation.predictions import Predictions, same_windows, unpacked_predictions, vote
from tuner.searching.ensemble_choice import choose_members
from tuner.searching.leaderboard import ranked_by_own_scores
from tuner.spaces.config_file import differences
from tuner.spaces.distribution import label
from tuner.spaces.document import Params, flattened
from tuner.spaces.portfolio import first_points
from tuner.spaces.settings import Ensemble
from tuner.spaces.space import Space, overlap
from tuner.store.checkpoints import Checkpoints
from tuner.store.records import Header, TrialRecord

_BEST = 6
WithPredictions = list[tuple[TrialRecord, list[Predictions]]]


@dataclass(frozen=True)
class ChosenEnsemble:
    """Trials that vote, as one config, with what training that config would find on the validation users."""

    trials: list[TrialRecord]
    config: Config
    outcome: Outcome
    is_default: bool


def candidates(trials: list[TrialRecord], space: Space) -> list[TrialRecord]:
    """The best trials, and the best with each value of each choice, as those make other mistakes. Best first."""
    choices = [key for key, found in space.distributions.items() if found.kind == "choice"]
    found: list[TrialRecord] = []
    represented: set[tuple[str, str]] = set()
    for trial in (each.trial for each in ranked_by_own_scores(trials) if each.trial.predictions):
        values = {(key, label(trial.params[key])) for key in choices if key in trial.params}
        if len(found) < _BEST or values - represented:
            found.append(trial)
            represented |= values
    return found


def default_members(trials: list[TrialRecord], space: Space, ensemble: Ensemble) -> list[TrialRecord]:
    """The baseline and the trials at the points of `ensemble.default`, in that order: those that have finished."""
    finished = [trial for trial in trials if trial.state == "finished" and trial.predictions]
    points = first_points(ensemble.default, space) if ensemble.default else []
    at_points = (next((trial for trial in finished if trial.params == point), None) for point in points)
    return [trial for trial in at_points if trial]


def default_ensemble(named: list[TrialRecord], checkpoints: Checkpoints, search: Header) -> ChosenEnsemble | None:
    """The ensemble of the first of the `named` trials that fit the limits. No score has a say in it."""
    limits, members = search.settings.ensemble, WithPredictions()
    for trial, predictions in _able_to_vote(named, checkpoints):
        cost_ms = sum(each.decision_ms or 0 for each in (trial, *(member for member, _ in members)))
        if not members or (len(members) < limits.most and cost_ms <= limits.decision_ms):
            members.append((trial, predictions))
    return _ensemble_of(members, search, is_default=True)


def choose_ensemble(ranked: list[TrialRecord], checkpoints: Checkpoints, search: Header) -> ChosenEnsemble | None:
    """The ensemble of some of the `ranked` candidates, unless one alone promises to do as well on other users."""
    able = _able_to_vote(ranked, checkpoints)
    if len(able) < 2:
        return None
    costs_ms = [trial.decision_ms or 0 for trial, _ in able]
    positions = choose_members([own for _, own in able], costs_ms, search.settings.goal, search.settings.ensemble)
    return _ensemble_of([able[position] for position in positions], search, is_default=False)


def _ensemble_of(members: WithPredictions, search: Header, is_default: bool) -> ChosenEnsemble | None:
    if len(members) < 2:
        return None
    trials = [trial for trial, _ in members]
    first, *others = (trial.unswept_config for trial in trials)
    entries = [differences(other.model_dump(), first.model_dump()) for other in others]
    sessions = vote([predictions for _, predictions in members])
    outcome = sum((session.outcome(first.reject, search.data.rest) for session in sessions), Outcome())
    return ChosenEnsemble(trials, first.updated({"ensemble": entries}), outcome, is_default)


def _able_to_vote(ranked: list[TrialRecord], checkpoints: Checkpoints) -> WithPredictions:
    """The trials that can vote together with the first one, and their predictions."""
    able = WithPredictions()
    for trial in ranked:
        config, folds = trial.unswept_config, [checkpoints.read(name) for name in trial.predictions]
        # A hold time reaches back into windows whose predictions are not kept.
        if config.ensemble or config.reject.hold_ms or config.split.pretrain_epochs or not all(folds):
            continue
        own = [session for fold in folds if fold for session in unpacked_predictions(fold)]
        if not able or (_shared(trial) == _shared(able[0][0]) and same_windows(own, able[0][1])):
            able.append((trial, own))
    return able


def _shared(trial: TrialRecord) -> Params:
    values = flattened(trial.unswept_config.model_dump())
    return {key: value for key, value in values.items() if any(overlap(key, shared) for shared in SHARED_BY_ENSEMBLE)}
