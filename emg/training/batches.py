"""The training windows of a fold, and the choice of those that make each batch. `feed` prepares the chosen ones."""

import math
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field

import numpy as np
import torch

from emg.config import Augment, Config
from emg.data.outside import lacking_gestures
from emg.data.windows import Windows, samples_in
from emg.runtime.placement import placements
from emg.runtime.windows import normalised, reordered
from emg.shared_work import digest
from emg.signal.input_cache import InputCache
from emg.training.augment import Augmenter
from emg.training.distributed import DistributedContext
from emg.training.feed import Batches, ChosenWindows, Feed, Source
from emg.training.frames import Frames

_WINDOWS_PER_CELL = 4  # in a balanced batch; a cell is one user's windows of one gesture
_FEWEST_PER_CELL = 3  # when the number of users is given
_CHOSEN_AT_ONCE = 1 << 18  # windows times columns, which bounds the memory of their random numbers
_EXAMPLE_VALUES = 1 << 18  # of windows that are prepared at once for a classic model


@dataclass
class TrainingSet:
    """The training windows of one fold, with what normalises and aligns each session."""

    input_cache: InputCache
    windows: Windows
    shift: np.ndarray
    gain: np.ndarray
    """The normalisation per session, both shaped (sessions, columns)."""
    placements: np.ndarray | None = None
    """The placement that aligns each session."""
    background: "TrainingSet | None" = None
    """Background activity, which is learnt as rest. If the others have `placements`, it gets random ones."""
    outside: "TrainingSet | None" = None
    """Other cohorts' users."""
    users: np.ndarray = field(init=False)

    def __post_init__(self) -> None:
        self.users = np.unique(self.windows.ranges["user"])

    @property
    def people(self) -> int:
        """The number of users. The outside users and then the background's people follow them, and count too."""
        return sum(len(part.users) for part in self._parts)

    @property
    def identity(self) -> Hashable:
        own = self.input_cache.identity, digest(self.windows.ranges, self.shift, self.gain, self.placements)
        return own, self.outside and self.outside.identity, self.background and self.background.identity

    @property
    def _parts(self) -> list["TrainingSet"]:
        return [part for part in (self, self.outside, self.background) if part]

    def lacking_gestures(self) -> np.ndarray:
        """Whether each person's cohort never recorded each gesture, shaped (people, gestures)."""
        return np.concatenate([lacking_gestures(part.input_cache.data, part.users) for part in self._parts])

    def inputs(self, ranges: np.ndarray, numbers: np.ndarray, jitter: np.ndarray | int = 0) -> np.ndarray:
        """Normalised windows (batch, time, columns), moved by `jitter` frames but never out of their range."""
        starts, sessions, placed, *_ = self._choice_of(ranges, numbers, jitter)
        return self._windows(starts, sessions, placed)

    def _windows(self, starts: np.ndarray, sessions: np.ndarray, placed: np.ndarray) -> np.ndarray:
        windows = normalised(self.input_cache.windows(starts), self.shift[sessions], self.gain[sessions])
        return reordered(windows, placed, self.input_cache.preprocessor)

    def _starts(self, ranges: np.ndarray, numbers: np.ndarray, jitter: np.ndarray | int) -> np.ndarray:
        first, last = ranges["first"], ranges["first"] + (ranges["count"] - 1) * ranges["step"]
        starts, lowest, highest = (self.input_cache.starts(ranges["recording"], n) for n in (numbers, first, last))
        return np.clip(starts + jitter, lowest, highest)

    def examples(
        self, config: Config, seed: int = 0, precomputed: Callable[[np.ndarray], np.ndarray] = np.asarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The inputs and gestures that a classic model is fitted on. Each window is augmented once.

        The windows go through `precomputed` a chunk at a time, shaped as a model takes them.
        """
        augment = config.augment if config.augment.classic_models else Augment()
        preprocessor = self.input_cache.preprocessor
        ranges, numbers = self.windows.sample(config.fit_windows)
        jitter = samples_in(augment.jitter_ms, preprocessor.frame_rate_hz)
        moves = np.random.default_rng(seed).integers(-jitter, jitter + 1, len(numbers))
        sources = [(self, self._choice_of(ranges, numbers, moves))]
        if self.outside:
            sources += self._examples_beside(len(numbers), config.outside.share, np.random.default_rng([seed, 1]))
        if self.background:
            labelled = sum(len(choice.starts) for _, choice in sources)
            count = round(labelled * config.background_share / (1 - config.background_share))
            sources.append((self.background, self._background_choice(config, np.random.default_rng(0), (count,))))
        augmenter = self._augmenter(augment, seed, DistributedContext())
        size = max(1, _EXAMPLE_VALUES // math.prod(preprocessor.input_shape))
        inputs = []
        for source, choice in sources:
            for first in range(0, len(choice.starts), size):
                starts, sessions, placed, *_ = (each[first : first + size] for each in choice)
                windows = augmenter.augmented(torch.from_numpy(source._windows(starts, sessions, placed)))
                inputs.append(precomputed(windows.mT.numpy().reshape(len(starts), *preprocessor.input_shape)))
        return np.concatenate(inputs), np.concatenate([choice.gestures for _, choice in sources])

    def _examples_beside(
        self, own: int, share: float, rng: np.random.Generator
    ) -> list[tuple["TrainingSet", ChosenWindows]]:
        """The outside examples that go with so many `own` ones.

        A classic model cannot be told which gestures a cohort lacks. So every gesture keeps the share that it has
        among the own windows, and one that no outside user makes is filled up with more of those.
        """
        assert self.outside is not None
        theirs, found = self.outside.windows.grouped_by("gesture"), []
        for gesture, ours in self.windows.grouped_by("gesture").items():
            source, windows = (self.outside, theirs[gesture]) if gesture in theirs else (self, ours)
            count = round(own * share / (1 - share) * len(ours) / len(self.windows))
            found.append((source, source._choice_of(*windows.locate(rng.integers(len(windows), size=count)), 0)))
        return found

    def _augmenter(self, augment: Augment, seed: int, context: DistributedContext) -> Augmenter:
        preprocessor, generator = self.input_cache.preprocessor, torch.Generator().manual_seed(seed)
        augment = augment if self.input_cache.ring else augment.model_copy(update={"rotation": 0})
        turns = None
        if preprocessor.features and (augment.rotation or self.placements is not None):
            turns = torch.from_numpy(preprocessor.placement_orders[: preprocessor.channels])
        return Augmenter(augment, preprocessor.columns, preprocessor.frame_grid.length, generator, context, turns)

    def class_weights(self, classes: int) -> np.ndarray:
        counts = np.bincount(self.windows.ranges["gesture"], self.windows.ranges["count"], classes)
        return counts.sum() / (np.count_nonzero(counts) * np.maximum(counts, 1))

    def steps_per_epoch(self, config: Config, balanced: bool = False) -> int:
        return max(1, (config.epoch_windows or len(self.windows)) // self.batch_size(config, balanced))

    def batch_size(self, config: Config, balanced: bool = False) -> int:
        """The windows per batch. A balanced batch grows until it has room for each gesture of `batch_users` users."""
        size = min(config.batch_size, len(self.windows))
        if balanced and (users := self._users_asked_for(config)):
            cells = users * len(np.unique(self.windows.ranges["gesture"]))
            labelled_share = 1 - config.background_share if self.background else 1
            labelled_share *= 1 - config.outside.share if self.outside else 1
            return max(size, math.ceil(_FEWEST_PER_CELL * cells / labelled_share))
        return size

    def _users_asked_for(self, config: Config) -> int | None:
        if config.batch_users == "all":
            return len(self.users)
        return config.batch_users and min(config.batch_users, len(self.users))

    def batches(self, config: Config, balanced: bool, seed: int, context: DistributedContext) -> Iterator[Batches]:
        """An epoch's batches as one worker gets them, several at a time. They do not depend on workers or device."""
        size = self.batch_size(config, balanced)
        from_background = min(size - 1, round(config.background_share * size)) if self.background else 0
        labelled = size - from_background
        from_outside = min(labelled - 1, round(config.outside.share * labelled)) if self.outside else 0
        counts = (labelled - from_outside, from_outside, from_background)
        sources = [
            Source(Frames(part.input_cache, context.device), count, part.shift, part.gain)
            for part, count in zip((self, self.outside, self.background), counts, strict=True)
            if part and count
        ]
        augmenter = self._augmenter(config.augment, seed, context)
        choices = self._choices(config, balanced, np.random.default_rng(seed), from_background, from_outside)
        orders = None if self.placements is None else self.input_cache.preprocessor.placement_orders
        return Feed(sources, orders, augmenter, context).batches(choices)

    def _choices(
        self, config: Config, balanced: bool, rng: np.random.Generator, from_background: int, from_outside: int = 0
    ) -> Iterator[ChosenWindows]:
        """The windows of an epoch's batches, many batches at a time."""
        size, steps = self.batch_size(config, balanced), self.steps_per_epoch(config, balanced)
        jitter = samples_in(config.augment.jitter_ms, self.input_cache.preprocessor.frame_rate_hz)
        at_once = max(1, _CHOSEN_AT_ONCE // (size * self.input_cache.preprocessor.columns))
        own = size - from_background - from_outside
        if balanced:
            blocks = self._balanced(rng, steps, own, at_once, self._users_asked_for(config))
        else:
            blocks = self._shuffled(rng, steps, own, at_once)
        for indexes in blocks:
            parts = [self._choice(indexes, rng.integers(-jitter, jitter + 1, indexes.shape))]
            if from_outside:
                parts.append(self._outside_choice(rng, (len(indexes), from_outside), jitter))
            if from_background:
                parts.append(self._background_choice(config, rng, (len(indexes), from_background)))
            yield ChosenWindows(*map(np.hstack, zip(*parts, strict=True)))

    def _choice(self, indexes: np.ndarray, jitter: np.ndarray | int = 0) -> ChosenWindows:
        return self._choice_of(*self.windows.locate(indexes), jitter)

    def _choice_of(self, ranges: np.ndarray, numbers: np.ndarray, jitter: np.ndarray | int) -> ChosenWindows:
        sessions = ranges["session"]
        placed = np.zeros_like(sessions) if self.placements is None else self.placements[sessions]
        users = np.searchsorted(self.users, ranges["user"])
        return ChosenWindows(self._starts(ranges, numbers, jitter), sessions, placed, ranges["gesture"], users)

    def _outside_choice(self, rng: np.random.Generator, shape: tuple[int, ...], jitter: int) -> ChosenWindows:
        """Random windows of the outside users, of whom each is as likely, however much they recorded."""
        assert self.outside is not None
        ranges = self.outside.windows.ranges  # in the order of their users
        sizes = np.bincount(ranges["user"], ranges["count"])[self.outside.users].astype(np.int64)
        users = rng.integers(len(sizes), size=shape)
        indexes = (sizes.cumsum() - sizes)[users] + rng.integers(sizes[users])
        choice = self.outside._choice(indexes, rng.integers(-jitter, jitter + 1, shape))
        return choice._replace(users=len(self.users) + choice.users)

    def _background_choice(self, config: Config, rng: np.random.Generator, shape: tuple[int, ...]) -> ChosenWindows:
        """Random windows of background activity."""
        assert self.background is not None
        choice = self.background._choice(rng.integers(len(self.background.windows), size=shape))
        if self.placements is not None:  # alignment may choose any placement for it
            placed = rng.integers(len(placements(self.input_cache.data.channels)), size=shape)
            if (share := config.align.turned_background) < 1:
                placed *= rng.random(shape) < share
            choice = choice._replace(placements=placed)
        return choice._replace(users=self.people - len(self.background.users) + choice.users)

    def _shuffled(self, rng: np.random.Generator, steps: int, size: int, at_once: int) -> Iterator[np.ndarray]:
        """Window indexes (steps, size), drawn without replacement within each pass over the windows."""
        per_pass = len(self.windows) // size
        for done in range(0, steps, per_pass):
            indexes = rng.choice(len(self.windows), (min(per_pass, steps - done), size), replace=False)
            yield from np.split(indexes, range(at_once, len(indexes), at_once))

    def _balanced(
        self, rng: np.random.Generator, steps: int, size: int, at_once: int, users: int | None
    ) -> Iterator[np.ndarray]:
        """Window indexes (steps, size): some `users` per batch, each with all their gestures in equal numbers."""
        ranges = self.windows.ranges
        order = np.lexsort((ranges["gesture"], ranges["user"]))
        counts = ranges["count"][order].astype(np.int64)
        ends = counts.cumsum()
        cells, firsts = np.unique(ranges[["user", "gesture"]][order], return_index=True)
        begins = (ends - counts)[firsts]
        sizes = np.diff(begins, append=ends[-1])
        users = users or min(len(self.users), max(2, size * len(self.users) // (_WINDOWS_PER_CELL * len(cells))))
        cell_of = np.full((len(self.users), cells["gesture"].max() + 1), -1)  # -1 where a user lacks a gesture
        cell_of[np.searchsorted(self.users, cells["user"]), cells["gesture"]] = np.arange(len(cells))
        for done in range(0, steps, at_once):
            batches = min(at_once, steps - done)
            own = cell_of[rng.random((batches, len(self.users))).argsort()[:, :users]].reshape(batches, -1)
            own = np.take_along_axis(own, (rng.random(own.shape) + (own < 0)).argsort(), 1)  # shuffled, with -1 last
            chosen = np.take_along_axis(own, np.arange(size) % (own >= 0).sum(1, keepdims=True), 1)
            position = begins[chosen] + rng.integers(sizes[chosen])
            which = np.searchsorted(ends, position, side="right")
            yield self.windows.ends[order[which]] - (ends[which] - position)
