"""A trial's config, the catalogue of the parts that it can name, and which of its keys matter."""

from emg.config.fields import SCENARIOS, Count, Index, NonNegative, Positive, Scenario, Section, Share, Variant
from emg.config.objective import Limits, Objective
from emg.config.sections import (
    Align,
    Augment,
    Calibrating,
    Loss,
    MemoryConfig,
    Norm,
    Outside,
    Reject,
    SplitConfig,
    Window,
)
from emg.config.trial import REPLACED_WHOLE, SHARED_BY_ENSEMBLE, SWEEPABLE, Config
