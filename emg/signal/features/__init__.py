"""Features of windows, on NumPy and SciPy alone. They have LibEMG's names, and within 1e-6 its values in 2.0.3.

The signal is first divided by the converter's range, and undefined values become 0. Unlike in LibEMG, COMP is per
window and channel, MDF is 0 for silence, and COMB keeps its AR9.
"""

import warnings
from collections.abc import Callable, Iterable
from functools import partial

import numpy as np

from emg.errors import InputError, did_you_mean
from emg.signal.features import descriptors, predictability, spectra, time_domain

_LS4 = ("LS", "MFL", "MSR", "WAMP")
GROUPS = {
    "HTD": ("MAV", "ZC", "SSC", "WL"),
    "ITD": ("ISD", "COR", "MDIFF", "MLK"),
    "LS4": _LS4,
    "LS9": (*_LS4, "ZC", "RMS", "IAV", "DASDV", "VAR"),
    "TDAR": ("MAV", "ZC", "SSC", "WL", "AR"),
    "COMB": ("WL", "SSC", "LD", "AR9"),
    "MSWT": ("WENG", "WV", "WWL", "WENT"),
    "TDPSD": ("M0", "M2", "M4", "SPARSI", "IRF", "WLF"),
    "HJORTH": ("ACT", "MOB", "COMP"),
}
# Each function takes windows (batch, channels, time), and gives (batch, values).
LIBEMG: dict[str, Callable[..., np.ndarray]] = {
    "MAV": time_domain.mean_absolute_value,
    "ZC": time_domain.zero_crossings,
    "SSC": time_domain.slope_sign_changes,
    "WL": time_domain.waveform_length,
    "LS": time_domain.l_scale,
    "MFL": lambda windows: np.log10(time_domain.waveform_length(windows)),
    "MSR": time_domain.mean_square_root,
    "WAMP": time_domain.willison_amplitude,
    "RMS": time_domain.root_mean_square,
    "IAV": lambda windows: np.abs(windows).sum(2),
    "DASDV": lambda windows: time_domain.root_mean_square(np.diff(windows)),
    "VAR": lambda windows: windows.var(2),
    "M0": partial(descriptors.orientation, descriptor=descriptors.moment),
    "M2": partial(descriptors.orientation, descriptor=descriptors.second_moment_gap),
    "M4": partial(descriptors.orientation, descriptor=descriptors.fourth_moment_gap),
    "SPARSI": partial(descriptors.orientation, descriptor=descriptors.sparseness),
    "IRF": partial(descriptors.orientation, descriptor=descriptors.irregularity),
    "WLF": partial(descriptors.orientation, descriptor=descriptors.waveform_length_ratio),
    "AR": predictability.autoregressive,
    "CC": predictability.cepstral,
    "LD": lambda windows: np.exp(np.log(np.abs(windows) + 1).mean(2)),
    "MAVFD": lambda windows: time_domain.mean_absolute_value(np.diff(windows)),
    "MAVSLP": time_domain.mean_absolute_value_slope,
    "MDF": spectra.median_frequency,
    "MNF": spectra.mean_frequency,
    "MNP": lambda windows: spectra.power(windows).mean(2),
    "MPK": lambda windows: windows.max(2),
    "SKEW": partial(time_domain.standardised_moment, order=3),
    "KURT": partial(time_domain.standardised_moment, order=4),
    "RMSPHASOR": partial(time_domain.phasor_distances, amplitude=time_domain.root_mean_square),
    "PAP": time_domain.peak_average_power,
    "WLPHASOR": partial(time_domain.phasor_distances, amplitude=time_domain.waveform_length),
    "MZP": lambda windows: np.sqrt(time_domain.slope_power(windows)),
    "TM": lambda windows: time_domain.mean_absolute_value(np.square(windows) * windows),
    "SM": spectra.second_moment,
    "SAMPEN": predictability.sample_entropy,
    "FUZZYEN": predictability.fuzzy_entropy,
    "DFTR": spectra.band_amplitudes,
    "ISD": time_domain.energy,
    "COR": time_domain.normalised_slope_ratio,
    "MDIFF": time_domain.slope_power,
    "MLK": lambda windows: np.log(np.abs(windows).sum(2) + time_domain.EPSILON) / windows.shape[2],
    "ACT": lambda windows: np.square(windows).mean(2),
    "MOB": time_domain.mobility,
    "COMP": time_domain.complexity,
    "WENG": partial(spectra.of_wavelet_bands, statistic=spectra.log_sum),
    "WV": partial(spectra.of_wavelet_bands, statistic=spectra.log_variance),
    "WWL": partial(spectra.of_wavelet_bands, statistic=spectra.log_waveform_length),
    "WENT": partial(spectra.of_wavelet_bands, statistic=spectra.entropy),
    "MEAN": lambda windows: windows.mean(2),
}
# Those that LibEMG lacks.
OWN: dict[str, Callable[..., np.ndarray]] = {
    "PKF": spectra.peak_frequency,
    "MAX": lambda windows: windows.max(2),
    "STD": lambda windows: windows.std(2),
    "TTP": lambda windows: spectra.power(windows).sum(2),
    "AR9": partial(predictability.autoregressive, order=9),
}
_FEATURES = LIBEMG | OWN
_NEED_RATE = ("MDF", "MNF", "PKF", "SM", "DFTR", "WENG", "WV", "WWL", "WENT")  # as their second argument


def feature_names(chosen: str | Iterable[str]) -> tuple[str, ...]:
    """The single features that groups and names stand for, each once."""
    known = [*GROUPS, *_FEATURES]
    names: list[str] = []
    for name in [chosen] if isinstance(chosen, str) else chosen:
        if name.upper() not in known:
            hint = did_you_mean(name, map(str.lower, known))
            raise InputError(f"features.set: unknown feature '{name}'. {hint}")
        names += GROUPS.get(name.upper(), [name.upper()])
    return tuple(dict.fromkeys(names))


def extract(windows: np.ndarray, names: tuple[str, ...], rate_hz: float) -> list[np.ndarray]:
    """One (batch, values) array per feature, for windows (batch, channels, time). What is undefined becomes 0."""
    windows = np.ascontiguousarray(windows, np.float64)  # integers would overflow silently
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        values = [_one(windows, name, rate_hz) for name in names]
        return [np.nan_to_num(value.astype(np.float32), posinf=0, neginf=0) for value in values]


def _one(windows: np.ndarray, name: str, rate_hz: float) -> np.ndarray:
    return _FEATURES[name](windows, rate_hz) if name in _NEED_RATE else _FEATURES[name](windows)
