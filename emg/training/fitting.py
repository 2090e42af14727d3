"""Fitting one model on one fold, an epoch at a time, keeping its best epoch."""

from collections.abc import Iterator

import numpy as np

from emg.config import Config
from emg.data.windows import Windows
from emg.decoding.pipeline import Member, member_state, restore_member
from emg.models.classic import Classic
from emg.training.checkpoint import FitState
from emg.training.pretraining import pretrained_weights
from emg.training.session_loop import trainer_for
from emg.training.validation import Validation, ValidationResult

_PROBE_WINDOWS = 300


class Fit:
    """The fitting of one member on one fold. It updates `state` in place, and can go on from it after any epoch."""

    def __init__(
        self,
        validation: Validation,
        member: Member,
        config: Config,
        seed: int,
        state: FitState,
    ) -> None:
        self.validation, self.fold_data, self.member, self.config = validation, validation.fold_data, member, config
        self.seed, self.state = seed, state
        self.ramp = 0.0
        """The share of the epochs during which a loss term still ramps up."""
        self.best_result: ValidationResult | None = None
        """The result of the best epoch, unless that was before a restart."""

    @property
    def progress(self) -> float:
        """The share of the epochs that is done. A classic model is done at once."""
        return self.state.trainer["epoch"] / self.config.epochs if self.state.trainer else 1

    def epochs(self, keep_embeddings: bool = False) -> Iterator[dict[str, float]]:
        """Yield each epoch's metrics, and leave the member with its best epoch's weights."""
        config, state, member = self.config, self.state, self.member
        if isinstance(member, Classic):
            member.fit(*self.fold_data.training.examples(config, self.seed, member.precomputed), self.seed)
            metrics = self._validate(1)
            if not state.reported:  # it is fitted again on resuming, which is cheaper than storing it
                state.reported = True
                yield metrics
            return

        if self.fold_data.training.outside and config.outside.pretrain_windows and not state.trainer:
            restore_member(member, pretrained_weights(member, self.fold_data))
        trainer = trainer_for(member, self.fold_data.training, config, self.fold_data.context, self.seed)
        self.ramp = trainer.loss.ramp
        if state.trainer:
            trainer.restore(state.trainer)
        while trainer.epoch < config.epochs and not self._out_of_patience(trainer.epoch):
            loss = trainer.train_epoch()
            metrics = self._validate(trainer.epoch) | {"train_loss": loss}
            trainer.schedule.end_epoch(metrics.get("val_loss", loss))  # a refit has no validation part
            if state.best_epoch == trainer.epoch:
                state.best_weights = member_state(member)
            if keep_embeddings:
                state.embeddings = [*(state.embeddings or []), self._embedding()]
            state.trainer = trainer.state()
            yield metrics
        if state.best_weights:
            restore_member(member, state.best_weights)

    def _validate(self, epoch: int) -> dict[str, float]:
        """The validation metrics after `epoch`, which becomes the best epoch if it improves the monitored one."""
        if self.fold_data.fold.val is None:
            return {}
        (result,) = self.validation.scores([self.member], [self.fold_data.config.in_training])
        metrics = result.outcome.summary(self.validation.objective) | {"val_loss": result.mean_loss}
        monitored = metrics["objective"] if self.config.monitor == "objective" else -metrics["val_loss"]
        if self.state.best is None or monitored > self.state.best:
            self.state.best, self.state.best_epoch = monitored, epoch
            self.state.best_outcome = result.outcome
            self.best_result = result
        return metrics

    def _out_of_patience(self, epoch: int) -> bool:
        if self.config.patience is None or self.state.best_epoch is None:
            return False
        return epoch - max(self.state.best_epoch, self.ramp * self.config.epochs) >= self.config.patience

    def _embedding(self) -> bytes:
        training, pipeline = self.fold_data.training, self.fold_data.pipeline
        pipeline.members = [self.member]
        return pipeline.embeddings(training.inputs(*probe_windows(training.windows))).astype(np.float16).tobytes()


def probe_windows(training: Windows) -> tuple[np.ndarray, np.ndarray]:
    """The training windows whose embeddings are followed from epoch to epoch."""
    return training.sample(_PROBE_WINDOWS)
