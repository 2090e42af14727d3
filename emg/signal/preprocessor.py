"""Preprocessing: the signal steps, the window grid and the features that turn a recording into a model's frames."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from emg.arithmetic import ceil_div
from emg.config import Config
from emg.config.catalogue import MODELS, STEPS
from emg.data.isolation import check_split_by_row
from emg.data.store import DataSet
from emg.data.windows import grid_of
from emg.errors import InputError
from emg.runtime.filtering import Transform
from emg.runtime.windows import Grid, samples_in
from emg.signal.features import feature_names
from emg.signal.filters import Resample
from emg.signal.framing import Framing
from emg.signal.placements import feature_orders
from emg.signal.step import SignalStep

_FIT_SPANS = 200


@dataclass(frozen=True)
class Preprocessor(Framing):
    """The settings that turn samples into frames, with the signal steps that they name."""

    @cached_property
    def _factors(self) -> list[int]:
        """The factor by which each step divides the rate."""
        factors: list[int] = []
        for step in self.steps:
            resamples = issubclass(STEPS.load(step["kind"]), Resample)
            factors.append(_built(step, self.rate_hz / math.prod(factors)).factor if resamples else 1)
        return factors

    @property
    def decimation(self) -> int:
        return math.prod(self._factors)

    def built_steps(self) -> list[SignalStep]:
        """The steps, each built for the rate that the ones before it leave."""
        return [_built(step, self.rate_hz / math.prod(self._factors[:index])) for index, step in enumerate(self.steps)]

    def without_idle_steps(self) -> "Preprocessor":
        """A copy without the resampling that leaves the rate as it is, so that its frames need no file of their own."""
        steps = zip(self.steps, self._factors, strict=True)
        return replace(self, steps=tuple(step for step, factor in steps if factor > 1 or step["kind"] != "resample"))

    def without_features(self) -> "Preprocessor":
        """The preprocessor whose frames are the filtered signal that the features are computed from."""
        return replace(self, features=(), parts=1, part_length=0, part_stride=0)

    def start_filters(self) -> Transform:
        """All steps as one transform, for one recording."""
        transforms = [step.start() for step in self.built_steps()]

        def filtered(samples: np.ndarray) -> np.ndarray:
            for transform in transforms:
                samples = transform(np.asarray(samples, np.float64))
            return np.asarray(samples, np.float32) if transforms else samples

        return filtered

    def fitted(self, data: DataSet, training: np.ndarray) -> "Preprocessor":
        """A copy whose steps have the options that they fit, from a sample of the `training` spans."""
        spans = data.spans[training][["recording", "start", "stop"]]
        sample = spans[:: ceil_div(len(spans), _FIT_SPANS)].tolist()
        resamplers: list[Resample] = []

        def recordings() -> Iterator[np.ndarray]:
            """The sample at the rate of the step that is being fitted."""
            for index, start, stop in sample:
                samples = data.samples(index)[start:stop].astype(float)
                for resampler in resamplers:
                    samples = resampler.start()(samples)
                yield samples

        steps = []
        for options, step in zip(self.steps, self.built_steps(), strict=True):
            steps.append(options | dict(step.fit(recordings())))
            if isinstance(step, Resample):
                resamplers.append(step)
        return replace(self, steps=tuple(steps))


def _built(step: dict[str, Any], rate_hz: float) -> Any:
    return STEPS.load(step["kind"])(rate_hz, **{name: value for name, value in step.items() if name != "kind"})


def preprocessor_for(config: Config, data: DataSet) -> Preprocessor:
    """The preprocessor that `config` describes for `data`, not yet fitted."""
    about = data.description
    ready_made = about.kind == "features"
    takes = {MODELS.load(name).takes for name in config.members}
    if len(takes) > 1:
        raise InputError(f"model: models that vote must take the same input, not {' and '.join(sorted(takes))}.")
    if ready_made and (takes != {"features"} or config.steps):
        raise InputError(
            "model: this data set holds ready-made features, so it needs a model of features, such as "
            "shallow, mlp or lda, and no signal steps."
        )
    check_split_by_row(config, data)
    steps = tuple(step.in_full() for step in config.steps)
    grid = grid_of(config.window, about.rate_hz, ready_made)
    preprocessor = Preprocessor(about.rate_hz, data.channels, *grid, None if ready_made else about.full_scale, steps)
    preprocessor = preprocessor.without_idle_steps()
    rate_hz, window = preprocessor.signal_rate_hz, preprocessor.signal_grid.length
    if preprocessor.decimation > 1 and window < 4:
        raise InputError(
            f"steps: a window of {config.window.length_ms:g} ms is {window} samples once it is resampled to "
            f"{rate_hz:g} Hz; 4 is the least. Raise max_rate_hz."
        )
    if ready_made or takes == {"signal"}:
        return preprocessor

    features = config.features
    if features.part_ms:
        length = samples_in(features.part_ms, rate_hz)
        stride = max(1, samples_in(features.part_stride_ms or features.part_ms, rate_hz))
        parts = int(Grid(length, stride).count_windows(window))
    else:
        parts = features.parts or (4 if takes == {"sequence"} else 1)
        length = stride = window // parts
    if not 4 <= length <= window:
        raise InputError(f"features: a part would hold {length} samples; it needs 4 to {window}, the window.")
    names = feature_names(features.set)
    preprocessor = replace(preprocessor, features=names, parts=parts, part_length=length, part_stride=stride)
    if about.ring and (config.align.enabled or config.augment.rotation or config.split.turned_share):
        for name in names:  # refuses one that has no order
            feature_orders(name, data.channels, length, rate_hz)
    return preprocessor
