"""Calibration: what a few labelled repetitions tell of one wearer, and how later sessions go on from that."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from emg.adaptation.base import Wearer
from emg.adaptation.calibration.placed import PlacedWearer
from emg.adaptation.calibration.templates import Templates
from emg.adaptation.calibration.tracking import Tracker
from emg.config import Calibrating
from emg.signal.preprocessor import Preprocessor


@dataclass(frozen=True)
class Calibration:
    """One wearer's calibration of a model. It adds to whichever kinds of adaptation the model has."""

    placements: list[int]
    """How the band was worn, as each pipeline sees it, in their stored order."""
    templates: Templates | None
    """None if too few gestures were shown to find them again on a turned band."""

    def placed(self, wearer: Wearer, pipeline: int, preprocessor: Preprocessor) -> Wearer:
        """The `wearer` of the pipeline with this number, made to expect the band where it was."""
        placement = self.placements[pipeline]
        return PlacedWearer(wearer, placement, preprocessor) if placement else wearer

    def tracker(self, settings: Calibrating, preprocessor: Preprocessor, rest: int | None, step: int) -> Tracker | None:
        """What follows the templates through a new session, in which one window in `step` is decided."""
        return Tracker(self.templates, settings, preprocessor, rest, step) if self.templates else None

    def state(self) -> dict[str, Any]:
        """The stored form, in plain values."""
        templates = {name: value.tolist() for name, value in vars(self.templates).items()} if self.templates else None
        return {"placements": self.placements, "templates": templates}

    @classmethod
    def restored(cls, state: dict[str, Any]) -> "Calibration":
        arrays = {name: np.array(value) for name, value in (state["templates"] or {}).items()}
        return cls(state["placements"], Templates(**arrays) if arrays else None)
