import numpy as np
import pytest
from intake import TABLES, csv, write

from emg.data.people import leaked_test_users
from emg.data.plots import signal_figure
from emg.data.quality import warnings
from emg.readers.preparing.prepare import prepare


def signal(seed, rows=200):
    return np.random.default_rng(seed).normal(0, 1, (rows, 3))


def with_row(values, row, content):
    values[row] = content
    return values


@pytest.mark.parametrize(
    ("changed", "warning"),
    [
        (signal(9), None),
        (np.abs(signal(9)).clip(0.3), None),
        (signal(9) * [1, 0, 1], "Channel 2 is flat in 1 recording of user 2."),
        (signal(9).clip([-9, -9, -1], [9, 9, 1]), "Channel 3 is clipped"),
        (signal(9) * 100, None),
        (signal(9) + 2048, None),
        (with_row(signal(9), 16, 32767), "'user2/fist.csv' has 1 wild row: sample 17 of channel 1 is 32767,"),
        (with_row(signal(9), 0, [0, -3e38, 0]), "'user2/fist.csv' has 1 wild row: sample 1 of channel 2 is -3e+38,"),
        (None, "Gesture 'fist' is missing for user 2."),
        (signal(9, 39), "Shorter than a window of 200 ms: 1 recording ('user2/fist.csv')."),
        (signal([1, 0]), "Users 1 and 2 share 1 recording, such as 'user1/fist.csv' and 'user2/fist.csv'."),
    ],
)
def test_each_fault_gives_its_warning_and_no_other(tmp_path, changed, warning):
    for user in (1, 2):
        for index, gesture in enumerate(("fist", "rest")):
            values = changed if (user, gesture) == (2, "fist") else signal([user, index])
            if values is not None:
                write(tmp_path / f"in/user{user}/{gesture}.csv", csv(values))
    found = warnings(prepare(tmp_path / "in", tmp_path / "out", **TABLES))
    assert [text[: len(warning or "")] for text in found] == ([warning] if warning else [])


def test_a_brief_contraction_is_not_wild_and_many_wild_files_are_summed_up(tmp_path):
    for user in range(1, 9):
        write(tmp_path / f"in/user{user}/fist.csv", csv(with_row(100 * signal([user, 0]), 5, 1e5)))
        write(tmp_path / f"in/user{user}/rest.csv", csv(with_row(signal([user, 1]), 5, 200)))
    found = warnings(prepare(tmp_path / "in", tmp_path / "out", **TABLES))
    assert [text.split()[0] for text in found[:-1]] == [f"'user{user}/fist.csv'" for user in range(1, 6)]
    assert found[-1].startswith("There are wild rows in another 3 recordings ('user6/fist.csv',")


def test_test_users_leak_through_a_recording_that_another_part_has(tmp_path):
    for user, seed in enumerate([1, 1, 1, 2, 2, 3, 3, 4, 5], 1):
        write(tmp_path / f"in/user{user}/fist.csv", csv(signal(seed)))
    data = prepare(tmp_path / "in", tmp_path / "out", test_users="1,2,4,5,7,8", val_users="6", **TABLES)
    assert leaked_test_users(data) == ["1", "2", "7"]


def test_the_picture_shows_a_training_user_and_the_signal_frequency(tmp_path):
    tone = np.sin(2 * np.pi * 25 * np.arange(400) / 200)[:, None]
    write(tmp_path / "in/user1/fist.csv", csv(signal(1)))
    write(tmp_path / "in/user2/fist.csv", csv(signal(2, 400) + 5 * tone))
    figure = signal_figure(prepare(tmp_path / "in", tmp_path / "out", test_users="1", val_users="", **TABLES))
    assert figure.get_suptitle().startswith("User 2,")
    frequencies, power = figure.axes[1].lines[0].get_data()
    assert frequencies[power.argmax()] == 25
