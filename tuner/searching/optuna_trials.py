"""A search's records as Optuna's trials: in memory for the sampler, and in `optuna.db` for other programs to read."""

import sqlite3
from contextlib import closing
from pathlib import Path
from typing import Any

import optuna
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial, TrialState

from tuner.spaces.distribution import Distribution, label
from tuner.spaces.document import Params
from tuner.spaces.settings import Settings
from tuner.spaces.space import Space
from tuner.store.paths import sqlite_uri
from tuner.store.records import Scores, TrialRecord

FILE_NAME = "optuna.db"
_LOCK_WAIT_S = 0.2
_STATES = {
    "running": TrialState.RUNNING,
    "finished": TrialState.COMPLETE,
    "pruned": TrialState.PRUNED,
    "failed": TrialState.FAIL,
}


class Translator:
    """Puts one search's trials in Optuna's terms. Optuna knows a choice by its label."""

    def __init__(self, space: Space, settings: Settings) -> None:
        self._space, self._pareto = space, settings.objective == "pareto"
        self.directions = [StudyDirection.MAXIMIZE]
        if self._pareto:
            self.directions.append(StudyDirection.MINIMIZE)

    def params(self, values: Params) -> tuple[dict[str, Any], dict[str, BaseDistribution]]:
        """Those of `values` that the space could have drawn, and their distributions."""
        draws = {
            name: draw
            for key, found in self._space.distributions.items()
            if key in values and found.kind != "sweep"
            for name, draw in found.draws_for(key, values[key]).items()
        }
        params = {name: label(value) if found.listed else value for name, (found, value) in draws.items()}
        return params, {name: _distribution(found) for name, (found, _) in draws.items()}

    def trial(self, record: TrialRecord, guess: Scores | None = None) -> FrozenTrial:
        """The record as a trial. With a `guess` at its scores, it counts as complete.

        TPE ranks pruned trials below all finished ones, by their last rung and then by their value at it. So each
        rung's value is reported with the rung as its step, unless the trials differ in whom they validate first.
        """
        params, distributions = self.params(record.params)
        # An ensemble is no point of the space, and samplers pass over a failed trial.
        state = TrialState.FAIL if record.ensemble_of else TrialState.COMPLETE if guess else _STATES[record.state]
        has_rungs = state.is_finished() and not self._pareto and "split.per_user" not in self._space.distributions
        rungs = {int(rung): value for rung, value in record.rungs.items()} if has_rungs else {}
        scores, values, excess = guess or record.scores, None, record.usability.excess
        if scores and state == TrialState.COMPLETE:
            values = [scores.mean, scores.std] if self._pareto else [scores.objective]
        elif scores and state == TrialState.PRUNED and rungs:
            values = [rungs[max(rungs)]]
        return optuna.trial.create_trial(
            state=state,
            values=values,
            params=params,
            distributions=distributions,
            intermediate_values=rungs,
            user_attrs={"reason": record.reason} if record.reason else {},
            # The search's limits are one constraint, which is met at 0.
            constraints={"excess": excess} if excess is not None and state.is_finished() else None,
        )


