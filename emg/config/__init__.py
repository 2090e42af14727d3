"""A trial's config, the catalogue of the parts that it can name, and which of its keys matter."""

from emg.config.fields import (
    SCENARIOS,
    Count,
    Index,
    LossName,
    ModelName,
    NonNegative,
    Number,
    Positive,
    Rate,
    Scenario,
    Section,
    Share,
    Variant,
)
from emg.config.objective import Limits, Objective
from emg.config.sections import Align, Augment, Features, Loss, Memory, Norm, Plateau, Reject, SplitConfig, Step, Window
from emg.config.trial import REPLACED_WHOLE, SHARED_BY_ENSEMBLE, SWEEPABLE, Config

__all__ = [
    "REPLACED_WHOLE",
    "SCENARIOS",
    "SHARED_BY_ENSEMBLE",
    "SWEEPABLE",
    "Align",
    "Augment",
    "Config",
    "Count",
    "Features",
    "Index",
    "Limits",
    "Loss",
    "LossName",
    "Memory",
    "ModelName",
    "NonNegative",
    "Norm",
    "Number",
    "Objective",
    "Plateau",
    "Positive",
    "Rate",
    "Reject",
    "Scenario",
    "Section",
    "Share",
    "SplitConfig",
    "Step",
    "Variant",
    "Window",
]
