"""Labelled windows, kept as ranges of window numbers. Window k of a recording starts at its sample k · stride."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from emg.arithmetic import ceil_div
from emg.config import Window
from emg.data.recording import is_rest
from emg.data.store import DataSet
from emg.data.variants import pieces_of, rest_threshold
from emg.errors import InputError
from emg.runtime.windows import Grid, samples_in

WINDOW_RANGE = np.dtype(
    [(name, "<i4") for name in ("span", "recording", "user", "session", "gesture", "first", "count", "step")]
)
"""The `count` windows numbered first, first + step, ... of one recording, which all carry one gesture."""


def grid_of(window: Window, rate_hz: float, ready_made: bool) -> Grid:
    """The window grid in samples. Ready-made features have one window per sample."""
    if ready_made:
        return Grid(1, 1)
    length = samples_in(window.length_ms, rate_hz)
    if length < 4:
        raise InputError(
            f"window.length_ms: {window.length_ms:g} ms is {length} samples at {rate_hz:g} Hz; 4 is the least."
        )
    return Grid(length, max(1, samples_in(window.stride_ms, rate_hz)))


@dataclass(frozen=True)
class Selection:
    """A part of a data set: a mask over its spans.

    A split by row also shuffles all windows with `seed`, and keeps those between the two fractions of `share`.
    """

    spans: np.ndarray
    share: tuple[float, float] = (0, 1)
    seed: int = 0
    shuffled_apart: tuple[int, ...] = ()
    """The users whose windows get a shuffle of their own, so that the others' parts are the same without them."""

    @property
    def by_row(self) -> bool:
        return self.share != (0, 1)


