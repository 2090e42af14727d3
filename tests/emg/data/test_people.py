"""The one rule for who is who."""

from dataclasses import replace

import numpy as np
import pytest
from labs import lab, population
from small import data_set

from emg.data import marks
from emg.data.combine import combine
from emg.data.people import leaked_test_users, namesakes, people_among, recognised, rosters_of
from emg.data.recording import Span, Split
from emg.data.store import open_dataset
from emg.readers.preparing.prepare import prepare


@pytest.fixture(scope="module")
def people(tmp_path_factory):
    return population(tmp_path_factory.mktemp("people"))


def cut(each, start, stop):
    signal = each.signal[start:stop]
    return replace(each, signal=signal, spans=(Span(0, len(signal), each.spans[0].gesture),))


DISGUISES = {
    "inverted": lambda each: replace(each, signal=-each.signal.astype(np.float32)),
    "two leads swapped": lambda each: replace(each, signal=each.signal * np.float32([1, -1, 1, 1, 1, -1, 1, 1])),
    "other unit, offset and order": lambda each: replace(each, signal=each.signal[:, ::-1] * 1e-3 + 2),
    "last row missing": lambda each: cut(each, 0, -1),
    "cropped at both ends": lambda each: cut(each, 13, -21),
}


@pytest.mark.parametrize("disguise", DISGUISES)
def test_a_changed_copy_of_a_test_user_is_known_everywhere(people, tmp_path, disguise):
    own = lab(tmp_path / "own", people, range(1, 5), (5, 6), (7, 8))
    other = lab(tmp_path / "other", people, range(8, 12), change=DISGUISES[disguise])
    assert combine(own, [other], tmp_path / "both")[1][0]["in_both"] == ["8"]
    assert recognised(open_dataset(other), rosters_of(open_dataset(own))) == ["8"]

    test_user = [each for each in people.in_full() if each.user == "8"]
    recordings = [("8", each.signal.astype(float), each.spans) for each in test_user]
    recordings += [("copy", each.signal, each.spans) for each in map(DISGUISES[disguise], test_user)]
    together = data_set(tmp_path / "one", recordings, people.description.classes, Split(("copy",), (), ("8",)))
    assert leaked_test_users(together) == ["8"]


def test_hum_and_silence_link_nobody(tmp_path):
    rng, recordings = np.random.default_rng(0), []
    for user in map(str, range(20)):
        hum = rng.uniform(50, 99) * np.sin(2 * np.pi * np.arange(2000) / 20 + 0.1)[:, None] * rng.uniform(1, 2, 2)
        blips = rng.integers(1, 9, (2000, 2)) * (rng.random((2000, 2)) < 0.005)
        recordings += [(user, signal, [Span(0, 2000, "rest")]) for signal in (hum, blips.astype(float))]
    users = tuple(map(str, range(20)))
    data = data_set(tmp_path, recordings, ("rest",), Split(users, (), ()))
    assert len(people_among(data, users)) == 20


def renumbered(folder, people, ids):
    """A lab in which the users `ids` of `people` are numbered from 1."""
    numbers = {str(old): str(new) for new, old in enumerate(ids, 1)}
    recordings = [(numbers[each.user], each.signal, each.spans) for each in people.in_full() if each.user in numbers]
    split = Split(tuple(numbers.values()), (), ())
    return data_set(folder, recordings, people.description.classes, split, rest="rest", ring=True)


@pytest.mark.parametrize(
    ("ids", "known", "doubtful"),
    [
        pytest.param([1, 2, 3, 14, 15], "1234", "", id="one is recorded anew"),
        pytest.param([11, 12, 13, 14, 15], "", "1234", id="all ids are other people's"),
        pytest.param([11, 12, 13, 4, 15], "4", "1234", id="one copy happens to keep its id"),
        pytest.param([4, 3, 13, 14, 15], "12", "1234", id="copies under other people's ids"),
    ],
)
def test_an_id_counts_only_within_one_cohort(people, tmp_path, ids, known, doubtful):
    rosters = rosters_of(renumbered(tmp_path / "a/lab", people, [1, 2, 3, 4]))
    data = renumbered(tmp_path / "b/lab", people, ids)
    assert (recognised(data, rosters), sorted(namesakes(data, rosters))) == (list(known), list(doubtful))


@pytest.mark.parametrize("equal", [False, True])
def test_marks_outlast_combining_in_either_order(people, tmp_path, equal):
    own = lab(tmp_path / "own", people, range(1, 5), (5,), (6,))
    other = lab(tmp_path / "other", people, range(9, 13), (13,), (14,), rate_hz=250)
    for first, second in ((own, other), (other, own)):
        both, _ = combine(first, [second], tmp_path / "both", equal)
        for source in map(open_dataset, (own, other)):
            assert set(recognised(source, rosters_of(both))) == set(source.users)
        if equal:
            assert recognised(both, rosters_of(open_dataset(other), ["9", "13"])) == ["other/9", "other/13"]


def test_a_public_id_counts_across_sessions_but_a_folders_name_makes_none(tmp_path):
    def prepared(out, session, **options):
        for user in ("11", "12", "13"):
            rows = np.random.default_rng([int(user), session]).integers(-99, 99, (300, 9))
            rows[:, -1] = np.arange(300) // 150
            path = tmp_path / f"{session}/_readings_right_hand/{user}-{session}/1.txt"
            path.parent.mkdir(parents=True)
            np.savetxt(path, rows, "%d", ",")
        return prepare(tmp_path / str(session), tmp_path / out, **options)

    rosters = rosters_of(prepared("first", 1), ["11", "12"])
    assert recognised(prepared("second", 2), rosters) == ["11", "12"]
    as_tables = {"pattern": "_readings_right_hand/{user}-{session}/1.txt", "label_column": -1, "rate_hz": 200}
    assert recognised(prepared("myo-readings", 3, **as_tables), rosters) == []


def test_a_large_data_sets_marks_are_cached_and_made_again_if_damaged(people, monkeypatch, tmp_path):
    expected = marks.signal_marks(people)
    monkeypatch.setenv("EMG_TUNE_CACHE", str(tmp_path))
    monkeypatch.setattr(marks, "_CACHED_FROM", 0)
    for damage in (None, "{", "[]", None):
        monkeypatch.setattr(marks, "_by_fingerprint", {})
        assert marks.signal_marks(people) == expected
        (path,) = tmp_path.rglob("marks.json")
        if damage:
            path.write_text(damage)


def test_the_real_cohorts_have_only_their_published_copies(recordings, tmp_path):
    data = prepare(recordings / "myo-armband", tmp_path)
    shared = [set(person) for person in people_among(data, data.users) if len(person) > 1]
    assert shared == [{"eval-Female0", "pre-Female7", "pre-Female8", "pre-Female9"}]
