import json
import subprocess
import sys

import numpy as np
import pytest
from intake import TABLES, csv, noise, write, write_tables
from running import finish, start

from emg.decoding.model import load_model
from emg.errors import InputError
from tuner.cli import main
from tuner.cli.testing import predict

READ = ("--pattern", TABLES["pattern"], "--rate", 200)


@pytest.fixture
def run(monkeypatch, capsys, tmp_path):
    """Runs `emg-tune data ...` in `tmp_path`, and returns its exit code, output and errors."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["emg-tune", "data", *map(str, arguments)])
        with pytest.raises(SystemExit) as stopped:
            main()
        return stopped.value.code, *capsys.readouterr()

    return run


def test_prepare_and_show_print_the_same_summary(run, tmp_path):
    write_tables(tmp_path / "in")
    users = ("--val-users", "2-3", "--test-users", "10")
    code, out, err = run("prepare", "in", "--out", "set", *READ, *users, "--ring", "--json")
    assert code == 0
    assert "10/10 files" in err
    expected = {"users": 5, "recordings": 10, "samples": 500, "channels": 3, "rate_hz": 200, "ring": True}
    expected |= {
        "classes": ["fist", "rest"],
        "split": {"train": ["1", "4"], "val": ["2", "3"], "test": ["10"]},
    }
    assert expected.items() <= json.loads(out).items()
    assert json.loads(run("show", "set", "--json")[1]) == json.loads(out) | {"warnings": []}
    assert "Warning: Shorter than a window of 300 ms" in run("show", "set", "--window-ms", 300)[1]


def test_show_lists_the_sessions_in_their_order(run, tmp_path):
    days = {"1": (10, 2, 1), "2": (10, 2, 1), "3": (10, 2)}
    for seed, (user, day, label) in enumerate((u, d, label) for u in days for d in days[u] for label in "ab"):
        write(tmp_path / f"in/{user}/day{day}/{label}.csv", csv(noise(seed)))
    assert run("prepare", "in", "--out", "set", "--pattern", "{user}/{session}/{label}.csv", "--rate", 200)[0] == 0
    listed = "Sessions    day1, day2, day10 (2 users: 1, 2)\n              day2, day10 (1 user: 3)\n"
    assert listed in run("show", "set")[1]
    assert json.loads(run("show", "set", "--json")[1])["sessions"]["3"] == ["day2", "day10"]


def test_prepare_says_if_no_gesture_is_rest_and_leads_on_to_the_checks(run, tmp_path):
    for seed, (user, label) in enumerate((user, label) for user in "123" for label in "ab"):
        write(tmp_path / f"in/{user}/{label}.csv", csv(noise(seed)))
    prepare = ("prepare", "in", "--out", "my set", "--pattern", "{user}/{label}.csv", "--rate", 200)
    out = run(*prepare)[1]
    assert "Rest        none (--rest-label)" in out and out.endswith("emg-tune data show 'my set'\n")
    out = run(*prepare, "--rest-label", "a")[1]
    assert "a (rest), b" in out and "--rest-label" not in out


def test_damage_exits_with_2_until_it_is_skipped(run, tmp_path):
    write_tables(tmp_path / "in")
    write(tmp_path / "in/user1/fist.csv", "5,1,3\n4,NaN,6\n1,9,2\n")
    code, out, err = run("prepare", "in", "--out", "set", *READ)
    assert (code, out) == (2, "")
    assert "user1/fist.csv: line 2: column 2 holds 'NaN'" in err
    assert "Left out as damaged: 1 row" in run("prepare", "in", "--out", "set", *READ, "--skip-damaged")[1]


def test_prepare_lists_its_channels_and_background_and_is_loud_about_heavy_losses(run, tmp_path):
    write_tables(tmp_path / "in")
    write_tables(tmp_path / "daily", users=(7, 8, 9))
    for user in (1, 2, 3):
        write(tmp_path / f"in/user{user}/fist.csv", "")
    options = ("--channel", "3,1", "--background", "daily", "--skip-damaged")
    _, out, err = run("prepare", "in", "--out", "set", *READ, *options)
    assert "Channels    column 3, column 1\n" in out
    assert "minutes of 3 people" in out
    assert "Warning: Much of the signal was left out as damaged: about 30%" in err


def test_predict_picks_channels_and_refuses_another_rate(tmp_path, capsys, pytestconfig):
    path = pytestconfig.rootpath / "tests/fixtures/v1/results/_tests/first/models/0.pt"
    model = load_model(path)
    signal = noise(0, 200, model.channels + 1)
    for name, rate_hz in (("same.csv", model.rate_hz), ("other.csv", 1000)):
        write(tmp_path / name, csv(np.c_[np.arange(200) / rate_hz, signal]))
    picked = [f"3-{model.channels + 2}"]
    predict(path, tmp_path / "same.csv", channel=picked, as_json=True)
    gestures = [row["gesture"] for row in json.loads(capsys.readouterr().out)["decisions"]]
    assert gestures == [model.classes[at] for at in model.decide(signal[:, 1:]).gestures]
    with pytest.raises(InputError, match="shows 1000 Hz, but the model needs 200 Hz"):
        predict(path, tmp_path / "other.csv", channel=picked)


def test_simulate_and_plot(run, tmp_path):
    result = json.loads(run("simulate", "--out", "set", "--users", 4, "--channels", 6, "--json")[1])
    assert (result["users"], result["channels"], result["simulated"]) == (4, 6, True)
    picture = json.loads(run("show", "set", "--plot", "--json")[1])["plot"]
    assert (tmp_path / picture).read_bytes().startswith(b"\x89PNG")


def test_fetch_says_where_to_download_what_it_cannot(run, tmp_path):
    code, out, _ = run("fetch", "epn612")
    assert code == 0
    assert all(word in out for word in ("zenodo.org", "Licence", "Benalcázar"))
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("arguments", [("prepare", "none", "--out", "x"), ("show", "none"), ("fetch", "none")])
def test_bad_input_exits_with_2(run, arguments):
    code, out, _ = run(*arguments, "--json")
    assert code == 2
    assert "none" in json.loads(out)["error"]


def test_the_commands_are_declared_without_heavy_imports():
    script = "import sys, tuner.cli.data, emg.text; print(*{'numpy', 'h5py', 'pydantic'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == []


def test_a_terminal_that_lacks_a_names_letters(tmp_path):
    write_tables(tmp_path / "in")
    for path in list(tmp_path.glob("in/*/fist.csv")):
        path.rename(path.with_name("кулак.csv"))
    command = start("data", "prepare", "in", "--out", "set", *READ, cwd=tmp_path, PYTHONIOENCODING="ascii")
    assert r"\u043a\u0443\u043b\u0430\u043a" in finish(command)[0]


def test_prepare_renames_and_says_when_the_test_users_are_too_few(run, tmp_path):
    write_tables(tmp_path / "in", users=range(1, 9))
    arguments = ("prepare", "in", "--out", "set", *READ, "--rename", "fist=grip", "--trim", "--val-users", 8)
    _, out, err = run(*arguments, "--test-users", "1-5")
    assert "grip, rest" in out
    assert "With 5 test users, `test` cannot find any config better than another" in err
    assert "Warning" not in run(*arguments, "--test-users", "1-6")[2]


def test_fetch_without_a_name_lists_the_public_cohorts(run):
    assert "myo-kanoga: 25 users\n  Gestures  rest, flexion," in run("fetch")[1]
    listed = json.loads(run("fetch", "--json")[1])["cohorts"]
    assert all(cohort[key] for cohort in listed for key in ("users", "gestures", "device", "licence"))


def test_combine_says_what_it_matched_and_left_out(run):
    run("simulate", "--out", "own", "--users", 4, "--gestures", 3, "--reps", 1)
    run("simulate", "--out", "other", "--users", 3, "--gestures", 4, "--reps", 1, "--seed", 1)
    code, out, _ = run("combine", "own", "--with", "other", "--out", "both")
    assert code == 0
    assert "From simulated-2: 3 users\n  Matched     rest, gesture1, gesture2\n  Left out    gesture3\n" in out
    assert "Outside     simulated-2 (3 users)" in run("show", "both")[1]
