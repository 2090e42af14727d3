"""A search: the baseline and portfolio, the sampled trials, their ensembles, then the confirmation of the best."""

import math
import statistics
from dataclasses import replace
from itertools import chain

from pydantic import ValidationError

from emg.config import SWEEPABLE, Config
from emg.data.store import open_dataset
from emg.training.messages import Report, TrialRequest
from tuner.searching.budget import deadline, end_of_trials, gain_of_more_trials, model_in_turn
from tuner.searching.ensemble import EnsembleMaker, MadeEnsemble, candidates, default_decoders
from tuner.searching.leaderboard import finalists
from tuner.searching.optuna_trials import Database, Translator
from tuner.searching.pruning import PRUNERS, rivals_at, rung_passed
from tuner.searching.study import Study
from tuner.spaces.contrasts import Design
from tuner.spaces.document import Params
from tuner.spaces.portfolio import default_votes, first_points, without_outside
from tuner.spaces.space import Space
from tuner.store.records import BASELINE, Folder, TrialRecord, without_ensembles
from tuner.trials.plan import Job, Plan

_HOPELESS_AFTER = 4
_NEARLY_DONE = 0.9  # of its budget, from where a trial may finish although the time has run out
_TIME_RAN_OUT = "the search's time ran out"


class SearchPlan(Plan):
    """The trainings of a search, and the decisions to prune them."""

    kinds = ("trials", "confirmations")

    def __init__(self, folder: Folder) -> None:
        self._search = search = folder.search()
        super().__init__(folder, search)
        self.trials, self.confirmations = self.records["trials"], self.records["confirmations"]
        ring = open_dataset(search.data.path).description.ring
        self.space = Space.of(search.space, ring, constraints=self.settings.constraints)
        self.study = Study(self.space, self.settings, self.trials)
        self._database = Database(folder.path, search.name, Translator(self.space, self.settings), "")
        self._database.update(self.trials)
        # These come first and bypass the sampler: every point of a grid, or else the baseline and the portfolio.
        is_grid = self.settings.sampler == "grid"
        voters = default_votes(self.settings.ensemble.default, self.space) if without_outside(self.space) else []
        portfolio = [*without_outside(self.space), *chain(*voters), *self.settings.portfolio]
        self.presets = self.space.grid() if is_grid else first_points(portfolio, self.space)
        self._due = [point for point in self.presets if not self.study.is_tried(point)]
        self._never_compared = 1 if is_grid else len(self.presets)
        self._slots, self._ensemble_is_due = 1, self.settings.ensemble.most > 1
        self._may_settle = self.settings.trials is None and search.settled_after is None

    def create(self, slots: int) -> Job | None:
        self._slots = slots
        while self._tried < (self.settings.trials or math.inf) and not (self.trials and self._out_of_time()):
            if self.failure():
                return None
            if self._is_settled() or (params := self._next_params()) is None:
                break
            if job := self._new_trial(params):
                return job
        if any(trial.state == "running" for trial in self.trials):
            return None
        self._add_ensembles()
        return self._new_confirmation() if self.seconds < deadline(self.settings) else None

    def next_job(self, slots: int) -> Job | None:
        job = super().next_job(slots)
        if job and job.kind == "trials":
            self._database.update(self.trials)
        return job

    def request_for(self, job: Job) -> TrialRequest:
        for_ensemble = job.kind == "trials" and self.settings.ensemble.most > 1
        return replace(super().request_for(job), for_ensemble=for_ensemble)

    def prune_reason(self, job: Job, report: Report) -> str | None:
        if job.kind != "trials":
            return None
        trial = job.record
        pruner = PRUNERS.get(self.settings.scheduler)
        is_compared = len(without_ensembles(self.trials[: trial.id])) >= self._never_compared
        if pruner and (rung := self._note_rung(trial, report)) and is_compared:
            ahead = pruner.who_is_ahead(trial, rung, rivals_at(rung, trial, self.trials), self.settings)
            if ahead:
                return f"behind {ahead} at {trial.spent:.0%} of its budget"
        if trial.id != BASELINE and trial.spent < _NEARLY_DONE and self._out_of_time():
            return _TIME_RAN_OUT
        return None

    def end_if_overdue(self) -> bool:
        if self.seconds < deadline(self.settings):
            return False
        running = [Job(kind, each) for kind in self.kinds for each in self.records[kind] if each.state == "running"]
        # Without the baseline there would be nothing to compare with, and perhaps nothing to export.
        if not running or self.trials[BASELINE].state == "running":
            return False
        for job in running:
            self._end(job, "pruned", _TIME_RAN_OUT)
        self._add_ensembles()
        return True

    def on_ended(self, job: Job) -> None:
        if job.kind == "trials":
            self._database.update(self.trials)
            self._drop_needless_predictions()

    def failure(self) -> str | None:
        """Why the search is hopeless: its first few trials have failed, and so has every other that has ended."""
        first = self.trials[:_HOPELESS_AFTER]
        enough = len(first) == min(_HOPELESS_AFTER, self.settings.trials or _HOPELESS_AFTER) or self._out_of_time()
        judged = first + [trial for trial in self.trials if trial.state != "running"]
        if first and enough and all(trial.state == "failed" for trial in judged):
            return f"The first {len(first)} trial(s) all failed. Trial 0: {first[0].reason}"
        return None

    def _note_rung(self, trial: TrialRecord, report: Report) -> str | None:
        """If the trial has just passed a rung, record its value there and return the rung."""
        if report.since is None or trial.summary is None:
            return None
        rung = rung_passed(report.since, trial.spent, self.settings.grace, self.settings.reduction)
        if rung:
            trial.rungs[rung] = trial.summary.objective
            trial.rung_users[rung] = report.outcome.accuracies(self.settings.goal)
            if trial.usability.excess is not None:
                trial.rung_excess[rung] = trial.usability.excess
        return rung

    @property
    def _tried(self) -> int:
        """How many points of the space have been begun."""
        return len(without_ensembles(self.trials))

    def _is_settled(self) -> bool:
        """Whether the rest of the time is unlikely to gain `least_gain`. Once it is, that is recorded."""
        least_gain, models = self.settings.least_gain, self.space.distributions.get("model")
        if not (self._may_settle and least_gain):
            return False
        ended = [trial for trial in self.trials if trial.state != "running"]
        if self._search.settled_after is None and len(ended) >= len(self.presets) + self.settings.startup_trials:
            tried = [trial.params.get("model") for trial in ended]
            if self.settings.share_time and models and any(model not in tried for model in models.values):
                return False
            usual_s = max(statistics.fmean(trial.seconds for trial in ended), 1e-3)
            more = self._seconds_left * self._slots / usual_s
            if 100 * gain_of_more_trials(ended, more, self.settings.goal) < least_gain:
                self._search.settled_after = self._tried
                self.folder.save_header(self._search)
        return self._search.settled_after is not None

    def _next_params(self) -> Params | None:
        """The next trial's parameters, or None if all have been tried, or no model has enough of its time left."""
        while self._due:
            point = self._due.pop(0)
            if not self.trials or self._allows(point):
                return point
        if self.settings.sampler == "grid":
            return None
        models = self.space.distributions.get("model")
        if not (self.settings.share_time and models):
            return self.study.ask(self._allows)
        model = model_in_turn(models.values, self.trials, self._seconds_left)
        return None if model is None else self.study.ask(self._allows, given={"model": model})

    def _allows(self, point: Params) -> bool:
        return not self.space.broken_constraint(point)

    def _new_trial(self, params: Params) -> Job | None:
        number, tree, sweep = len(self.trials), self.space.filled(params), self.space.sweep(params)
        record = TrialRecord(id=number, params=params, config=tree, seed=self.settings.seed, sweep=sweep)
        if number == BASELINE:
            record.variations = self._variations_of_baseline()
        return self._checked(record)

    def _variations_of_baseline(self) -> list[Params]:
        """The sampled settings that need no training. With the memory, playing them would cost as much as training."""
        sampled = [key for key, found in self.space.distributions.items() if key in SWEEPABLE and found.kind != "sweep"]
        if not sampled or Config.model_validate(self.space.tree).memory.enabled:
            return []
        return Design(self.space, sampled).trainings[()].variations

    def _checked(self, record: TrialRecord) -> Job | None:
        """The trial's job. If its values do not go together, it is recorded as failed and None is returned."""
        job = Job("trials", record)
        try:
            record.config = Config.model_validate(record.config).model_dump()
        except ValidationError as error:
            self.trials.append(record)
            self.on_failure(job, f"its values do not go together: {error.errors()[0]['msg']}")
            return None
        return job

    def _add_ensembles(self) -> None:
        """Record the default ensemble, and the one that the scores choose."""
        if not self._ensemble_is_due:
            return
        self._ensemble_is_due = False
        maker = EnsembleMaker(self.checkpoints, self.header)
        for decoders in default_decoders(self.trials, self.space, self.settings.ensemble):
            self._record_ensemble(maker.default(decoders))
        self._record_ensemble(maker.chosen(candidates(self.trials, self.space)))
        self._search.left_out_of_ensembles = list(dict.fromkeys(maker.left_out))
        self.folder.save_header(self._search)

    def _record_ensemble(self, chosen: MadeEnsemble | None) -> None:
        """Record an ensemble as a finished trial, unless there is none or it has been recorded before."""
        numbers = [trial.id for trial in chosen.trials] if chosen else []
        if chosen is None or any(set(trial.ensemble_of) == set(numbers) for trial in self.trials):
            return
        record = TrialRecord(
            id=len(self.trials),
            config=chosen.config.model_dump(),
            seed=self.settings.seed,
            spent=1,
            decision_ms=sum(trial.decision_ms or 0 for trial in chosen.trials),
            ensemble_of=numbers,
            is_default_ensemble=chosen.is_default,
        )
        job = Job("trials", record)
        self.trials.append(record)
        self._note_validation(job, chosen.outcome, {})
        alone = " without outside users" if chosen.trials[0].params.get("outside.share") == 0 else ""
        which = f"the default ensemble{alone}: " if chosen.is_default else ""
        self._end(job, "finished", f"{which}a vote of trials {', '.join(map(str, numbers))}")

    def _drop_needless_predictions(self) -> None:
        decoders = chain(*default_decoders(self.trials, self.space, self.settings.ensemble))
        needed = {
            trial.id for trial in (*decoders, *candidates(self.trials, self.space)) if isinstance(trial, TrialRecord)
        }
        for trial in self.trials:
            if trial.predictions and trial.id not in needed:
                names, trial.predictions = trial.predictions, []
                self.folder.save_trial(trial)
                for name in names:
                    self.checkpoints.remove(name)

    def _new_confirmation(self) -> Job | None:
        """The next finalist and seed. One that the time limit cut off is made again when the search gets more time."""
        made = {(each.repeat_of, each.seed) for each in self.confirmations if each.state != "pruned"}
        for seed in self.settings.confirmation_seeds:
            for trial in finalists(self.trials, self.settings):
                if (trial.id, seed) not in made:
                    config, number = trial.config | {"val_every": 1}, len(self.confirmations)
                    return Job("confirmations", TrialRecord(id=number, config=config, seed=seed, repeat_of=trial.id))
        return None

    @property
    def _seconds_left(self) -> float:
        """The time that is left for trials."""
        return end_of_trials(self.settings, self.trials, self._slots) - self.seconds

    def _out_of_time(self) -> bool:
        return self._seconds_left <= 0
