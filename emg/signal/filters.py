"""Butterworth and mains filters, causal or zero-phase, and resampling."""

import math
from collections.abc import Iterable
from typing import Annotated, Literal

import numpy as np
import scipy  # its slow submodules load on first use
from pydantic import Field

from emg.config import Positive
from emg.errors import InputError
from emg.signal.cascade import Cascade
from emg.signal.step import SignalStep, Transform

_MAINS_PROMINENCE = 4.0  # the line's power over the median of the 10 Hz on either side


class SectionFilter(SignalStep):
    """A step that runs the second-order `sections` that its subclass designs."""

    sections: np.ndarray | None = None

    def check_edge(self, name: str, hz: float) -> None:
        if hz >= self.rate_hz / 2:
            raise InputError(
                f"{name} is {hz:g} Hz, but a signal sampled at {self.rate_hz:g} Hz holds nothing from "
                f"{self.rate_hz / 2:g} Hz (Nyquist) up. Choose a lower frequency."
            )

    def cascade(self) -> Cascade:
        return Cascade(self.sections, self.causal)

    def start(self) -> Transform:
        return self.cascade().start()


class Butterworth(SectionFilter):
    """A filter that passes what lies above `low_hz` and below `high_hz`; either may be left out."""

    def __init__(
        self,
        rate_hz: float,
        *,
        low_hz: Positive | None = None,
        high_hz: Positive | None = None,
        order: Annotated[int, Field(ge=1, le=16)] = 4,
        zero_phase: bool = False,
    ) -> None:
        super().__init__(rate_hz)
        self.causal = not zero_phase
        edges = {name: hz for name, hz in (("low_hz", low_hz), ("high_hz", high_hz)) if hz is not None}
        for name, hz in edges.items():
            self.check_edge(name, hz)
        if not edges or (low_hz and high_hz and low_hz >= high_hz):
            raise InputError("a Butterworth filter needs low_hz, high_hz or both, with low_hz the lower.")
        kind = "bandpass" if len(edges) == 2 else "highpass" if low_hz else "lowpass"
        self.sections = scipy.signal.butter(order, np.squeeze(list(edges.values())), kind, fs=rate_hz, output="sos")


class Notch(SectionFilter):
    """A filter that removes mains hum. With `auto`, it takes 50 or 60 Hz where the training spectrum shows it."""

    def __init__(
        self,
        rate_hz: float,
        *,
        mains_hz: Positive | Literal["auto"] | None = "auto",
        quality: Positive = 30,
        zero_phase: bool = False,
    ) -> None:
        super().__init__(rate_hz)
        self.causal, self.automatic = not zero_phase, mains_hz == "auto"
        if isinstance(mains_hz, int | float):
            self.check_edge("mains_hz", mains_hz)
            self.sections = scipy.signal.tf2sos(*scipy.signal.iirnotch(mains_hz, quality, fs=rate_hz))

    def fit(self, recordings: Iterable[np.ndarray]) -> dict[str, float | None]:
        if not self.automatic:
            return {}
        second = round(self.rate_hz)
        hz = np.fft.rfftfreq(second, 1 / self.rate_hz)
        power = np.full(len(hz), 1e-30)
        for samples in recordings:
            if len(samples) >= second:
                spectrum = scipy.signal.welch(samples, self.rate_hz, nperseg=second, axis=0)[1].mean(1)
                power += spectrum / (spectrum.sum() + 1e-30)
        prominence = {
            mains: power[np.abs(hz - mains).argmin()] / np.median(power[np.abs(hz - mains) <= 10])
            for mains in (50, 60)
            if mains < self.rate_hz / 2
        }
        found = [mains for mains, ratio in prominence.items() if ratio > _MAINS_PROMINENCE]
        return {"mains_hz": max(found, key=prominence.__getitem__, default=None)}


class Resample(SectionFilter):
    """A causal step that divides the rate by the least whole factor that brings it to `max_rate_hz` or below.

    A Chebyshev filter of order 8 first cuts above 0.4 times the new rate, with about three samples' delay. Later steps
    use the new rate. Windows, labels and decisions keep the recording's times, so trials stay comparable.
    """

    def __init__(self, rate_hz: float, *, max_rate_hz: Positive = 500) -> None:
        super().__init__(rate_hz)
        self.factor = max(1, math.ceil(round(rate_hz / max_rate_hz, 6)))

    def cascade(self) -> Cascade:
        if self.factor > 1 and self.sections is None:  # the filter of `scipy.signal.decimate`
            self.sections = scipy.signal.cheby1(8, 0.05, 0.8 / self.factor, output="sos")
        return Cascade(self.sections, factor=self.factor)
