"""A search: the baseline and portfolio, the sampled trials, their ensembles, then the confirmation of the best."""

import math
import statistics
import time
from dataclasses import replace
from itertools import chain

from pydantic import ValidationError

from emg.config import SWEEPABLE, Config
from emg.data.store import open_dataset
from emg.errors import InputError
from emg.evaluation.outcome import Outcome
from emg.own_code import modules_named
from emg.training.messages import COSTS, Report, TrialRequest
from tuner.formatting.control import figures_text
from tuner.searching.budget import TIME_RAN_OUT, deadline, end_of_trials, gain_of_more_trials, model_in_turn
from tuner.searching.earlier_trials import bring_up_to_date, place_in
from tuner.searching.ensemble import EnsembleMaker, MadeEnsemble, candidates, default_decoders
from tuner.searching.leaderboard import finalists
from tuner.searching.optuna_trials import Database, Translator
from tuner.searching.pruning import PRUNERS, rivals_at, rung_passed
from tuner.searching.steering import BY_THE_USER, INVALID
from tuner.searching.study import Study
from tuner.spaces.config_file import complete
from tuner.spaces.contrasts import Design
from tuner.spaces.document import Params
from tuner.spaces.portfolio import default_votes, first_points, without_outside
from tuner.store.kept_code import keep_code
from tuner.store.records import BASELINE, Folder, TrialRecord, within_budget, without_ensembles
from tuner.trials.plan import Job, Plan

_HOPELESS_AFTER = 4
_MOST_RULED_OUT = 50  # in a row, after which the limits are taken to allow no further config
_NEARLY_DONE = 0.9  # of its budget, from where a trial may finish although the time has run out


