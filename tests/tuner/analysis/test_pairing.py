"""`compare A B`, on made-up records."""

import pytest
from fake_search import fake_search, fake_test

import tuner
from emg.errors import InputError
from tuner.cli import app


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
