import numpy as np
import pytest

from emg.data.simulate import simulate
from emg.errors import InputError


def test_the_seed_decides_the_cohort(tmp_path):
    first, again, other = (simulate(tmp_path / str(at), users=3, seed=seed) for at, seed in enumerate((0, 0, 1)))
    assert first.fingerprint == again.fingerprint != other.fingerprint


def test_the_sizes_are_as_asked(tmp_path):
    data = simulate(tmp_path, users=8, gestures=3, reps=2, seconds=1, channels=4)
    assert data.signal.shape == (8 * 3 * 2 * 200, 4)
    assert [len(part) for part in (data.split.train, data.split.val, data.split.test)] == [4, 2, 2]
    assert data.description.simulated


def test_gestures_stand_out_from_rest_and_users_differ_in_strength(cohort):
    level = np.array([cohort.samples(index).std() for index in cohort.spans["recording"]])
    active, users = cohort.spans["gesture"] != cohort.rest, cohort.span_users
    strength = np.array([level[active & (users == user)].mean() for user in set(users)])
    assert strength.min() > level[~active].max()
    assert strength.max() > 1.5 * strength.min()


@pytest.mark.parametrize("argument", [{"users": 2}, {"seconds": float("nan")}, {"turned": 2}])
def test_impossible_sizes_are_named(tmp_path, argument):
    with pytest.raises(InputError, match=f"--{next(iter(argument))}"):
        simulate(tmp_path, **argument)