class SearchPlan(Plan):
    """The trainings of a search, and the decisions to prune them."""

    kinds = ("trials", "confirmations")

    def __init__(self, folder: Folder) -> None:
        self._search = search = folder.search()
        super().__init__(folder, search)
        self.trials, self.confirmations = self.records["trials"], self.records["confirmations"]
        search.data.ring = open_dataset(search.data.path).description.ring  # older records do not say
        self.space = search.searched_space
        bring_up_to_date(folder, search, self.records)
        search.code |= keep_code(folder, {*search.code, *modules_named([search.space, search.data.prepared])})
        self.study = Study(self.space, self.settings, self.trials)
        self._restart_those_of_older_code()
        changes = len(search.revisions) + sum(trial.restarts for trial in self.trials)
        self._database = Database(folder.path, search.name, Translator(self.space, self.settings), changes)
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
        if self.trials and (queued := self.folder.queued(self.trials)):
            return self._added_trial(queued[0])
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
        if job is None:
            return None
        if not job.record.checkpoint and (code := self._code_of(job.record)):
            job.record.code = code
            self.folder.save_header(self._search)
            self.folder.save_trial(job.record, job.kind)
        self._database.update(self.trials)
        return job

    def request_for(self, job: Job) -> TrialRequest:
        for_ensemble = job.kind == "trials" and self.settings.ensemble.most > 1
        cost_first = job.kind == "trials" and bool(self.settings.limits.on_cost) and job.record.id != BASELINE
        return replace(super().request_for(job), for_ensemble=for_ensemble, cost_first=cost_first)

    def on_report(self, job: Job, report: Report, seconds: float) -> bool:
        for key in COSTS:
            setattr(job.record, key, getattr(report, key))
        job.record.judge(self.settings.limits)
        return super().on_report(job, report, seconds)

    def prune_reason(self, job: Job, report: Report) -> str | None:
        if job.kind != "trials":
            return None
        trial = job.record
        if self.folder.prune_file(trial).exists():
            return BY_THE_USER
        if trial.usability.cost_excess and trial.id != BASELINE and not (trial.epochs or trial.spent):
            trial.ruled_out = True
            return f"ruled out before training, with at least {figures_text(trial.costs)}"
        pruner = PRUNERS.get(self.settings.scheduler)
        if pruner and (rung := self._note_rung(trial, report)) and self._is_compared(trial):
            ahead = pruner(trial, rung, rivals_at(rung, trial, self.trials), self.settings)
            if ahead:
                return f"behind {ahead} at {trial.spent:.0%} of its budget"
        if trial.id != BASELINE and not trial.is_requested and trial.spent < _NEARLY_DONE and self._out_of_time():
            return TIME_RAN_OUT
        return None

    def end_if_overdue(self) -> bool:
        if self.seconds < deadline(self.settings):
            return False
        running = [Job(kind, each) for kind in self.kinds for each in self.records[kind] if each.state == "running"]
        # Without the baseline there would be nothing to compare with, and perhaps nothing to export.
        if not running or self.trials[BASELINE].state == "running" or any(job.record.is_requested for job in running):
            return False
        for job in running:
            self._end(job, "pruned", TIME_RAN_OUT)
        self._add_ensembles()
        return True

    def on_ended(self, job: Job) -> None:
        if job.kind == "trials":
            self._database.update(self.trials)
            self._drop_needless_predictions()

    def failure(self) -> str | None:
        """Why the search is hopeless: its first few trials have failed, and so has every other that has ended.

        An edit of the space or of the user's code gives it as many trials again.
        """
        if any(trial.state not in ("running", "failed") and not trial.ruled_out for trial in self.trials):
            return None
        trials, search = within_budget(self.trials), self._search
        first = [
            each for each in trials if each.revision == len(search.revisions) and not each.has_older_code(search.code)
        ]
        if len(trials) >= (self.settings.trials or math.inf) or self._out_of_time():
            first = first or trials
        elif len(first) < _HOPELESS_AFTER:
            return None
        first = first[:_HOPELESS_AFTER]
        if first and all(trial.state == "failed" for trial in first):
            return f"The first {len(first)} trial(s) all failed. Trial {first[0].id}: {first[0].reason}"
        return None

    def _is_compared(self, trial: TrialRecord) -> bool:
        """Whether a pruner may stop the trial. It spares the baseline, the portfolio and what the user has added."""
        is_early = len(without_ensembles(self.trials[: trial.id])) < self._never_compared
        return not (is_early or trial.added or self.study.point_of(trial) in self.presets[: self._never_compared])

    def _note_validation(self, job: Job, outcome: Outcome, swept: Params) -> None:
        super()._note_validation(job, outcome, swept)
        job.record.judge(self.settings.limits)

    def _code_of(self, record: TrialRecord) -> dict[str, str]:
        """The digests of the user's modules that the training needs, as they were when this driver first met them."""
        if not modules_named(record.config):
            return {}
        try:
            modules = modules_named(complete(Config.model_validate(record.config)))
        except (InputError, ValidationError):  # the training will fail, and say why
            modules = modules_named(record.config)
        known = self._search.code
        known |= keep_code(self.folder, set(modules) - known.keys())
        return {module: known[module] for module in modules if module in known}

    def _restart_those_of_older_code(self) -> None:
        """A training that went on from its checkpoint with other code would be the result of neither."""
        for job in self._waiting:
            if job.record.has_older_code(self._search.code):
                job.record.restart()
                self.folder.save_trial(job.record, job.kind)

    def _added_trial(self, queued: TrialRecord) -> Job:
        now = {"id": len(self.trials), "started": time.time(), "revision": len(self._search.revisions)}
        record = queued.model_copy(update=now, deep=True)
        if queued.revision != record.revision:
            place_in(self.space, record)
        self._ensemble_is_due = self.settings.ensemble.most > 1
        return Job("trials", record)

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
        """How many of `search.trials` have been begun."""
        return len(within_budget(self.trials))

    def _is_settled(self) -> bool:
        """Whether the rest of the time is unlikely to gain `least_gain`. Once it is, that is recorded."""
        least_gain, models = self.settings.least_gain, self.space.distributions.get("model")
        if not (self._may_settle and least_gain):
            return False
        ended = [trial for trial in self.trials if trial.state != "running" and not trial.ruled_out]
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
        latest = [
            each for each in self.trials if each.state != "running" and each.revision == len(self._search.revisions)
        ]
        is_hopeless = sum(each.ruled_out for each in latest[-_MOST_RULED_OUT:]) == _MOST_RULED_OUT
        if self.settings.sampler == "grid" or is_hopeless:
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
        record.revision = len(self._search.revisions)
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
            self.on_failure(job, f"{INVALID}: {error.errors()[0]['msg']}")
            return None
        return job

    def _add_ensembles(self) -> None:
        """Record the default ensemble, and the one that the scores choose."""
        if not self._ensemble_is_due:
            return
        self._ensemble_is_due = False
        maker = EnsembleMaker(self.checkpoints, self._search)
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
            revision=len(self._search.revisions),
            code={module: digest for trial in chosen.trials for module, digest in trial.code.items()},
            ensemble_of=numbers,
            is_default_ensemble=chosen.is_default,
        )
        for key in COSTS:
            if all(key in trial.costs for trial in chosen.trials):
                setattr(record, key, sum(trial.costs[key] for trial in chosen.trials))
        job = Job("trials", record)
        self.trials.append(record)
        self._note_validation(job, chosen.outcome, {})
        alone = " without outside users" if chosen.trials[0].params.get("outside.share") == 0 else ""
        which = f"the default ensemble{alone}: " if chosen.is_default else ""
        self._end(job, "finished", f"{which}a vote of trials {', '.join(map(str, numbers))}")

    def _drop_needless_predictions(self) -> None:
        """Those of a trial that an edit has put outside the space stay, since the edit may be undone."""
        decoders = chain(*default_decoders(self.trials, self.space, self.settings.ensemble))
        needed = {
            trial.id for trial in (*decoders, *candidates(self.trials, self.space)) if isinstance(trial, TrialRecord)
        }
        for trial in self.trials:
            if trial.predictions and trial.may_vote and trial.id not in needed:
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
