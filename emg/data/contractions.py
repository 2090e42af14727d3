"""Finding where a contraction starts and ends, in trials that begin and end with rest."""

from itertools import pairwise

import numpy as np
import scipy  # its slow submodules load on first use

_DRIFT_S, _SMOOTHING_S = 0.05, 0.15
_SHORTEST_S = 0.3  # of a contraction; one wild sample, once smoothed, lasts less
_QUIET, _STRONG = 0.05, 0.9  # quantiles of a trial's level
_LEAST_CONTRAST = 1.8
_THRESHOLD = 0.5  # of the way from quiet to strong, on a logarithmic scale
_DEEPEST = 30  # a level further below the strong one counts as this far, so that silence sets no threshold
_RESTING, _PAUSE_S = 0.3, 0.5  # a pause between contractions is this weak, and this long; a dip within a hold is not
_LIKE_LENGTH = 0.4  # of the longest contraction; a shorter one is a twitch, or the hand's return


def level(signal: np.ndarray, rate_hz: float) -> np.ndarray:
    """The strength of `signal` (time, channels) around each sample: its root mean square, without offset or drift."""
    values = signal.astype(np.float64).clip(*np.quantile(signal, [0.002, 0.998], axis=0))  # against wild samples
    values -= scipy.ndimage.uniform_filter1d(values, max(3, round(_DRIFT_S * rate_hz)), axis=0)
    power = scipy.ndimage.uniform_filter1d(np.square(values).mean(1), max(3, round(_SMOOTHING_S * rate_hz)))
    return np.asarray(np.sqrt(power.clip(0)))


def contraction_bounds(signal: np.ndarray, rate_hz: float, rest_level: float | None = None) -> tuple[int, int] | None:
    """The samples [start, stop) of the one contraction in `signal` (time, channels), or None if none stands out.

    It is the stretch in which strong samples outnumber quiet ones by most, so a twitch before it or a dip within it
    changes nothing. `rest_level` is the wearer's usual `level` at rest. Without it, the quietest part of `signal` is
    taken for rest, even if that is a gesture held gently.
    """
    return _strongest(_strength(signal, rate_hz, rest_level) > _THRESHOLD, rate_hz)


def contractions(signal: np.ndarray, rate_hz: float, rest_level: float | None = None) -> list[tuple[int, int]]:
    """The bounds of each contraction, if several are alike in length and have rest between; or else of the one."""
    strength = _strength(signal, rate_hz, rest_level)
    runs = np.flatnonzero(np.diff(strength < _RESTING, prepend=False, append=False)).reshape(-1, 2)
    pauses = [int(start + stop) // 2 for start, stop in runs if stop - start >= _PAUSE_S * rate_hz]
    bounds = []
    for start, stop in pairwise([0, *pauses, len(signal)]):
        if found := _strongest(strength[start:stop] > _THRESHOLD, rate_hz):
            bounds.append((start + found[0], start + found[1]))
    longest = max((stop - start for start, stop in bounds), default=0)
    if len(alike := [(start, stop) for start, stop in bounds if stop - start >= _LIKE_LENGTH * longest]) > 1:
        return alike
    return [one] if (one := _strongest(strength > _THRESHOLD, rate_hz)) else []


def _strength(signal: np.ndarray, rate_hz: float, rest_level: float | None) -> np.ndarray:
    """Each sample's level, on a logarithmic scale from 0 for quiet to 1 for strong; all 0 if those two are alike."""
    if len(signal) < _SHORTEST_S * rate_hz:
        return np.zeros(len(signal))
    levels = level(signal, rate_hz)
    quiet, strong = np.quantile(levels, [_QUIET, _STRONG])
    if strong < _LEAST_CONTRAST * quiet:  # the contraction may be too brief for the quantile
        strong = np.quantile(levels, 0.98)
    quiet = max(quiet if rest_level is None else min(quiet, rest_level), strong / _DEEPEST)
    if strong <= _LEAST_CONTRAST * quiet:
        return np.zeros(len(signal))
    return np.asarray(np.log(np.maximum(levels / quiet, 1)) / np.log(strong / quiet))


def _strongest(is_strong: np.ndarray, rate_hz: float) -> tuple[int, int] | None:
    """The stretch with the largest sum of +1 for strong and -1 for quiet (the maximum subarray)."""
    totals = np.concatenate([[0], np.where(is_strong, 1, -1).cumsum()])
    stop = int((totals - np.minimum.accumulate(totals)).argmax())
    start = int(totals[: stop + 1].argmin())
    return (start, stop) if stop - start >= _SHORTEST_S * rate_hz else None
