"""A time column must match the rate within 2%, or 10% if it is uneven. An even one that names its unit gives it."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from emg.readers.base import RATE_TOLERANCE
from emg.readers.tables.headers import units_per_second

UNIX_TIME = 9e8
"""Any later time is a date after 1998, and no count of samples."""

_ANY_UNIT = (1, 1e3, 1e6, 1e9)
_TYPICAL_HZ = 600  # of the rates that differ by factors of 1,000, an EMG device has the one nearest to this
_EVEN_TOLERANCE = 0.02  # a device's oscillator drifts, but 500 Hz is not 512
_UNEVEN_TOLERANCE = 0.1  # a computer that stamps samples as they arrive is late by turns, and loses some
_TIME_OF_DAY = re.compile(r"(\d\d?):(\d\d):(\d\d)(?:[.,](\d+))?(?![:\d])")


@dataclass(frozen=True)
class Clock:
    """The pace of a time column."""

    title: str
    steps: tuple[float, ...]
    """Estimates of the time between samples, the best first. An even clock has one."""
    units_per_second: tuple[float, ...]
    """The units that the column may be in."""
    precision: float
    """The share by which rounding or jitter may have shifted the estimates."""

    @classmethod
    def of(cls, title: str, name: str | None, times: np.ndarray) -> "Clock | None":
        """Measure `times`, leaving out restarts and pauses. None if there are too few of them."""
        steps = np.diff(times[np.isfinite(times)])
        steps = steps[steps >= 0]
        if np.count_nonzero(steps) < 3:
            return None
        tick = np.median(steps[steps > 0])
        unbroken = steps[steps <= max(50 * steps.mean(), 5 * tick)]
        elapsed, samples = np.append(0, unbroken.cumsum()), np.arange(len(unbroken) + 1)
        estimates = [np.polyfit(samples, elapsed, 1)[0]]
        jitter = np.ptp(elapsed - samples * estimates[0])
        if jitter > 1.1 * tick:  # more than rounding explains: samples were lost, or came in bursts
            usual = steps[np.abs(steps - tick) <= 0.2 * tick]
            estimates = [*([usual.mean()] if len(usual) > 0.6 * len(steps) else []), steps.mean(), *estimates]
        unit = units_per_second(name)
        precision = min(0.5, float(jitter / unbroken.sum()))
        return cls(title, tuple(map(float, estimates)), (unit,) if unit else _ANY_UNIT, precision)

    @property
    def is_even(self) -> bool:
        return len(self.steps) == 1

    @property
    def is_exact(self) -> bool:
        """Whether it gives the rate as well as a header would."""
        return self.is_even and self.precision < RATE_TOLERANCE / 2

    def rate_hz(self, likely: Iterable[float] = ()) -> float:
        """The rate: one of `likely`, or else a whole number, if the times are not precise enough to rule that out."""
        rates = [units / self.steps[0] for units in self.units_per_second]
        rate = min(rates, key=lambda rate: abs(math.log(rate / _TYPICAL_HZ)))
        nearest = sorted(likely, key=lambda other: abs(other - rate))[:1]
        fitting = (other for other in (*nearest, round(rate)) if abs(other / rate - 1) <= self.precision + 1e-6)
        return float(next(fitting, round(rate, 3)))

    def agrees_with(self, rate_hz: float) -> bool:
        tolerance = self.precision + (_EVEN_TOLERANCE if self.is_even else _UNEVEN_TOLERANCE)
        rates = (units / step for units in self.units_per_second for step in self.steps)
        return any(abs(math.log(rate / rate_hz)) <= tolerance for rate in rates)


def seconds_of_day(cells: Iterable[object]) -> np.ndarray:
    """The times in cells such as `2024-05-01 12:00:01.250`; NaN where there is none."""
    found = (_TIME_OF_DAY.search(str(cell)) for cell in cells)
    return np.array(
        [3600 * int(at[1]) + 60 * int(at[2]) + float(f"{at[3]}.{at[4] or 0}") if at else np.nan for at in found]
    )
