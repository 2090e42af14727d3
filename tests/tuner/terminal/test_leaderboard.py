"""The leaderboard that `status` prints."""

import pytest
from fake_search import fake_search
from rich.console import Console

from tuner.searching.setting_columns import setting_columns
from tuner.searching.status import status_of
from tuner.terminal.leaderboard import Leaderboard

PARAMS = [
    {"model": "mlp", "lr": 1e-4, "loss.kind": "base"},
    {"model": "mlp", "lr": 1e-2, "loss.kind": "cvar", "loss.cvar.alpha": 0.25},
]


@pytest.fixture
def printed(tmp_path):
    trials = status_of(fake_search(tmp_path, PARAMS, space={})).trials

    def printing(width):
        console = Console(width=width)
        with console.capture() as captured:
            console.print(Leaderboard(trials))
        return [line.split() for line in captured.get().splitlines()]

    return printing


def test_a_trial_has_one_line_and_a_setting_that_differs_a_column(printed):
    *_, heading, best, baseline = printed(120)
    assert heading[-4:] == ["worst", "lr", "kind", "alpha"]
    assert (best[0], best[-3:]) == ("1", ["0.01", "cvar", "0.25"])
    assert (baseline[:2], baseline[-3:]) == (["0", "(baseline)"], ["0.0001", "base", "–"])


def test_columns_that_do_not_fit_follow_below(printed):
    assert printed(66)[-2:] == [["1", "0.01", "cvar", "0.25"], ["0", "(baseline)", "0.0001", "base", "–"]]


def test_long_values_are_shortened_only_while_they_stay_apart():
    middle, end = ({n: {"steps": "x" * 20 + name + "x" * pad} for n, name in enumerate("ab")} for pad in (20, 5))
    assert [len(setting_columns(each)[0].texts[1]) for each in (middle, end)] == [41, 24]