class StudyOfRecords:
    """An Optuna study that is kept in step with records."""

    def __init__(self, storage: optuna.storages.BaseStorage, name: str, translator: Translator) -> None:
        self._storage, self._translator = storage, translator
        self.study = optuna.create_study(
            storage=storage, study_name=name, directions=translator.directions, load_if_exists=True
        )
        self._study_id = storage.get_study_id_from_name(name)
        known = self.study.get_trials(deepcopy=False)
        self.known = {trial.number for trial in known}
        """The ids of the records that it has."""
        self.running = {trial.number: trial.number for trial in known if not trial.state.is_finished()}
        """Optuna's number for each of those that it has not seen end."""

    def update(self, records: list[TrialRecord]) -> list[FrozenTrial]:
        """Add what is new in the records. Return the trials that it knew as running, and that have ended."""
        ended = []
        for record in records:
            if record.id not in self.known:
                stored = self._storage.create_new_trial(self._study_id, self._translator.trial(record))
                self.known.add(record.id)
                if record.state == "running":
                    self.running[record.id] = self._storage.get_trial_number_from_id(stored)
            elif record.id in self.running and record.state != "running":
                ended.append(self._end(self.running.pop(record.id), self._translator.trial(record)))
        return ended

    def _end(self, number: int, trial: FrozenTrial) -> FrozenTrial:
        storage = self._storage
        stored = storage.get_trial_id_from_study_id_trial_number(self._study_id, number)
        for step, value in trial.intermediate_values.items():
            storage.set_trial_intermediate_value(stored, step, value)
        for name, value in trial.user_attrs.items():
            storage.set_trial_user_attr(stored, name, value)
        for name, value in trial.system_attrs.items():
            storage.set_trial_system_attr(stored, name, value)
        storage.set_trial_state_values(stored, trial.state, trial.values)
        return storage.get_trial(stored)


class Database:
    """`optuna.db`, whose trial numbers are the search's trial ids. It is only a mirror, so it never stops a search."""

    def __init__(self, folder: Path, name: str, translator: Translator, edition: int) -> None:
        """A file of another `edition` is written anew, since Optuna changes neither a choice nor an ended trial."""
        self._path, self._name, self._translator, self._edition = folder / FILE_NAME, name, translator, edition
        self._stored: StudyOfRecords | None = None

    def update(self, records: list[TrialRecord]) -> None:
        """Write what the file lacks. While another program holds it, that is left for the next call."""
        try:
            if self._is_held():
                print(f"{FILE_NAME} is behind the records, as another program holds it.", flush=True)
                return
            self._stored = self._stored or self._opened(len(records))
            self._stored.update(records)
        except Exception as error:  # whatever Optuna or SQLite raises
            print(f"{FILE_NAME} is behind the records: {type(error).__name__}: {error}".splitlines()[0], flush=True)
            self._stored = None

    def _is_held(self) -> bool:
        with closing(sqlite3.connect(self._path, timeout=_LOCK_WAIT_S)) as connection:
            try:
                connection.execute("BEGIN EXCLUSIVE")
            except sqlite3.DatabaseError as error:
                return error.sqlite_errorname == "SQLITE_BUSY"
        return False

    def _opened(self, count: int) -> StudyOfRecords:
        try:
            stored = self._connected()
            if stored.study.user_attrs.get("edition", 0) == self._edition and len(stored.known) <= count:
                return stored
        except Exception as error:
            print(f"{FILE_NAME} is written anew, after {type(error).__name__}.", flush=True)
        self._path.unlink(missing_ok=True)
        stored = self._connected()
        stored.study.set_user_attr("edition", self._edition)
        return stored

    def _connected(self) -> StudyOfRecords:
        storage = optuna.storages.RDBStorage(sqlite_uri(self._path), {"connect_args": {"timeout": _LOCK_WAIT_S}})
        return StudyOfRecords(storage, self._name, self._translator)


def suggested(trial: optuna.Trial, key: str, found: Distribution) -> Any:
    """One value of a plain choice or range, from Optuna."""
    if found.listed:
        labels = [label(value) for value in found.values]
        return found.values[labels.index(trial.suggest_categorical(key, labels))]
    low, high = found.values
    if found.whole:
        return trial.suggest_int(key, low, high, step=int(found.step or 1), log=found.log)
    return found.nearest(trial.suggest_float(key, low, high, step=found.step, log=found.log))


def _distribution(found: Distribution) -> BaseDistribution:
    if found.listed:
        return CategoricalDistribution([label(value) for value in found.values])
    low, high = found.values
    if found.whole:
        return IntDistribution(low, high, found.log, int(found.step or 1))
    return FloatDistribution(low, high, found.log, found.step)
