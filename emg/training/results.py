"""What the final test of a trial finds. This module avoids PyTorch, since a test's driver joins results."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from emg.evaluation.calibrated_user import CalibratedUser
from emg.evaluation.metrics import balanced_accuracy
from emg.evaluation.outcome import Outcome, StoredConfusions, add_confusions

if TYPE_CHECKING:
    from emg.evaluation.inspection import EmbeddingPath, Importance, Neighbourhoods, Timeline


@dataclass(frozen=True)
class Pictures:
    """The numbers behind a tested model's pictures. The field names are the stored keys."""

    importance: "Importance"
    tsne: "Neighbourhoods | None" = None
    pca: "EmbeddingPath | None" = None
    timeline: "Timeline | None" = None
    diagnoses: dict[str, dict[str, Any]] = field(default_factory=dict)
    """Each test user's `Diagnosis`, in stored form."""


@dataclass(frozen=True)
class TestResult:
    """The scores on the test part; empty for a trial that is not final."""

    variants: dict[str, StoredConfusions] = field(default_factory=dict)
    """The test users' confusion matrices per window variant."""
    pictures: Pictures | None = None
    outcome: Outcome = field(default_factory=Outcome)
    """The scenarios, the measures of control and the background, under the config's own variant."""
    calibrated: dict[str, CalibratedUser] = field(default_factory=dict)
    """The users who were scored after a calibration, each of them all at once."""

    def joined(self, later: "TestResult") -> "TestResult":
        """This result with that of other sessions or users added."""
        names = self.variants | later.variants
        variants = {name: add_confusions(self.variants.get(name, {}), later.variants.get(name, {})) for name in names}
        pictures, outcome = later.pictures or self.pictures, self.outcome + later.outcome
        if self.pictures and later.pictures:
            timelines = filter(None, [self.pictures.timeline, later.pictures.timeline])
            pictures = Pictures(
                importance=self.pictures.importance | later.pictures.importance,
                tsne=later.pictures.tsne or self.pictures.tsne,
                pca=later.pictures.pca or self.pictures.pca,
                diagnoses=self.pictures.diagnoses | later.pictures.diagnoses,
                timeline=min(timelines, key=lambda each: _accuracy(outcome.users[each["user"]]), default=None),
            )
        return TestResult(variants, pictures, outcome, self.calibrated | later.calibrated)

    def to_dict(self) -> dict[str, object]:
        """The stored form, which leaves out what is absent."""
        stored: dict[str, object] = {"variants": self.variants} if self.variants else {}
        if self.outcome.users or self.outcome.background:
            stored["outcome"] = self.outcome.model_dump()
        if self.pictures:
            stored["pictures"] = {name: value for name, value in vars(self.pictures).items() if value is not None}
        if self.calibrated:
            stored["calibrated"] = {user: own.model_dump() for user, own in self.calibrated.items()}
        return stored

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "TestResult":
        pictures = Pictures(**stored["pictures"]) if "pictures" in stored else None
        calibrated = {user: CalibratedUser(**own) for user, own in stored.get("calibrated", {}).items()}
        return cls(stored.get("variants", {}), pictures, Outcome(**stored.get("outcome", {})), calibrated)


def _accuracy(counts: list[list[int]]) -> float:
    return balanced_accuracy(np.array(counts))
