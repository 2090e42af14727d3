"""What one training of a final test measured on the test users. No PyTorch here, as a test's driver joins them."""

from typing import Any

import numpy as np
from pydantic import BaseModel, SerializerFunctionWrapHandler, model_serializer

from emg.evaluation.calibrated_user import CalibratedUser
from emg.evaluation.diagnosis import Diagnosis
from emg.evaluation.metrics import balanced_accuracy
from emg.evaluation.outcome import Outcome, StoredConfusions, add_confusions

Counts = list[list[int]]
"""A confusion matrix, with one row per true gesture."""
Points = list[list[float]]
"""The x and y of each window."""


class _Sparse(BaseModel):
    """A record that is stored without the parts that it lacks."""

    @model_serializer(mode="wrap")
    def _without_missing_parts(self, dump: SerializerFunctionWrapHandler) -> Any:
        return {name: part for name, part in dump(self).items() if part is not None}


class Tsne(BaseModel):
    """A t-SNE of some test windows' embeddings, with each window's gesture and user."""

    points: Points
    gestures: list[str]
    users: list[str]


class Pca(BaseModel):
    """The embeddings of the same training windows after several epochs, on two principal components."""

    gestures: list[str]
    epochs: dict[str, Points]


class SessionTimeline(BaseModel):
    """One test session as the model met it. Each list has one entry per time step."""

    user: str
    step_s: float
    amplitudes: list[list[float]]
    """The RMS of each channel; empty for ready-made features."""
    truth: list[int]
    """The true gesture, or -1 where there is no label."""
    decisions: list[int]
    placements: list[int]
    """0 is unrotated, p < channels is a turn by p electrodes, and a larger p is mirrored and turned by p - channels."""


class Pictures(_Sparse):
    """The numbers behind a tested config's pictures. Not every kind of model has all of them."""

    importance: dict[str, dict[str, float]] = {}
    """User → input → the balanced accuracy that is lost when the input is shuffled."""
    tsne: Tsne | None = None
    pca: Pca | None = None
    timeline: SessionTimeline | None = None
    """The worst user's worst session. In records without `diagnoses`, it may be the first session."""
    diagnoses: dict[str, Diagnosis] = {}


class SessionConfusion(BaseModel):
    """One session's confusion matrix in `shuffled`. A user's sessions are numbered in the order recorded."""

    user: str
    name: str
    number: int
    confusion: Counts


class Measurements(_Sparse):
    """The test users' confusion matrices and, for the first seed of a config, its pictures."""

    variants: dict[str, StoredConfusions] = {}
    """Window variant → user → confusion matrix."""
    outcome: Outcome | None = None
    """The scenarios and the counts of control, for the config's own variant. Records of format 1 lack it."""
    pictures: Pictures | None = None
    calibrated: dict[str, CalibratedUser] | None = None
    """The users who were scored after a calibration, if the test asked for that."""
    sessions: list[SessionConfusion] | None = None
    """By their numbers, for the config's own variant. Records of earlier releases lack them."""

    def joined(self, later: "Measurements") -> "Measurements":
        """These with the measurements of other sessions or users added."""
        names = self.variants | later.variants
        variants = {name: add_confusions(self.variants.get(name, {}), later.variants.get(name, {})) for name in names}
        outcome = self.outcome + later.outcome if self.outcome and later.outcome else self.outcome or later.outcome
        pictures, users = later.pictures or self.pictures, outcome.users if outcome else {}
        if self.pictures and later.pictures:
            timelines = filter(None, [self.pictures.timeline, later.pictures.timeline])
            pictures = Pictures(
                importance=self.pictures.importance | later.pictures.importance,
                tsne=later.pictures.tsne or self.pictures.tsne,
                pca=later.pictures.pca or self.pictures.pca,
                diagnoses=self.pictures.diagnoses | later.pictures.diagnoses,
                timeline=min(timelines, key=lambda each: balanced_accuracy(np.array(users[each.user])), default=None),
            )
        return Measurements(
            variants=variants,
            outcome=outcome,
            pictures=pictures,
            calibrated=(self.calibrated or {}) | (later.calibrated or {}) or None,
            sessions=sorted([*(self.sessions or ()), *(later.sessions or ())], key=lambda each: each.number) or None,
        )
