import math

import numpy as np
import pytest

from emg.runtime.normalisation import RunningNorm

POPULATION = np.array([[0.0, 1, -1], [4, 2, 9]])


def run(signal, tau, cuts=()):
    norm = RunningNorm(POPULATION, tau, prior=5, pooling=0.3)
    return np.concatenate([norm.update(chunk, np.arange(len(chunk))) for chunk in np.split(signal, cuts)], axis=1)


def test_cumulative_case_by_hand():
    shift, gain = RunningNorm(np.array([[0.0], [1]]), math.inf, prior=2).update(np.array([[3], [5]]), np.arange(2))
    assert shift[:, 0] == pytest.approx([1, 2])
    assert gain[:, 0] == pytest.approx([(11 / 3 - 1) ** -0.5, (9 - 4) ** -0.5], rel=1e-5)


def test_exponential_case_by_hand():
    halving = RunningNorm(np.array([[0.0], [2]]), 1 / math.log(2), prior=2)
    shift, gain = halving.update(np.array([[4], [0]]), np.arange(2))
    assert shift[:, 0] == pytest.approx([2, 1])
    assert gain[:, 0] == pytest.approx([(9 - 4) ** -0.5, (4.5 - 1) ** -0.5], rel=1e-5)


@pytest.mark.parametrize("tau", [3.0, 500.0, math.inf])
@pytest.mark.parametrize("seed", range(15))
def test_it_is_causal_and_independent_of_chunking(tau, seed):
    rng = np.random.default_rng(seed)
    signal = rng.integers(-128, 128, (200, 3)).astype(np.int8)
    whole, cut = run(signal, tau), rng.integers(1, 200)
    np.testing.assert_array_equal(run(signal, tau, np.sort(rng.integers(0, 201, 12))), whole)
    signal[cut:] = 7
    np.testing.assert_array_equal(run(signal, tau)[:, :cut], whole[:, :cut])
    assert not np.array_equal(run(signal, tau)[:, cut:], whole[:, cut:])


def test_the_unit_does_not_matter_and_silence_is_finite():
    signal, at = np.random.default_rng(0).normal(size=(100, 3)) * [1, 1, 0], np.array([99])
    _, gain = RunningNorm(POPULATION, 1, 5).update(signal, at)
    _, in_volts = RunningNorm(POPULATION * [[1e-6], [1e-12]], 1, 5).update(signal * 1e-6, at)
    assert np.isfinite(gain).all()
    np.testing.assert_allclose(in_volts * 1e-6, gain, rtol=1e-4)


def test_a_stream_is_matched_to_the_population_by_hand():
    fixed, population = np.array([[0], [1 / 128]]), np.array([[1.0], [5]])  # a mean of 1 and a deviation of 2
    signal = np.array([[-3.0], [17]])  # a mean of 7 and a deviation of 10
    shift, gain = RunningNorm(population, math.inf, prior=1e-9, trained_scaling=fixed).update(signal, np.array([1]))
    assert ((signal - shift) * gain)[:, 0] == pytest.approx([-1 / 128, 3 / 128], rel=1e-4)
