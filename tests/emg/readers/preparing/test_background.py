import h5py
import numpy as np
import pytest
from intake import TABLES, csv, noise, spans_of, with_background, write, write_tables

from emg.data.quality import summary
from emg.data.recording import Split
from emg.data.simulate import simulate
from emg.data.users import default_split
from emg.errors import InputError
from emg.readers.preparing.background import split_people
from emg.readers.preparing.prepare import prepare

PEOPLE = ("ann", "bo", "cy", "di", "ed")


def activity(seed, channels=3, rate_hz=200):
    """A Unix time that repeats within each packet of four samples, then the signal."""
    times = 1.7e9 + np.arange(400) // 4 * 4 / rate_hz
    return csv([time, *row] for time, row in zip(times, noise(seed, 400, channels), strict=True))


@pytest.fixture
def run(tmp_path):
    write_tables(tmp_path / "source")

    def run(people=PEOPLE, files=(), **options):
        for seed, person in enumerate(people):
            write(tmp_path / "daily" / person / "walk.csv", activity(seed))
        for name, content in dict(files).items():
            write(tmp_path / "daily" / name, content)
        return prepare(tmp_path / "source", tmp_path / "out", background=tmp_path / "daily", **TABLES | options)

    return run


def version(data):
    with h5py.File(data.path) as file:
        return file.attrs["format_version"]


def test_background_is_a_data_set_of_its_own(run, tmp_path):
    plain = prepare(tmp_path / "source", tmp_path / "plain", **TABLES)
    data = run(files={"ann/type.csv": activity(9), "README.txt": "Daily activity."})
    background = data.background
    assert (plain.background, version(plain), version(data)) == (None, 1, 2)
    assert (data.users, data.split) == (plain.users, plain.split)
    assert np.array_equal(data.signal, plain.signal)
    assert len({plain.fingerprint, data.fingerprint, background.fingerprint}) == 3
    assert background.split == default_split(PEOPLE)
    assert background.origins()[:3] == ["ann/type.csv", "ann/walk.csv", "bo/walk.csv"]
    assert background.recordings["session"].tolist() == list(range(6))
    assert [span[1:4] for span in spans_of(background)] == [(0, 400, "rest")] * 6
    assert np.array_equal(background.samples(0), noise(9, 400))
    assert summary(data)["background"]["minutes"] == pytest.approx(0.2)
    hidden = data.without_test_users().background
    assert {hidden.users[user] for user in hidden.span_users} == set(PEOPLE) - set(background.split.test)
    assert run(files={"ann/type.csv": activity(8)}).fingerprint != data.fingerprint


def test_background_people_keep_their_part_when_more_are_added(run):
    before = run().background.split
    after = run([*PEOPLE, *(f"new{number}" for number in range(10))]).background.split
    assert all(set(people) < set(getattr(after, part)) for part, people in vars(before).items())


def test_a_labelled_user_is_in_the_same_part_of_the_background():
    labelled = Split(("1", "Ann"), ("2",), ("3",))
    assert split_people(["03", "ann", "x"], labelled) == Split(("ann",), ("x",), ("03",))
    for count in range(3, 30):
        people = [f"p{number}" for number in range(count)]
        assert split_people(people, labelled) == default_split(people)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"people": PEOPLE[:2]}, "nobody is left for test"),
        ({"files": {"loose.csv": activity(0)}}, "no person's folder holds loose.csv"),
        ({"files": {"ann/x.csv": activity(0, rate_hz=500)}, "skip_damaged": True}, "ann/x.csv.* 500 Hz.* 200 Hz"),
        ({"people": (), "files": {"ann/x.csv": activity(0, 4)}}, "hold 4 channels.* hold 3"),
        ({"ignore_label": "rest"}, "--rest-label"),
        ({"files": {"ann/x.csv": activity(0) + "1,2\n"}}, "(?s)--background: 1 row.*ann/x.csv: line 401"),
    ],
)
def test_unusable_background_is_refused(run, arguments, message):
    with pytest.raises(InputError, match=message):
        run(**arguments)


def test_damage_can_be_left_out(run):
    data = run(files={"ann/x.csv": activity(0) + "1,2\n"}, skip_damaged=True)
    assert "1 row (ann/x.csv)" in data.background.description.notes[-1]


def test_the_simulated_background_leaves_the_labelled_data_alone(tmp_path):
    plain = simulate(tmp_path / "plain", users=4, reps=1)
    data = with_background(plain, tmp_path / "copy")
    assert np.array_equal(data.spans, plain.spans) and np.array_equal(data.recordings, plain.recordings)
    assert len(data.background.split.train) == 3
