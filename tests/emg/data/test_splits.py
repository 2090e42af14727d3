from itertools import pairwise

import numpy as np
import pytest
from intake import epn_user, noise, write_epn
from small import data_set

from emg.config import SplitConfig, Window
from emg.data.recording import Span, Split
from emg.data.simulate import simulate
from emg.data.splits import folds_of
from emg.data.windows import Grid, labelled_windows, select
from emg.errors import InputError
from emg.readers.preparing.prepare import prepare


def users(data, selection):
    return {data.users[user] for user in data.span_users[selection.spans]}


def test_folds_validate_each_user_once_and_never_a_test_user(cohort):
    folds, known = folds_of(cohort, SplitConfig(folds=4)), {*cohort.split.train, *cohort.split.val}
    assert sorted(user for fold in folds for user in users(cohort, fold.val)) == sorted(known)
    for fold in folds:
        assert users(cohort, fold.train) == known - users(cohort, fold.val)
        assert users(cohort, fold.test) == set(cohort.split.test)
    (refit,) = folds_of(cohort, SplitConfig(folds=4), refit=True)
    assert (users(cohort, refit.train), refit.val) == (known, None)


def with_copies(folder):
    """Users 1 and 2 share a recording. Users 3, 4 and 5 share none, but each has one of test user 9."""
    seeds = {"1": [1, 10], "2": [1], "3": [3], "4": [4], "5": [5], "6": [6], "7": [7], "8": [8], "9": [3, 4, 5]}
    made = [(user, noise(seed), [Span(0, 50, "a")]) for user, own in seeds.items() for seed in own]
    return data_set(folder, made, split=Split(tuple("123456"), ("7", "8"), ("9",)))


@pytest.mark.parametrize("count", [2, 3, 5])
def test_copies_of_one_person_stay_in_one_fold_in_a_search_and_its_test(count, tmp_path):
    data = with_copies(tmp_path)
    searched, tested = (
        [users(each, fold.val) for fold in folds_of(each, SplitConfig(folds=count))]
        for each in (data.without_test_users(), data)
    )
    assert searched == tested and all(searched) and sum(map(len, searched)) == 8
    for person in ({"1", "2"}, {"3", "4", "5"}):
        assert any(person <= fold for fold in searched)


def test_copies_of_one_person_fill_one_fold_only(tmp_path):
    with pytest.raises(InputError, match="6 folds need as many people, and there are 5: users 3, 4, 5 share"):
        folds_of(with_copies(tmp_path), SplitConfig(folds=6))


def test_users_without_copies_are_dealt_as_in_stored_searches(cohort):
    order = np.random.default_rng(0).permutation(cohort.split.train + cohort.split.val)
    folds = folds_of(cohort, SplitConfig(folds=4))
    assert [users(cohort, fold.val) for fold in folds] == [set(order[first::4]) for first in range(4)]


def repetitions(data, gesture):
    """Those of one gesture that train, validate and test by default."""
    (fold,) = folds_of(data, SplitConfig(kind="repetitions"))
    own = data.spans["gesture"] == data.description.classes.index(gesture)
    return [np.unique(data.spans["rep"][part.spans & own]).tolist() for part in (fold.train, fold.val, fold.test)]


def between(*edges):
    return [list(range(start, stop)) for start, stop in pairwise(edges)]


@pytest.mark.parametrize(("reps", "edges"), [(40, (0, 24, 32, 40)), (6, (0, 4, 5, 6))])
def test_the_last_two_fifths_of_the_repetitions_validate_and_test(reps, edges, tmp_path):
    data = simulate(tmp_path, users=3, gestures=2, reps=reps, seconds=0.5)
    assert repetitions(data, "rest") == repetitions(data, "gesture1") == between(*edges)


def test_a_gesture_with_more_repetitions_than_the_others_has_all_of_them_used(tmp_path):
    gestures = ["rest"] + ["a"] * 5 + ["b"] * 10
    data = data_set(tmp_path, [("1", np.ones((9, 2)), [Span(0, 9, gesture)]) for gesture in gestures])
    assert repetitions(data, "a") == between(0, 3, 4, 5)
    assert repetitions(data, "b") == between(0, 6, 8, 10)
    assert repetitions(data, "rest") == [[0], [], []]


def test_epn612_is_split_within_its_first_25_repetitions(tmp_path):
    user = epn_user(1)
    for half in ("trainingSamples", "testingSamples"):
        user[half] = {f"idx_{index + 1}": user[half][f"idx_{index % 6 + 1}"] for index in range(6 * 25)}
    write_epn(tmp_path / "source", 1, user)
    data = prepare(tmp_path / "source", tmp_path / "out")
    assert data.spans["rep"].max() == 49
    assert repetitions(data, "fist") == repetitions(data, "noGesture") == between(0, 15, 20, 25)


@pytest.mark.parametrize("ids", [("01", "1"), ("Ann", "ann")])
def test_one_user_under_two_spellings_is_refused(ids, tmp_path):
    with pytest.raises(InputError, match="differ only in spelling"):
        data_set(tmp_path, [(user, np.ones((9, 2)), [Span(0, 9, "a")]) for user in ids])


def test_a_split_by_row_shares_no_window(cohort):
    (fold,), window = folds_of(cohort, SplitConfig(kind="rows")), Window(rest_thinning=1)
    windows = labelled_windows(cohort, window, Grid(40, 40), fold.train)
    parts = [select(windows, part, window, cohort.rest) for part in (fold.train, fold.val, fold.test)]
    rows = [set(part.ranges[["recording", "first"]].tolist()) for part in parts]
    assert sum(map(len, rows)) == len(set.union(*rows)) == len(windows)
    assert len(rows[2]) / len(windows) == pytest.approx(0.33, abs=0.002)


@pytest.mark.parametrize(
    ("split", "message"),
    [
        (SplitConfig(folds=10), "10 folds need as many users, and there are 9"),
        (SplitConfig(kind="repetitions", val_reps=[1], test_reps=[7]), "user 1 has no test repetitions"),
    ],
)
def test_a_split_that_the_data_cannot_give(cohort, split, message):
    with pytest.raises(InputError, match=message):
        folds_of(cohort, split)
