"""What is recorded of a user who was scored after a calibration. No PyTorch here."""

from typing import Literal

from pydantic import BaseModel

Sessions = Literal["same", "later"]
"""The rest of the session that the repetitions came from, or all later ones together."""
STRANGER = "stranger"


def method_name(kind: Literal["calibrated", "lda"], repetitions: int) -> str:
    return f"{kind}_{repetitions}"


class CalibratedUser(BaseModel):
    accuracies: dict[Sessions, dict[str, dict[str, float]]] = {}
    """Sessions → scenario → `STRANGER` or a `method_name` → balanced accuracy."""
    by_session: dict[str, dict[str, dict[str, float]]] = {}
    """The same for each session by its name, in the order recorded. Records of earlier releases lack it."""
    expected_accuracy: float | None = None
    advised: bool = False
    """These two are the stranger's model's `Advice` after the first session that was scored, in `shuffled`."""
