"""`compare A B`, on made-up records."""

import numpy as np
import pytest
from fake_search import fake_search, fake_test

import tuner
from emg.errors import InputError
from tuner.analysis.pairing import PairComparison
from tuner.cli import app
from tuner.reporting.pair_chart import pair_chart


def test_two_searches_meet_on_their_common_users(tmp_path, capsys):
    options = {"trials": 1, "noise": 0}
    fake_search(tmp_path, users=list("abcdefghij"), name="good", accuracy=lambda _: 0.8, **options)
    fake_search(tmp_path, users=list("abcdefghxy"), name="poor", accuracy=lambda _: 0.7, **options)
    found = tuner.compare("good", "poor", results=tmp_path)
    assert list(found["first"]["users"]) == list(found["second"]["users"]) == list("abcdefgh")
    assert (found["comparison"]["objective_change"], found["comparison"]["p"]) == pytest.approx((0.1, 2 / 2**8))
    app(["compare", "poor", "good", "--results", str(tmp_path)], standalone_mode=False)
    printed = capsys.readouterr().out
    assert "On 8 common users, with gestures shuffled, poor is worse than good (objective -10.0 points" in printed
    assert "chose its winner" in printed


def test_two_tests_user_by_user_as_a_table_and_a_chart(tmp_path, capsys):
    search = fake_search(tmp_path, users=4)
    first, second = fake_test(search), fake_test(search)
    names, trial = (first.path.name, second.path.name), first.trials()[0]
    users = trial.test.variants["raw"]
    failed, served, *unchanged = users
    users[failed], users[served] = [[0, 0, 0, 0, 9]] * 5, np.eye(5, dtype=int).tolist()
    first.save_trial(trial)
    found = tuner.compare(*names, chart=tmp_path / "users.png", results=tmp_path)
    before = found["second"]["users"]
    expected = {failed: 0.2 - before[failed], **dict.fromkeys(unchanged, 0), served: 1 - before[served]}
    assert list(found["changes"]) == list(expected) and found["changes"] == pytest.approx(expected)
    assert (tmp_path / "users.png").read_bytes().startswith(b"\x89PNG")
    drawn = pair_chart(PairComparison(**found)).panels[1]
    assert list(drawn.x.ticks.values()) == list(expected)
    assert drawn.series[0].y == pytest.approx([100 * change for change in expected.values()])

    app(["compare", *names, "--results", str(tmp_path)], standalone_mode=False)
    heading, worst, same, *_ = (line.split() for line in capsys.readouterr().out.splitlines())
    assert heading == ["user", *names, "change"] and same[3:] == ["0"]
    assert worst == [failed, "20.0%", f"{before[failed]:.1%}", f"{100 * expected[failed]:.1f}", "-" * 20]
    with pytest.raises(InputError, match=r"users\.csv: name a file that ends in \.png, \.svg or \.pdf"):
        tuner.compare(*names, chart=tmp_path / "users.csv", results=tmp_path)
    with pytest.raises(InputError, match="Name a second one"):
        tuner.compare("fake", chart=tmp_path / "users.png", results=tmp_path)


def test_two_tests_meet_and_strangers_with_one_id_do_not(tmp_path):
    search = fake_search(tmp_path)
    first, second = fake_test(search), fake_test(search)
    names = first.path.name, second.path.name
    found = tuner.compare(*names, results=tmp_path)
    assert found["comparison"]["objective_change"] == 0 and found["first"]["config"] == "fake/1.yaml"
    with pytest.raises(InputError, match="scored no user in common"):
        tuner.compare("fake", names[0], results=tmp_path)
    with pytest.raises(InputError, match="no search or test is named 'fak'"):
        tuner.compare(names[0], "fak", results=tmp_path)
    header = second.test()
    header.data.fingerprint, header.data.path = "1" * 32, "another cohort"
    second.save_header(header)
    with pytest.raises(InputError, match="not known to hold the same people"):
        tuner.compare(*names, results=tmp_path)
