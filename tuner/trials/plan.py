"""What the runner asks of a search or a test, and the bookkeeping that the two share. No Ray here."""

import time
from dataclasses import dataclass

import numpy as np

from emg.config import Config, Objective
from emg.evaluation.measurements import Measurements
from emg.evaluation.metrics import user_metrics
from emg.evaluation.outcome import Outcome
from emg.training.messages import Report, TrialRequest
from tuner.formatting.words import percent
from tuner.spaces.document import Params
from tuner.store.checkpoints import Checkpoints
from tuner.store.records import Folder, Header, Scores, TrialRecord, TrialState, Usability

_HEARTBEAT_S = 2


@dataclass(frozen=True, eq=False)
class Job:
    """One training that the runner is to carry out."""

    kind: str
    """`trials`, `confirmations` or `scorings`, which is also the subfolder that holds its record."""
    record: TrialRecord

    @property
    def name(self) -> str:
        return f"{self.kind}-{self.record.id}"


class Plan:
    """The trainings of a search or a test: which is due next, and what each has reported.

    A checkpoint is written before the record that names it, and removed after the one that drops it.
    So wherever the driver dies, the records describe a state that can be resumed.
    """

    kinds: tuple[str, ...] = ("trials",)

    def __init__(self, folder: Folder, header: Header) -> None:
        self.folder, self.header, self.settings = folder, header, header.settings
        self.checkpoints = Checkpoints(folder, header)
        self.records = {kind: Folder(folder.path).trials(kind) for kind in self.kinds}
        jobs = [Job(kind, record) for kind, records in self.records.items() for record in records]
        self.checkpoints.keep_only({name for job in jobs for name in (job.record.checkpoint, *job.record.predictions)})
        self._waiting = [job for job in jobs if job.record.state == "running"]
        self._beat = time.time()

    def create(self, slots: int) -> Job | None:
        """A new job, if one is due now. `slots` is how many run at once."""
        raise NotImplementedError

    def objective(self, job: Job) -> Objective:
        return self.settings.goal

    def request_for(self, job: Job) -> TrialRequest:
        record, config = job.record, Config.model_validate(job.record.config)
        objective, held_out = self.objective(job), tuple(self.header.data.held_out)
        return TrialRequest(
            config, record.seed, objective, record.sweep, variations=record.variations, held_out=held_out
        )

    def prune_reason(self, job: Job, report: Report) -> str | None:
        return None

    def on_ended(self, job: Job) -> None:
        """Called once the job's last record is on disk."""

    def end_if_overdue(self) -> bool:
        """If the time is up, end the running jobs' records and return True. The runner then drops the jobs."""
        return False

    def failure(self) -> str | None:
        """Why the whole work has failed, if it has."""
        return None

    def next_job(self, slots: int) -> Job | None:
        if self._waiting:
            return self._waiting.pop(0)
        job = self.create(slots)
        if job:
            self.records[job.kind].append(job.record)
            self.folder.save_trial(job.record, job.kind)
        return job

    def checkpoint(self, job: Job) -> bytes | None:
        """The checkpoint that the job goes on from. If that is lost it starts again, to the same result."""
        content = self.checkpoints.read(job.record.checkpoint) if job.record.checkpoint else None
        if content is None:
            job.record.epochs, job.record.spent = [], 0
        return content

    def on_report(self, job: Job, report: Report, seconds: float) -> bool:
        """Record an epoch; returns whether the job goes on."""
        record = job.record
        record.seconds, record.spent = record.seconds + seconds, report.spent
        if report.metrics:
            record.epochs.append(report.metrics | {"time": time.time()})
        if report.users:
            self._note_validation(job, report.outcome, report.swept)
        if report.result is not None:
            record.test = Measurements.model_validate(report.result) if report.result else None
            record.sweep_points, record.variation_points = report.sweep_points, report.variation_points
            record.params |= report.swept
            record.config = Config.model_validate(record.config).updated(report.swept).model_dump()
            self._keep_predictions(job, report)
            self._end(job, "finished", None, self.keep(job, report.checkpoint))
        elif reason := self.prune_reason(job, report):
            self._end(job, "pruned", reason)
        else:
            self._save(job, report.checkpoint)
        return record.state == "running"

    def keep(self, job: Job, weights: bytes) -> bytes | None:
        """What stays of a finished job among the checkpoints."""
        return weights if job.kind == "trials" else None

    def on_failure(self, job: Job, reason: str) -> None:
        self._end(job, "failed", reason)

    def on_crash(self, job: Job, reason: str) -> None:
        """Try a job again whose process or node was lost, up to `retries` times."""
        job.record.crashes += 1
        if job.record.crashes > self.settings.retries:
            self.on_failure(job, f"crashed {job.record.crashes} times; the last time: {reason}")
        else:
            self.folder.save_trial(job.record, job.kind)
            self._waiting.append(job)

    def heartbeat(self, note: str | None = None, force: bool = False) -> None:
        """Keep the time spent on disk, so that a time budget holds across a restart."""
        now = time.time()
        if force or now - self._beat > _HEARTBEAT_S:
            self.header.seconds, self.header.reason, self._beat = self.seconds, note, now
            self.folder.save_header(self.header)

    @property
    def seconds(self) -> float:
        return self.header.seconds + time.time() - self._beat

    def count_from(self, moment: float) -> None:
        """Charge the time since `moment`, when the command was given, to the budget."""
        self._beat = moment

    def _keep_predictions(self, job: Job, report: Report) -> None:
        job.record.predictions = [f"{job.name}-predictions-{fold}.npz" for fold in range(len(report.predictions))]
        for name, content in zip(job.record.predictions, report.predictions, strict=True):
            self.checkpoints.write(name, content)

    def _note_validation(self, job: Job, outcome: Outcome, swept: Params) -> None:
        record, goal = job.record, self.objective(job)
        accuracies = outcome.accuracies(goal)
        record.summary = Scores.of(accuracies.values(), goal)
        record.scenario_accuracies = {} if goal.scenarios == "shuffled" else accuracies
        record.usability = Usability.of(outcome, goal, Config.model_validate(record.config).updated(swept))
        record.users = {
            user: user_metrics(np.array(counts), self.header.data.rest)
            | (outcome.control[user].measures() if user in outcome.control else {})
            for user, counts in outcome.users.items()
        }

    def _end(self, job: Job, state: TrialState, reason: str | None, checkpoint: bytes | None = None) -> None:
        job.record.state, job.record.reason, job.record.ended = state, reason, time.time()
        self._save(job, checkpoint)
        self.on_ended(job)
        scores = ", ".join(f"{name} {percent(value)}" for name, value in job.record.summary or ())
        outcome = reason or (scores and f"in validation, {scores}")
        print(f"{time.strftime('%Y-%m-%d %H:%M:%S')} {job.name} {state}{outcome and f': {outcome}'}", flush=True)

    def _save(self, job: Job, checkpoint: bytes | None) -> None:
        record, previous = job.record, job.record.checkpoint
        record.checkpoint = None
        if checkpoint:
            record.checkpoint = f"{job.name}-{'best' if record.ended else time.time_ns()}.pt"
            self.checkpoints.write(record.checkpoint, checkpoint)
        self.folder.save_trial(record, job.kind)
        if previous:
            self.checkpoints.remove(previous)
