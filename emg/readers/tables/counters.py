"""Telling counters and times from signal by how their values move.

An index that restarts at equal lengths is taken for a counter that wraps, unless the label changes each time, or the
pieces last two seconds or more and the last is whole.
"""

import numpy as np

_FEWEST_STEPS = 7
_JUDGED_STEPS = 1000
_LONG_CYCLE_STEPS = 10
_REGISTER_PERIODS = (2**8, 2**16, 2**24, 2**32)
_SHORTEST_TRIAL_S = 2.0


def counts(values: np.ndarray) -> bool:
    """Whether a column is a time or a counter, of any period and step."""
    steps = np.diff(values)
    return _rises(steps) or _is_regular(values, steps[steps != 0][:_JUDGED_STEPS])


def restarts(values: np.ndarray, breaks: np.ndarray, is_time: bool, rate_hz: float | None) -> np.ndarray:
    """A mask of the steps at which a time or index starts again. A counter that wraps round has none.

    `breaks` marks the steps at which the label, user, session or repetition changes.
    """
    steps = np.diff(values)
    falls = steps < 0
    if not _rises(steps) or not falls.any() or _wraps(values, falls & ~breaks, is_time, rate_hz):
        return np.zeros(len(steps), bool)
    return falls


def _rises(steps: np.ndarray) -> bool:
    """Whether a column with these differences rises, at least in bursts, and seldom falls."""
    rises, falls = int((steps > 0).sum()), int((steps < 0).sum())
    return rises >= max(_FEWEST_STEPS, len(steps) / 20, 20 * falls)


def _is_regular(values: np.ndarray, changes: np.ndarray) -> bool:
    """Whether nearly every change is one and the same step, modulo a period that spans the values."""
    if len(changes) < _FEWEST_STEPS:
        return False
    smallest = np.abs(changes).min()
    multiples = np.round(changes / smallest, 2)
    ordered, run = np.sort(multiples), int(0.4 * len(multiples))
    if not (ordered[run - 1 :] == ordered[: len(ordered) - run + 1]).any():  # no step is common, as in any signal
        return False
    up, down = (_commonest(side) for side in (multiples[multiples > 0], multiples[multiples < 0]))
    if np.isin(multiples, (up, down)).mean() < 0.8:  # the rest may be lost samples
        return False
    if not up or not down:
        return True
    period, spread = up - down, np.ptp(values) / smallest
    if period >= _LONG_CYCLE_STEPS * min(up, -down):  # it wraps seldom, and samples may be lost just then
        return bool(period > 0.75 * spread)
    # Noise of one bit also has two steps, but they undo each other, and a few of them can fit by chance.
    return bool(up != -down and period > spread and len(changes) >= 2 * _FEWEST_STEPS)


def _commonest(values: np.ndarray) -> float:
    distinct, times = np.unique(values, return_counts=True)
    return float(distinct[times.argmax()]) if len(values) else 0.0


def _wraps(values: np.ndarray, falls: np.ndarray, is_time: bool, rate_hz: float | None) -> bool:
    """Whether a rising column that drops at the steps `falls` is a counter, not the index of several trials."""
    if values.min() == 0 and values.max() + 1 in _REGISTER_PERIODS and (values % 1 == 0).all():
        return True
    if not falls.any():
        return False
    steps = np.diff(values)
    step = np.median(steps[steps > 0])
    periods = step - steps[falls]
    period = periods.max()
    slack = max(3 * step, 0.05 * period)  # samples may be lost just as it wraps
    if min(periods.min(), period) < max(period, np.ptp(values)) - max(slack, min(2 * steps.max(), period / 4)):
        return False
    if values[0] > values.min() + step or any(abs(period - size) <= step / 2 for size in _REGISTER_PERIODS[1:]):
        return True
    # Trials of equal length look just like a counter, but they last seconds, and the last one is whole too.
    is_long = rate_hz is None or len(values) / (falls.sum() + 1) >= _SHORTEST_TRIAL_S * rate_hz
    ends_whole = values[-1] + step - values.min() >= 0.9 * period
    return not (is_time or (is_long and ends_whole))
