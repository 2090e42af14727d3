"""A data set's frames under one preprocessor: the stored signal itself, or a file that all trials share."""

import copy
import json
from collections.abc import Hashable
from dataclasses import asdict

import numpy as np

from emg.data.store import DataSet
from emg.data.windows import Windows
from emg.runtime.windows import gather_windows
from emg.shared_work import SameObject, digest
from emg.signal.frame_file import FrameFile
from emg.signal.preprocessor import Preprocessor


class InputCache:
    """The `frames` (time, columns) of a data set, of which recording r has `lengths[r]` from `offsets[r]`."""

    def __init__(self, data: DataSet, preprocessor: Preprocessor, threads: int = 1) -> None:
        self.data, self.preprocessor = data, preprocessor
        self.ring = data.description.ring and preprocessor.has_signal  # whether reordering columns can turn the band
        self.frames, self.offsets, self.lengths = data.signal, data.recordings["offset"], data.recordings["length"]
        self._file = FrameFile(data, preprocessor, threads) if preprocessor.features or preprocessor.steps else None
        if self._file:
            self.frames, self.offsets, self.lengths = self._file.frames, self._file.offsets, self._file.lengths
        self.window_counts = preprocessor.grid.count_windows(data.recordings["length"])
        """The number of windows in each recording."""
        self._sums = np.full((len(data.spans), 2, self.frames.shape[1]), np.nan)
        self._counts = np.zeros(len(data.spans))
        self._threads = threads
        self._opened_signal: list[InputCache] = []  # a list, so that views share it
        about = json.dumps(asdict(preprocessor)), data.description, digest(data.recordings)
        self.identity: Hashable = SameObject(data.signal), *about
        """Equal only for the same frames, with the same users and gestures. It is the same for a view."""

    @property
    def signal(self) -> "InputCache":
        """The filtered signal, which adaptation listens to. For a model of features it is opened on first use."""
        if not self.preprocessor.features:
            return self
        if not self._opened_signal:
            self._opened_signal.append(InputCache(self.data, self.preprocessor.without_features(), self._threads))
        return self._opened_signal[0]

    def unchanged(self) -> bool:
        """Whether the frames are still those that were checked on opening."""
        return (self._file is None or self._file.unchanged()) and all(each.unchanged() for each in self._opened_signal)

    def without(self, recordings: np.ndarray) -> "InputCache":
        """A view in which these recordings are empty, so that playing a session passes over them."""
        view = copy.copy(self)
        view.lengths, view.window_counts = self.lengths.copy(), self.window_counts.copy()
        view.lengths[recordings] = view.window_counts[recordings] = 0
        return view

    def frames_of(self, recording: int) -> np.ndarray:
        return self.frames[self.offsets[recording] :][: self.lengths[recording]]

    def starts(self, recordings: np.ndarray | int, numbers: np.ndarray) -> np.ndarray:
        """The first frame of windows given by recording and number."""
        return self.offsets[recordings] + self.preprocessor.frame_grid.starts(numbers)

    def windows(self, starts: np.ndarray) -> np.ndarray:
        return gather_windows(self.frames, starts, self.preprocessor.frame_grid.length)

    def sampled(self, windows: Windows, most: int) -> tuple[np.ndarray, np.ndarray]:
        """The frames (batch, time, columns) of a fixed sample of at most `most` of `windows`, and each one's range."""
        ranges, numbers = windows.sample(most)
        return self.windows(self.starts(ranges["recording"], numbers)), ranges

    def session_moments(self, spans: np.ndarray) -> np.ndarray:
        """The mean and second moment of the uncropped `spans` per session, shaped (sessions, 2, columns).

        They are NaN for a session that has none of the spans.
        """
        samples_per_frame = self.preprocessor.samples_per_frame
        for index in np.flatnonzero(spans & np.isnan(self._sums[:, 0, 0])):
            recording, start, stop = self.data.spans[["recording", "start", "stop"]][index]
            frames = self.frames_of(recording)[start // samples_per_frame : stop // samples_per_frame].astype(float)
            self._sums[index] = np.ones(len(frames)) @ frames, np.einsum("tc,tc->c", frames, frames)
            self._counts[index] = len(frames)
        sessions = self.data.recordings["session"]
        which = sessions[self.data.spans["recording"][spans]]
        sums = np.zeros((sessions.max() + 1, *self._sums.shape[1:]))
        np.add.at(sums, which, self._sums[spans])
        counts = np.bincount(which, self._counts[spans], len(sums))
        return sums / np.where(counts > 0, counts, np.nan)[:, None, None]
