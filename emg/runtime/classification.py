"""The stages that give each window its probabilities: a classifier, and a vote of several."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from emg.runtime.stage import Chunk, Stage, run

_CHUNK_VALUES = 1 << 21  # of windows at a time, which bounds memory
_LARGEST_INPUT = 1e9  # keeps the output finite where a pipeline has no fitted limit on samples


def soft_vote(probabilities: Sequence[np.ndarray]) -> np.ndarray:
    return probabilities[0] if len(probabilities) == 1 else np.mean(probabilities, axis=0)


@dataclass(eq=False)
class Classifier(Stage):
    """Runs a network or an estimator: a function from inputs (batch, time, columns) to probabilities."""

    classify: Callable[[np.ndarray], np.ndarray]
    classes: int

    def process(self, chunk: Chunk) -> None:
        chunk.probabilities = self.probabilities(chunk, np.arange(len(chunk.shift)))

    def probabilities(self, chunk: Chunk, chosen: np.ndarray) -> np.ndarray:
        size = max(1, _CHUNK_VALUES // (chunk.windows.windowing.frame_grid.length * chunk.shift.shape[1]))
        probabilities = np.empty((len(chosen), self.classes), np.float32)
        for first in range(0, len(chosen), size):
            inputs = chunk.inputs(chosen[first : first + size])
            probabilities[first : first + size] = self.classify(inputs.clip(-_LARGEST_INPUT, _LARGEST_INPUT, inputs))
        return probabilities


@dataclass(eq=False)
class SoftVote(Stage):
    """Gives the chunk to each of its `branches`, which are lists of stages, and averages their probabilities.

    The later stages see the windows of the first branch.
    """

    branches: Sequence[Sequence[Stage]]

    @property
    def history_ms(self) -> float:
        return max(sum(stage.history_ms for stage in branch) for branch in self.branches)

    @property
    def inner(self) -> Iterator[Stage]:
        return (stage for branch in self.branches for stage in branch)

    def process(self, chunk: Chunk) -> None:
        results = [run(branch, chunk) for branch in self.branches]
        chunk.windows, chunk.probabilities = results[0].windows, soft_vote([each.probabilities for each in results])


def voting(branches: list[list[Stage]]) -> list[Stage]:
    """The stages of a vote, which for a single branch are its own."""
    return branches[0] if len(branches) == 1 else [SoftVote(branches)]
