"""The picture of a data set: every user's electrode patterns, above one signal's trace and spectra."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.image import imsave
from scipy.signal import spectrogram, welch

from emg.data.patterns import patterns_figure
from emg.data.store import DataSet
from emg.errors import InputError
from emg.files import replacing

_LONGEST_S = 20
_FEWEST_SAMPLES = 32
_FLOOR = 1e-30  # keeps the logarithm of a flat channel finite


def plot_signal(data: DataSet, path: Path) -> None:
    """Write the picture as a PNG."""
    if path.suffix.lower() != ".png":
        raise InputError(f"{path}: the picture is a PNG. End its name with .png.")
    signal = _pixels(signal_figure(data))
    parts = [_pixels(patterns_figure(data)), signal]
    width = max(part.shape[1] for part in parts)
    padded = [np.pad(part, ((0, 0), (0, width - part.shape[1]), (0, 0)), constant_values=255) for part in parts]
    with replacing(path) as scratch:
        imsave(scratch, np.vstack(padded), format="png")


def _pixels(figure: Figure) -> np.ndarray:
    figure.set_dpi(110)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())


def signal_figure(data: DataSet) -> Figure:
    """The first recording in which a training user makes a gesture."""
    if data.description.kind == "features":
        raise InputError(f"{data.path.parent}: holds ready-made features, so there is no signal to plot.")
    long_enough = data.recordings["length"][data.spans["recording"]] >= _FEWEST_SAMPLES
    spans = data.spans[data.spans_of(data.split.train) & long_enough]
    if not len(spans):
        raise InputError(f"{data.path.parent}: no training user has {_FEWEST_SAMPLES} samples in a row to plot.")
    span = spans[np.argmax(spans["gesture"] != data.rest)]
    recording, rate_hz = int(span["recording"]), data.description.rate_hz
    longest = max(_FEWEST_SAMPLES, round(_LONGEST_S * rate_hz))
    start = max(0, int(span["start"]) - longest // 4)
    start = min(start, max(0, len(data.samples(recording)) - longest))
    signal = data.samples(recording)[start : start + longest].T.astype(float)
    signal -= signal.mean(axis=1, keepdims=True)

    figure = Figure(figsize=(12, 7), layout="constrained")
    axes = figure.subplot_mosaic([["trace", "spectrum"], ["trace", "spectrogram"]])
    user = data.users[data.recordings["user"][recording]]
    title = f"User {user}, gesture '{data.description.classes[span['gesture']]}'"
    figure.suptitle(f"{title} ({data.origins()[recording]})", parse_math=False)
    _trace(axes["trace"], signal, start / rate_hz, rate_hz)
    _bounds(axes["trace"], data, recording)
    _spectrum(axes["spectrum"], signal, rate_hz)
    _spectrogram(axes["spectrogram"], signal, start / rate_hz, rate_hz)
    return figure


def _trace(axes: Axes, signal: np.ndarray, start_s: float, rate_hz: float) -> None:
    gap = 2 * np.abs(signal).max() or 1.0
    baselines = -gap * np.arange(len(signal))
    axes.plot(start_s + np.arange(signal.shape[1]) / rate_hz, signal.T + baselines, linewidth=0.5)
    axes.set_yticks(baselines, [str(channel + 1) for channel in range(len(signal))])
    axes.set(title=f"Trace (channels {gap:.3g} units apart)", ylabel="Channel")


def _bounds(axes: Axes, data: DataSet, recording: int) -> None:
    """Shade what counts as a gesture in the trace: the marked contraction, or else all that carries its label."""
    shown = axes.get_xlim()
    spans = data.spans[(data.spans["recording"] == recording) & (data.spans["gesture"] != data.rest)]
    for start, stop in spans[["active_start", "active_stop"]].tolist():
        axes.axvspan(start / data.description.rate_hz, stop / data.description.rate_hz, color="0.9", zorder=0)
    axes.set(xlim=shown, xlabel="Time (s); what counts as a gesture is shaded")


def _spectrum(axes: Axes, signal: np.ndarray, rate_hz: float) -> None:
    frequencies, power = welch(signal, rate_hz, nperseg=min(256, signal.shape[1]))
    axes.plot(frequencies, _decibels(power).T, linewidth=0.8)
    axes.set(title="Spectrum of each channel", xlabel="Frequency (Hz)", ylabel="Power (dB/Hz)")


def _spectrogram(axes: Axes, signal: np.ndarray, start_s: float, rate_hz: float) -> None:
    channel, length = int(signal.var(axis=1).argmax()), min(64, signal.shape[1] // 2)
    frequencies, times, power = spectrogram(signal[channel], rate_hz, "hann", length, length * 3 // 4)
    level = _decibels(power)
    mesh = axes.pcolormesh(start_s + times, frequencies, level, shading="nearest", vmin=level.max() - 60)
    axes.figure.colorbar(mesh, ax=axes, label="Power (dB/Hz)")
    axes.set(title=f"Spectrogram of channel {channel + 1}", xlabel="Time (s)", ylabel="Frequency (Hz)")


def _decibels(power: np.ndarray) -> np.ndarray:
    return np.asarray(10 * np.log10(power + _FLOOR))
