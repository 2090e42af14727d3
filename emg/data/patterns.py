"""A grid of every user's electrode pattern for each gesture."""

import math

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from emg.data.ring import mean_amplitudes
from emg.data.store import DataSet

_SPANS_PER_GESTURE = 8
_DEAD_FRACTION = 0.02
_USERS_PER_BLOCK = 50
_ROW_INCHES = 0.125
_PAGE_INCHES = 12
_WIDEST_BLOCK_INCHES = 30
_LABEL_INCHES = 1.3
_HEADING_INCHES = 0.9
_TITLE_INCHES = 0.65
_RED, _GREY, _WHITE = (0.9, 0.1, 0.1, 1.0), (0.8, 0.8, 0.8, 1.0), (1.0, 1.0, 1.0, 1.0)
_TITLE = (
    "Each user's electrode pattern for each gesture, with the channels from left to right.\n"
    "Dark is strong, relative to the strongest channel. A turned band shifts a whole row. "
    "Red is a dead channel, and grey a missing gesture."
)


def amplitudes(data: DataSet) -> np.ndarray:
    """Each channel's strength, shaped (users, gestures, channels), over a few spans; NaN for a missing gesture."""
    return mean_amplitudes(data, np.ones(len(data.spans), bool), "user", _SPANS_PER_GESTURE, counts_silence=True)


def colours(strength: np.ndarray) -> np.ndarray:
    """The colour of each of (users, gestures, channels)."""
    strongest = strength.max(axis=2, keepdims=True)
    cells = colormaps["Blues"](np.nan_to_num(strength / np.where(strongest > 0, strongest, 1)))
    cells[strength <= _DEAD_FRACTION * np.median(strength, axis=2, keepdims=True)] = _RED
    cells[np.isnan(strength)] = _GREY
    return np.asarray(cells)


def patterns_figure(data: DataSet) -> Figure:
    """One row for each user, in blocks that stand side by side as far as they fit."""
    parts = {"": data.split.train, " (val)": data.split.val, " (test)": data.split.test}
    names = [user + mark for mark, users in parts.items() for user in users]
    cells = colours(amplitudes(data)[data.positions(data.split.everyone)])
    blocks = math.ceil(len(names) / _USERS_PER_BLOCK)
    rows = math.ceil(len(names) / blocks)
    columns = cells.shape[1] * (data.channels + 1)
    cell_inches = 0.15 if blocks == 1 else 0.09
    block_width = _LABEL_INCHES + min(max(columns * cell_inches, 2), _WIDEST_BLOCK_INCHES)
    block_height = _HEADING_INCHES + rows * _ROW_INCHES
    across = min(blocks, max(1, round(math.sqrt(1.5 * blocks * block_height / block_width))))
    width = max(_PAGE_INCHES, across * block_width + 0.6)
    height = _TITLE_INCHES + math.ceil(blocks / across) * block_height + 0.2
    figure = Figure(figsize=(width, height))
    figure.text(0.5, 1 - 0.1 / height, _TITLE, ha="center", va="top", fontsize=10)
    for block in range(blocks):
        chosen = slice(block * rows, (block + 1) * rows)
        left = block % across * block_width + _LABEL_INCHES
        top = height - _TITLE_INCHES - block // across * block_height - _HEADING_INCHES
        tall = len(names[chosen]) * _ROW_INCHES
        box = (left / width, (top - tall) / height, (block_width - _LABEL_INCHES) / width, tall / height)
        _draw_block(figure.add_axes(box), cells[chosen], names[chosen], data.description.classes)
    return figure


def _draw_block(axes: Axes, cells: np.ndarray, users: list[str], gestures: tuple[str, ...]) -> None:
    channels = cells.shape[2]
    gaps = np.broadcast_to(_WHITE, (*cells.shape[:2], 1, 4))
    axes.imshow(
        np.concatenate([cells, gaps], axis=2).reshape(len(users), -1, 4), aspect="auto", interpolation="nearest"
    )
    axes.set_axis_off()
    for row, user in enumerate(users):
        axes.text(-1, row, user[-24:], ha="right", va="center", fontsize=7, parse_math=False)
    for index, gesture in enumerate(gestures):
        middle = index * (channels + 1) + (channels - 1) / 2
        axes.text(middle, -0.8, gesture[:20], rotation=35, rotation_mode="anchor", fontsize=8, parse_math=False)
