"""A final test: each config, with each seed, trained afresh and scored on the test users."""

from dataclasses import replace

from emg.config import Objective
from emg.files import write_bytes
from emg.training.messages import TrialRequest
from tuner.evaluation.strangers import not_strangers
from tuner.store.records import Folder, Tested, TrialRecord
from tuner.trials.plan import Job, Plan


class FinalTestPlan(Plan):
    """The trainings of a final test. They are numbered by config, within that by seed, and within that by fold."""

    def __init__(self, folder: Folder) -> None:
        self.test = folder.test()
        super().__init__(folder, self.test)
        self.trials = self.records["trials"]

    def create(self, slots: int) -> Job | None:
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
        return self._tested(job.record).objective

    def request_for(self, job: Job) -> TrialRequest:
        tested = self._tested(job.record)
        fold = job.record.id % self.test.trainings_per_seed
        explains = tested.given and job.record.seed == tested.origin.seed
        held_out = tuple(self.test.folds[fold]) if self.test.folds else ()
        return replace(
            super().request_for(job),
            final=True,
            pictures=explains and fold == 0,
            held_out=held_out,
            explains=explains,
            not_strangers=tuple(not_strangers(self.test, tested)),
        )

    def keep(self, job: Job, weights: bytes) -> None:
        if not (self.test.folds or job.record.config["split"]["per_user"]):  # else there is no one model to save
            write_bytes(self.folder.path / "models" / f"{job.record.id}.pt", weights)

    def failure(self) -> str | None:
        """Why a given config failed. It is said only once all have ended, so that the others keep their results."""
        ended = [trial for trial in self.trials if trial.state != "running"]
        if len(ended) < self.test.trainings:
            return None
        for trial in ended:
            if trial.state == "failed" and self._tested(trial).given:
                return f"{self._tested(trial).label}: {trial.reason}"
        return None

    def _tested(self, trial: TrialRecord) -> Tested:
        return self.test.configs[trial.id // (self.test.seeds * self.test.trainings_per_seed)]
