"""Watching over a source of 100 Hz, on a clock that the test moves."""

import numpy as np
import pytest

from emg.runtime.live.faults import Faults
from emg.runtime.live.options import Options
from emg.runtime.live.receiver import Receiver
from emg.runtime.live.sources import Block, Request


def received(blocks, wait_s=0.1, work_s=0.0, can_wait=False, **options):
    """The pieces and the counts, if each block takes `wait_s` to come and each piece `work_s` to decide."""
    now, faults, pieces = [0.0], Faults(), []

    def arriving():
        for block in blocks:
            now[0] += wait_s
            yield block

    for piece in Receiver(Request(Options("band", **options), 100, 1, faults), can_wait, lambda: now[0]).pieces(
        arriving()
    ):
        pieces.append(piece)
        now[0] += work_s
    return pieces, dict(faults.counts)


def block(values, stamps=None):
    return Block(np.array(values, float).reshape(len(values), -1), None if stamps is None else np.array(stamps))


def unbroken(pieces):
    """The values between the gaps."""
    parts = [[]]
    for piece in pieces:
        parts += [[]] * piece.follows_gap
        parts[-1] = parts[-1] + piece.samples[:, 0].tolist()
    return parts


def test_values_that_are_no_signal_are_left_out():
    pieces, counts = received([block([1, np.nan, -np.inf, 1e30, 2]), block([np.nan], [0.0])], scale=10)
    assert (unbroken(pieces), counts) == ([[10, 20]], {"damaged": 4})


def test_a_counter_shows_losses_and_only_a_long_one_breaks_the_signal():
    pieces, counts = received([block([[1, 254], [2, 255], [3, 0], [4, 2]]), block([[5, 40], [6, 41]])], counter=2)
    assert (unbroken(pieces), counts) == ([[1, 2, 3, 4], [5, 6]], {"gap": 2})


def test_a_clock_may_jitter_but_not_jump():
    pieces, counts = received([block([1, 2, 3, 4], [5, 5, 5.2, 5.6]), block([5], [5.61])])
    assert (unbroken(pieces), counts) == ([[1, 2, 3], [4, 5]], {"gap": 1})


@pytest.mark.parametrize(("samples", "expected"), [(10, {}), (12, {"rate": 2}), (5, {"rate": 2})])
def test_a_wrong_rate(samples, expected, caplog):
    assert received([block([0] * samples)] * 110)[1] == expected
    assert (f"gives {10 * samples} Hz, and the model needs 100 Hz" in caplog.text) == bool(expected)


def test_a_stall_is_told_once_and_is_no_wrong_rate():
    flowing = [block([0] * 10)] * 40
    pieces, counts = received([*flowing, *[Block()] * 5, *flowing[:1], *[Block()] * 50, *flowing])
    assert counts == {"stalled": 1} and sum(piece.is_stall for piece in pieces) == 1


def test_a_slow_model_skips_to_the_latest_second_unless_the_source_can_wait():
    blocks = [block([0]), block(range(250))]
    pieces, counts = received(blocks, work_s=2.4)
    assert (unbroken(pieces), counts) == ([[0], list(range(150, 250))], {"behind": 1})
    for pieces, counts in (received(blocks, work_s=2.4, can_wait=True), received(blocks, wait_s=2.5)):
        assert (unbroken(pieces), counts) == ([[0, *range(250)]], {})