@dataclass(frozen=True)
class Windows:
    """A list of labelled windows, held compactly as an array of `WINDOW_RANGE`."""

    ranges: np.ndarray

    @cached_property
    def ends(self) -> np.ndarray:
        """The index in the list just past each range."""
        return self.ranges["count"].cumsum(dtype=np.int64)

    def __len__(self) -> int:
        return int(self.ends[-1]) if len(self.ranges) else 0

    def locate(self, indexes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For the windows at `indexes` of the list: each one's range, and its number k in its recording."""
        which = np.searchsorted(self.ends, indexes, side="right")
        ranges = self.ranges[which]
        within_range = indexes - (self.ends[which] - ranges["count"])
        return ranges, ranges["first"] + within_range * ranges["step"]

    def sample(self, most: int) -> tuple[np.ndarray, np.ndarray]:
        """A fixed random sample of at most `most` windows, in list order and in the form that `locate` returns."""
        chosen = np.random.default_rng(0).choice(len(self), min(most, len(self)), replace=False)
        return self.locate(np.sort(chosen))

    def grouped_by(self, field: str) -> dict[int, "Windows"]:
        """The windows per value of a field of `WINDOW_RANGE`, such as per user."""
        ordered = self.ranges[np.argsort(self.ranges[field], kind="stable")]
        values, starts = np.unique(ordered[field], return_index=True)
        return dict(zip(values.tolist(), map(Windows, np.split(ordered, starts[1:])), strict=False))


def labelled_windows(data: DataSet, window: Window, grid: Grid, training: Selection) -> Windows:
    """Every labelled window of `data`. The `standard` variant's threshold sees the `training` part alone."""
    threshold = rest_threshold(data, training.spans, *grid) if window.variant == "standard" else None
    pieces = pieces_of(data, window, *grid, threshold)
    if window.labels == "majority":
        pieces, first, count = _by_majority(data, pieces, grid)
    else:
        first = ceil_div(pieces["start"], grid.stride)
        count = grid.count_windows(pieces["stop"]) - first
    ranges = np.empty(len(pieces), WINDOW_RANGE)
    for field in ("span", "recording", "gesture"):
        ranges[field] = pieces[field]
    for field in ("user", "session"):
        ranges[field] = data.recordings[field][pieces["recording"]]
    ranges["first"], ranges["count"], ranges["step"] = first, count, 1
    return Windows(ranges[count > 0])


def select(windows: Windows, selection: Selection, window: Window, rest: int | None, window_step: int = 1) -> Windows:
    """The windows of `selection` whose number is a multiple of `window_step`, with rest thinned."""
    ranges = windows.ranges
    if selection.by_row:  # all windows are shuffled, so that a window's part does not depend on the mask
        apart = np.repeat(np.isin(ranges["user"], selection.shuffled_apart), ranges["count"])
        rank = np.empty(len(windows))
        for group in (apart, ~apart):
            rank[group] = np.random.default_rng(selection.seed).permutation(group.sum()) / max(1, group.sum())
        ranges, numbers = windows.locate(np.flatnonzero((rank >= selection.share[0]) & (rank < selection.share[1])))
        ranges["first"], ranges["count"] = numbers, 1
    ranges = ranges[selection.spans[ranges["span"]]]
    first = ceil_div(ranges["first"], window_step) * window_step
    ranges["count"] = ceil_div(ranges["first"] + ranges["count"] - first, window_step)
    ranges["first"], ranges["step"] = first, window_step
    users = Windows(ranges[ranges["count"] > 0]).grouped_by("user").values()
    thinned = [_thin_rest(user.ranges, rest, window.rest_thinning) for user in users]
    return Windows(np.concatenate(thinned) if thinned else ranges[:0])


def _thin_rest(ranges: np.ndarray, rest: int | None, thinning: int | str) -> np.ndarray:
    """One user's ranges with only every n-th rest window kept, counting on from one range to the next."""
    resting = is_rest(ranges["gesture"], rest)
    count = ranges["count"][resting]
    if isinstance(thinning, str):
        gestures = len(np.unique(ranges["gesture"][~resting]))
        mean_size = ranges["count"][~resting].sum() / gestures if gestures else np.inf
        thinning = max(1, round(count.sum() / mean_size))
    earlier = count.cumsum() - count  # the rest windows in the ranges before each
    skipped = -earlier % thinning
    ranges["first"][resting] += skipped * ranges["step"][resting]
    ranges["count"][resting] = ceil_div(count - skipped, thinning)
    ranges["step"][resting] *= thinning
    return ranges[ranges["count"] > 0]


def _by_majority(data: DataSet, pieces: np.ndarray, grid: Grid) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Ranges of windows under majority labels, as arrays of piece, first window and count.

    A window carries its commonest label, and belongs to the piece that gives it most samples of that label.
    """
    found = []
    pieces = pieces[np.argsort(pieces["recording"], kind="stable")]
    classes = len(data.description.classes)
    for group in np.split(pieces, np.flatnonzero(np.diff(pieces["recording"])) + 1):
        total = int(grid.count_windows(data.recordings["length"][group["recording"][0]]))
        votes, largest, owner = np.zeros((3, classes + 1, total), np.int32)
        for index, (start, stop, gesture) in enumerate(group[["start", "stop", "gesture"]].tolist()):
            touched = np.arange(grid.count_windows(start), min(total, ceil_div(stop, grid.stride)))
            begins = touched * grid.stride
            overlap = np.minimum(stop, begins + grid.length) - np.maximum(start, begins)
            votes[gesture, touched] += overlap
            larger = overlap > largest[gesture, touched]
            largest[gesture, touched[larger]], owner[gesture, touched[larger]] = overlap[larger], index
        votes[classes], owner[classes] = grid.length - votes.sum(0), -1  # unlabelled samples vote too
        owners = owner[votes.argmax(0), np.arange(total)]
        first = np.flatnonzero(np.diff(owners, prepend=-2))
        labelled = owners[first] >= 0
        found.append((group[owners[first][labelled]], first[labelled], np.diff(first, append=total)[labelled]))
    kept, firsts, counts = map(np.concatenate, zip(*found, strict=True))
    return kept, firsts, counts
