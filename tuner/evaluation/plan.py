"""A final test: each config, with each seed, trained afresh and scored on the test users."""

from dataclasses import replace
from functools import reduce
from pathlib import Path

from emg.arithmetic import ceil_div
from emg.config import Objective
from emg.evaluation.measurements import Measurements
from emg.evaluation.outcome import Outcome
from emg.files import write_bytes
from emg.training.messages import Report, Scoring, TrialRequest
from tuner.evaluation.strangers import not_strangers
from tuner.store.records import Folder, Tested, TrialRecord
from tuner.trials.plan import Job, Plan

_SHARES_PER_SLOT = 2  # of what is left to score. So shares get ever smaller, and all slots end at about the same time


class FinalTestPlan(Plan):
    """The trainings of a final test. They are numbered by config, within that by seed, and within that by fold.

    A training scores its own test part until a slot is idle. It then waits, while the rest of that part is scored in
    shares. These `scorings` start from its checkpoint, and their results are joined into its record.
    """

    kinds = ("trials", "scorings")

    def __init__(self, folder: Folder) -> None:
        self.test = folder.test()
        super().__init__(folder, self.test)
        self.trials, self._has_idle_slot = self.records["trials"], False
        self._shares: dict[int, list[TrialRecord]] = {}
        """The shares so far of each waiting training, by its id."""
        for share in self.records["scorings"]:
            if share.share_of is not None and self.trials[share.share_of].state == "running":
                self._shares.setdefault(share.share_of, []).append(share)
        self._waiting = [job for job in self._waiting if job.kind == "scorings" or job.record.id not in self._shares]
        for number in list(self._shares):
            self._join_shares(self.trials[number])

    def next_job(self, slots: int) -> Job | None:
        job = super().next_job(slots)
        self._has_idle_slot = job is None
        return job

    def create(self, slots: int) -> Job | None:
        for number, shares in self._shares.items():
            if _is_left_to_share(self.trials[number], shares):
                return self._next_share(self.trials[number], slots)
        number = len(self.trials)
        if number == self.test.trainings:
            return None
        before, fold = divmod(number, self.test.trainings_per_seed)
        index, seed_offset = divmod(before, self.test.seeds)
        tested = self.test.configs[index]
        config = (tested.fold_configs[fold] if tested.fold_configs else tested.config) | {"val_every": 1}
        seed = tested.origin.seed + seed_offset
        return Job("trials", TrialRecord(id=number, config=config, seed=seed, tested_config=index))

    def objective(self, job: Job) -> Objective:
        return self._tested(self._training(job)).objective

    def request_for(self, job: Job) -> TrialRequest:
        training = self._training(job)
        tested, fold = self._tested(training), training.id % self.test.trainings_per_seed
        own = _scoring(job.record) if job.kind == "scorings" else None
        explains = tested.given and job.record.seed == tested.origin.seed
        held_out = tuple(self.test.folds[fold]) if self.test.folds else ()
        return replace(
            super().request_for(job),
            final=True,
            pictures=explains and fold == 0,
            held_out=held_out,
            explains=explains,
            calibrate=tuple(self.test.calibrate),
            not_strangers=tuple(not_strangers(self.test, tested)),
            searched=tuple(self.test.searched.get(tested.origin.search_id or "", ())),
            share=range(own.first, own.stop) if own else None,
        )

    def checkpoint(self, job: Job) -> bytes | None:
        own = super().checkpoint(job)
        if own or job.kind == "trials":
            return own
        trained = self._training(job).checkpoint
        return self.checkpoints.read(trained) if trained else None

    def on_report(self, job: Job, report: Report, seconds: float) -> bool:
        if job.kind == "scorings":
            return self._on_shares_report(job, report, seconds)
        job.record.scoring = scoring = report.scoring
        goes_on = super().on_report(job, report, seconds)
        # A TorchTrainer takes many seconds to start, and its workers divide the sessions among them anyway.
        if scoring and scoring.stop - scoring.done > 1 and self._has_idle_slot and not self.settings.uses_trainer:
            self._shares[job.record.id] = []
            return False
        return goes_on

    def prune_reason(self, job: Job, report: Report) -> str | None:
        is_in_vain = job.kind == "scorings" and _failed(self._shares[self._training(job).id])
        return "another share has failed" if is_in_vain else None

    def keep(self, job: Job, weights: bytes) -> None:
        has_one_model = not (self.test.folds or job.record.config["split"]["per_user"])
        if weights and has_one_model:
            write_bytes(self._model_file(self._training(job)), weights)

    def on_ended(self, job: Job) -> None:
        if job.kind == "scorings":
            self._join_shares(self._training(job))

    def failure(self) -> str | None:
        """Why a given config failed. It is said only once all have ended, so that the others keep their results."""
        ended = [trial for trial in self.trials if trial.state != "running"]
        if len(ended) < self.test.trainings:
            return None
        for trial in ended:
            if trial.state == "failed" and self._tested(trial).given:
                return f"{self._tested(trial).label}: {trial.reason}"
        return None

    def _next_share(self, training: TrialRecord, slots: int) -> Job:
        """The first share includes the portions that the training has scored, whose results are in the checkpoint."""
        whole, shares = _scoring(training), self._shares[training.id]
        first, done = (_scoring(shares[-1]).stop, 0) if shares else (0, whole.done)
        size = done + ceil_div(whole.stop - first - done, _SHARES_PER_SLOT * slots)
        record = TrialRecord(
            id=max((each.id for each in self.records["scorings"]), default=-1) + 1,
            config=training.config,
            seed=training.seed,
            scoring=Scoring(first=first, stop=first + size, done=done),
            share_of=training.id,
        )
        shares.append(record)
        return Job("scorings", record)

    def _on_shares_report(self, job: Job, report: Report, seconds: float) -> bool:
        """Record it, and show the progress of all shares in their training's record."""
        training, own = self._training(job), _scoring(job.record)
        if report.result is not None:
            own.done = own.stop - own.first
        elif report.scoring:
            own.done = report.scoring.done
        training.seconds += seconds
        _scoring(training).done = sum(_scoring(share).done for share in self._shares[training.id])
        self.folder.save_trial(training)
        return super().on_report(job, replace(report, outcome=Outcome()), seconds)  # the training has its validation

    def _join_shares(self, training: TrialRecord) -> None:
        """End a waiting training, if all its shares have ended."""
        job, shares = Job("trials", training), self._shares[training.id]
        if _is_left_to_share(training, shares) or any(share.state == "running" for share in shares):
            return
        del self._shares[training.id]
        training.crashes, training.scoring = training.crashes + sum(share.crashes for share in shares), None
        if failed := _failed(shares):
            self._model_file(training).unlink(missing_ok=True)
            self.on_failure(job, str(failed[0].reason))
        else:
            result = reduce(Measurements.joined, [share.test for share in shares if share.test])
            super().on_report(job, Report({}, 1.0, b"", result=result.model_dump()), 0)
        for share in shares:
            self.folder.remove_trial(share, "scorings")

    def _training(self, job: Job) -> TrialRecord:
        return job.record if job.record.share_of is None else self.trials[job.record.share_of]

    def _model_file(self, training: TrialRecord) -> Path:
        return self.folder.path / "models" / f"{training.id}.pt"

    def _tested(self, trial: TrialRecord) -> Tested:
        return self.test.configs[trial.id // (self.test.seeds * self.test.trainings_per_seed)]


def _scoring(record: TrialRecord) -> Scoring:
    assert record.scoring is not None
    return record.scoring


def _failed(shares: list[TrialRecord]) -> list[TrialRecord]:
    return [share for share in shares if share.state == "failed"]


def _is_left_to_share(training: TrialRecord, shares: list[TrialRecord]) -> bool:
    """Whether some portions are in no share yet, and scoring them would not be in vain."""
    return not shares or (_scoring(shares[-1]).stop < _scoring(training).stop and not _failed(shares))
