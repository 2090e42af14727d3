"""What a trial keeps from one epoch to the next, and the layout in which it is stored."""

from dataclasses import dataclass, field, fields

from torch import Tensor

from emg.decoding.pipeline import PipelineState, Weights, packed, unpacked
from emg.evaluation.measurements import Measurements
from emg.evaluation.outcome import Outcome
from emg.files import check_version
from emg.training.loop import TrainerState

FORMAT_VERSION = 3


@dataclass
class FitState:
    """How far the fitting of one member on one fold has come. The field names are the stored keys."""

    trainer: TrainerState | None = None
    """A network's state after its latest epoch."""
    best: float | None = None
    """The highest value of the monitored metric so far. The next three fields belong to that epoch."""
    best_epoch: int | None = None
    best_outcome: Outcome | None = None
    best_weights: Weights | None = None
    embeddings: list[bytes] | None = None
    """Per epoch, the float16 embeddings of the probe windows, if pictures are wanted."""
    reported: bool | None = None
    """Whether a classic model has reported its single epoch."""


@dataclass
class Checkpoint:
    """All that is needed to go on with a trial. The field names are the stored keys."""

    outcomes: list[Outcome]
    """Per combination of swept values and then per variation, what validation found in the finished folds."""
    fold: int = 0
    """The number of finished folds."""
    decoders: list[PipelineState] = field(default_factory=list)
    """The finished decoders of an ensemble in the current fold."""
    members: list[Weights] = field(default_factory=list)
    """The finished members of the current decoder."""
    fit: FitState = field(default_factory=FitState)
    """The member that is being fitted."""
    pipelines: list[PipelineState] = field(default_factory=list)
    """The finished folds' pipelines, which vote in the trial's model."""
    pretrained: PipelineState | None = None
    """The cross-user pipeline that each user's own is fine-tuned from."""
    test: Measurements = field(default_factory=Measurements)
    predictions: list[bytes] = field(default_factory=list)
    """Per finished fold, the packed predictions for its validation users, if they are kept."""
    next_portion: int | None = None
    """Once a final trial is trained: the number of the portion of its test part that is scored next."""
    trained_spans: Tensor | None = None
    """From then on too: the mask of the spans that the last fold trained on."""

    def start_fold(self, fold: int) -> None:
        self.fold, self.decoders = fold, []
        self.start_decoder()

    def finish_training(self) -> None:
        """Of the last fit, only the embeddings are still needed, for the pictures."""
        embeddings = self.fit.embeddings
        self.start_fold(self.fold + 1)
        self.fit.embeddings = embeddings

    def start_decoder(self) -> None:
        self.members, self.fit = [], FitState()

    def to_bytes(self) -> bytes:
        fit = _fields_with_values(self.fit)
        if self.fit.best_outcome:
            fit["best_outcome"] = self.fit.best_outcome.model_dump()
        nested = {"outcomes": [each.model_dump() for each in self.outcomes], "fit": fit, "test": self.test.model_dump()}
        return packed({"format_version": FORMAT_VERSION} | _fields_with_values(self) | nested)

    @classmethod
    def from_bytes(cls, content: bytes) -> "Checkpoint":
        stored = unpacked(content)
        version = stored.pop("format_version", None)
        check_version("The trial's checkpoint", "checkpoint", version, FORMAT_VERSION)
        fit = stored["fit"]
        if version == 1:  # it kept only the confusion matrices of `shuffled`
            stored["outcomes"] = [{"scenarios": {"shuffled": users}} for users in stored.pop("users")]
            if "best_users" in fit:
                fit["best_outcome"] = {"scenarios": {"shuffled": fit.pop("best_users")}}
        if "best_outcome" in fit:
            fit["best_outcome"] = Outcome(**fit["best_outcome"])
        outcomes = [Outcome(**each) for each in stored["outcomes"]]
        return cls(**stored | {"outcomes": outcomes, "fit": FitState(**fit), "test": Measurements(**stored["test"])})


def _fields_with_values(record: FitState | Checkpoint) -> dict[str, object]:
    """Like `asdict`, but without the fields that are None, and without copying every tensor."""
    values = {each.name: getattr(record, each.name) for each in fields(record)}
    return {name: value for name, value in values.items() if value is not None}
