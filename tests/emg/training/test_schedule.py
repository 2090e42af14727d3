import pytest

from emg.config import Config
from emg.training.schedule import Schedule


def rates(losses, **values):
    schedule, found = Schedule(Config(schedule="plateau", **values)), []
    for loss in losses:
        schedule.end_epoch(loss)
        found.append(schedule.lr(progress=0.5))
    return found


def test_the_fifth_stalled_epoch_brings_a_cut():
    assert rates([1.0] * 11) == pytest.approx([1e-4] * 5 + [6e-5] * 5 + [3.6e-5])


def test_a_rate_stops_at_the_floor_and_one_that_began_below_it_stays():
    assert rates([1.0] * 5, lr=2e-5, plateau={"patience": 0}) == pytest.approx([2e-5, 1.2e-5, 1e-5, 1e-5, 1e-5])
    assert rates([1.0] * 3, lr=1e-6, plateau={"patience": 0}) == [1e-6] * 3


def test_it_goes_on_from_the_stored_state():
    schedule = Schedule(Config(schedule="plateau"))
    schedule.plateau = {"lr": 5e-5, "best_loss": 0.5, "stalled_epochs": 3}
    schedule.end_epoch(0.49999)  # too small a gain to count
    assert schedule.plateau == {"lr": 5e-5, "best_loss": 0.5, "stalled_epochs": 4}
    schedule.end_epoch(0.6)
    assert schedule.plateau == {"lr": pytest.approx(3e-5), "best_loss": 0.5, "stalled_epochs": 0}
