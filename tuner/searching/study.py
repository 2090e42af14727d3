"""The stored Optuna study. Its trial numbers are the search's trial ids."""

import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import optuna
from optuna.samplers import BaseSampler
from optuna.study import StudyDirection
from optuna.trial import TrialState

from emg.training.seeds import derived_seed
from tuner.searching.pruning import projected_scores
from tuner.spaces.distribution import Distribution, label
from tuner.spaces.document import Params
from tuner.spaces.settings import Settings
from tuner.spaces.space import Space
from tuner.store.paths import sqlite_uri
from tuner.store.records import TrialRecord
from tuner.store.records.scores import Scores

FILE_NAME = "optuna.db"
_RANDOM_DRAWS = 500
_STATES = {"finished": TrialState.COMPLETE, "pruned": TrialState.PRUNED, "failed": TrialState.FAIL}


class Study:
    """Proposes each trial's parameters, and keeps Optuna's database in step with the records."""

    def __init__(self, folder: Path, name: str, space: Space, settings: Settings, trials: list[TrialRecord]) -> None:
        """Open the study, and tell it what the records know and it does not. The caller keeps `trials` up to date."""
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        warnings.filterwarnings("ignore", category=optuna.exceptions.ExperimentalWarning)
        self._space, self._settings, self._records = space, settings, trials
        self._pareto = settings.objective == "pareto"
        self._storage = optuna.storages.get_storage(sqlite_uri(folder / FILE_NAME))
        directions = [StudyDirection.MAXIMIZE, StudyDirection.MINIMIZE] if self._pareto else [StudyDirection.MAXIMIZE]
        self._study = optuna.create_study(
            storage=self._storage, study_name=name, directions=directions, load_if_exists=True
        )
        known = self._study.get_trials(deepcopy=False)
        told = {trial.number for trial in known if trial.state.is_finished()}
        self._count, self._exhausted = len(known), False
        for record in trials:
            if record.id >= self._count and not record.ensemble_of:
                self.ask(record.id, record.params)
            if record.state != "running" and record.id not in told:
                self.tell(record)

    def ask(self, number: int, fixed: Params | None, given: Params | None = None) -> Params:
        """The parameters of trial `number`: `fixed`, or the sampler's beside any that are `given`.

        If they were drawn before a crash, it is those.
        """
        seed = derived_seed(self._settings.seed, number)  # per trial, so that a resumed search draws the same
        if fixed is None and self._settings.sampler == "gp":
            fixed = self._gp_proposal(seed, given)
        self._study.sampler = self._holding(given if fixed is None else fixed, self._sampler(seed, fixed is None))
        trial = self._study.ask() if number >= self._count else optuna.Trial(self._study, self._storage_id(number))
        self._count = max(self._count, number + 1)
        return self._space.sample(partial(_suggest, trial))

    def ask_for_new(self, number: int, given: Params | None = None) -> Params | None:
        """The sampler's parameters, or random ones if a trial has had those. None if there seem to be no others."""
        drawn = {key for key, found in self._space.distributions.items() if found.kind != "sweep"}
        tried = [
            {key: value for key, value in record.params.items() if key in drawn}
            for record in self._records
            if not record.ensemble_of
        ]
        if number < self._count or not any(map(self._can_recur, tried)):
            return self.ask(number, None, given)
        seed = derived_seed(self._settings.seed, number)
        new = None if self._exhausted else next((p for p in self._proposals(seed, given) if p not in tried), None)
        self._exhausted = new is None
        return None if new is None else self.ask(number, new)

    def _can_recur(self, params: Params) -> bool:
        distributions = [self._space.distributions[key] for key in params]
        return all(each.listed or each.whole for each in distributions)

    def _proposals(self, seed: int, given: Params | None) -> Iterator[Params]:
        """What the sampler would choose, and then random points. They are drawn in a scratch study, and not stored."""
        if self._settings.sampler == "gp":
            yield self._gp_proposal(seed, given)
        else:
            sampler = self._holding(given, self._sampler(seed, chooses=True))
            scratch = optuna.create_study(directions=self._study.directions, sampler=sampler)
            scratch.add_trials(self._study.get_trials(deepcopy=False))
            yield self._space.sample(partial(_suggest, scratch.ask()))
        at_random = optuna.samplers.RandomSampler(seed)
        for held in (given, None):
            scratch = optuna.create_study(sampler=self._holding(held, at_random))
            for _ in range(_RANDOM_DRAWS):
                yield self._space.sample(partial(_suggest, scratch.ask()))

    def tell(self, record: TrialRecord) -> None:
        """Record how a trial ended.

        TPE ranks pruned trials below all finished ones, by their last rung and then by their value at it. So each
        rung's value is reported with the rung as its step, unless the trials differ in whom they validate first.
        """
        if record.ensemble_of:  # it is no point of the space, and samplers pass over a failed trial
            self._study.add_trial(
                optuna.trial.create_trial(state=TrialState.FAIL, user_attrs={"reason": record.reason})
            )
            self._count += 1
            return
        storage_id = self._storage_id(record.id)
        trial = optuna.Trial(self._study, storage_id)
        if record.reason:
            trial.set_user_attr("reason", record.reason)
        for name, excess in _constraints(record).items():
            if name not in trial.constraints:  # it is there already if the driver died just after setting it
                trial.set_constraint(name, excess)
        if not self._pareto and "split.per_user" not in self._space.distributions:
            for rung, value in record.rungs.items():
                trial.report(value, int(rung))
        if record.state == "pruned" and record.scores is None:
            # `Study.tell` would make the last rung's value, which covers only some users, the value of the trial.
            self._storage.set_trial_state_values(storage_id, TrialState.PRUNED)
        else:
            values = self._values(record.scores) if record.state == "finished" and record.scores else None
            self._study.tell(trial, values, _STATES[record.state])

    def _values(self, scores: Scores) -> list[float]:
        return [scores.mean, scores.std] if self._pareto else [scores.objective]

    def _storage_id(self, number: int) -> int:
        study_id = self._storage.get_study_id_from_name(self._study.study_name)
        return self._storage.get_trial_id_from_study_id_trial_number(study_id, number)

    def _holding(self, values: Params | None, sampler: BaseSampler) -> BaseSampler:
        """`sampler` with some `values` held fixed."""
        if not values:
            return sampler
        distributions = self._space.distributions
        stored = {key: label(value) if distributions[key].listed else value for key, value in values.items()}
        return optuna.samplers.PartialFixedSampler(stored, sampler)

    def _sampler(self, seed: int, chooses: bool) -> BaseSampler:
        if chooses and self._settings.sampler == "tpe":
            startup = self._settings.startup_trials
            return optuna.samplers.TPESampler(seed=seed, n_startup_trials=startup, constant_liar=True)
        return optuna.samplers.RandomSampler(seed)

    def _gp_proposal(self, seed: int, given: Params | None) -> Params:
        """The parameters that a Gaussian process proposes next.

        Optuna's `GPSampler` looks only at complete trials. So it is given a scratch copy of the study, in which pruned
        trials are complete with their projected scores. Those guesses are not stored.
        """
        sampler = optuna.samplers.GPSampler(seed=seed, n_startup_trials=self._settings.startup_trials)
        scratch = optuna.create_study(directions=self._study.directions, sampler=self._holding(given, sampler))
        for record, stored in zip(self._records, self._study.get_trials(deepcopy=False), strict=False):
            copy = partial(optuna.trial.create_trial, params=stored.params, distributions=stored.distributions)
            scores = projected_scores(record, self._records) if record.state == "pruned" else record.scores
            if record.state == "running":
                scratch.add_trial(copy(state=TrialState.RUNNING))
            elif scores and not record.ensemble_of:
                scratch.add_trial(copy(values=self._values(scores), constraints=_constraints(record)))
        return self._space.sample(partial(_suggest, scratch.ask()))


def _constraints(record: TrialRecord) -> dict[str, float]:
    """The search's limits as one of Optuna's constraints, which is met at 0. A pruned trial has its last value."""
    excess = record.usability.excess
    return {} if excess is None else {"excess": excess}


def _suggest(trial: optuna.Trial, key: str, distribution: Distribution) -> Any:
    """One value from Optuna, which knows a choice by its label."""
    if distribution.listed:
        labels = [label(value) for value in distribution.values]
        return distribution.values[labels.index(trial.suggest_categorical(key, labels))]
    low, high = distribution.values
    suggest = trial.suggest_int if distribution.whole else trial.suggest_float
    return suggest(key, low, high, log=distribution.log)
