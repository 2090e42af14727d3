"""Finding from their labels how the training sessions' bands were worn, relative to each other."""

from collections.abc import Callable

import numpy as np


def align_sessions(
    count: int,
    statistics: Callable[[int, int], np.ndarray],
    agreement: Callable[[int, np.ndarray], np.ndarray],
    rounds: int,
) -> tuple[np.ndarray, np.ndarray]:
    """The placement of each of `count` sessions, and the sum of their `statistics(session, placement)`.

    This is coordinate ascent. Each session in turn takes the placement under which it agrees best with all the others,
    by the scores that `agreement(session, sum of the others' statistics)` gives. Two sessions have no majority.
    """
    placed = np.zeros(count, np.int64)
    total = np.sum([statistics(session, 0) for session in range(count)], axis=0)
    for _ in range(rounds if count > 2 else 0):
        before = placed.copy()
        for session in range(count):
            total -= statistics(session, placed[session])
            placed[session] = agreement(session, total).argmax()
            total += statistics(session, placed[session])
        if (placed == before).all():
            break
    return placed, total
