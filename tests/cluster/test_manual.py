"""The manual's commands, run as written but cut short. Those that need a cluster are in test_cluster.py."""

import shutil
import subprocess
import sys

import numpy as np
import pytest
from excerpts import FIRST_REPETITION, ONE_ACTIVITY, excerpt
from manual import SHORT_FLAGS, blocks, command_blocks, commands, shortened, write_named_files
from running import environment, run
from scipy.io import savemat

pytestmark = pytest.mark.slow


@pytest.fixture
def fetched(recordings, tmp_path):
    for name, files in (("myo-armband", FIRST_REPETITION), ("daily-activities", ONE_ACTIVITY)):
        excerpt(recordings / name, tmp_path / "recordings" / name, files)


def walk(steps, folder, trials=1):
    """Each command's last answer. `ui` runs until it is stopped and `data fetch` needs GitHub: both have own tests."""
    steps = [words for words in steps if words[0] != "ui" and words[:2] != ["data", "fetch"]]
    return {words[0]: run(*shortened(words, trials), cwd=folder) for words in steps}


def test_data(fetched, tmp_path):
    rng, rows = np.random.default_rng(0), ["subject,gesture,ch1,ch2"]
    for user in range(1, 6):
        for label in range(3):
            signal = rng.integers(-99, 99, (300, 2))
            (tmp_path / f"study/subject{user}/day1").mkdir(parents=True, exist_ok=True)
            np.savetxt(tmp_path / f"study/subject{user}/day1/R_0_C_{label}.csv", signal, "%d", ",")
            rows += [f"{user},{label},{a},{b}" for a, b in signal]
    (tmp_path / "all.csv").write_text("\n".join(rows))
    (tmp_path / "trials.csv").write_text(blocks("data.md", "text")[0])
    (tmp_path / "study/anna").mkdir()
    np.savetxt(tmp_path / "study/anna/monday.csv", rng.integers(-99, 99, (10_000, 2)), "%d", ",")
    savemat(tmp_path / "study/ben.mat", {"emg": rng.integers(-99, 99, (3000, 2))})
    walk(commands("data.md"), tmp_path)
    assert (tmp_path / "data/armband/signal.png").stat().st_size > 10_000
    for name, classes in (("study", ["0", "1", "2"]), ("all", ["1", "2"]), ("listed", ["fist", "rest"])):
        shown = run("data", "show", f"data/{name}", cwd=tmp_path)
        assert (shown["classes"], shown["channels"]) == (classes, 2)


def test_search_spaces_and_extending(tmp_path):
    assert walk(commands("search-spaces.md"), tmp_path, trials=2)["search"]["state"] == "finished"
    write_named_files("extending.md", tmp_path)
    (trial,) = walk(commands("extending.md"), tmp_path)["search"]["trials"]
    assert (trial["state"], trial["params"]["loss.my_parts:Focal.gamma"]) == ("finished", 2)


def test_steering(tmp_path):
    (simulate, *_), editing = command_blocks("steering.md")
    found = walk([simulate, *editing], tmp_path, trials=2)["resume"]
    assert (found["state"], len(found["revisions"]), len(found["trials"])) == ("finished", 1, 4)


def test_auto_starts_from_an_earlier_search(tmp_path):
    run("data", "simulate", "--out", "data/sim", "--users", 10, "--seconds", 1, cwd=tmp_path)
    first, second = commands("auto.md")
    earlier = run(*shortened(first, 3), "--set", "adapt={uniform: [0.4, 0.6]}", cwd=tmp_path)["trials"]
    later = run(*shortened(second, 2), cwd=tmp_path)["trials"]
    assert {trial["state"] for trial in earlier + later} == {"finished"}
    best = next(trial for trial in earlier if trial["id"] == (earlier[0]["ensemble_of"] or [earlier[0]["id"]])[0])
    assert next(trial for trial in later if trial["id"] == 1)["params"] == best["params"]


def test_stopping_and_resuming(tmp_path):
    *before, resume = command_blocks("steering.md")[0]
    done = walk(before, tmp_path, trials=1000)  # too many to end before they are stopped
    assert (done["status"]["state"], done["stop"]["state"]) == ("running", "stopped")
    total = max(4, len(done["stop"]["trials"]) + 1)
    found = run(*resume, "--trials", total, cwd=tmp_path)
    assert (found["state"], len(found["trials"])) == ("finished", total)


def test_results(fetched, tmp_path):
    """The data is prepared as in the README."""
    strangers, daily, settings, models = command_blocks("results.md")
    walk([words for words in commands("README.md") if words[0] == "data"], tmp_path)
    (result,) = walk(strangers, tmp_path)["test"]["results"]
    assert len(result["users"]) == 17 and list(result["not_strangers"]) == ["eval-Female0"]
    assert result["mean"] > 0.8  # seeds give 0.86 to 0.87
    assert any(warning.endswith("have their recordings: eval-Female0.") for warning in result["warnings"])
    assert len(walk(daily, tmp_path)["test"]["results"][0]["background"]["people"]) == 2
    (tau, *_) = [each for each in walk(settings, tmp_path)["effects"]["effects"] if each["key"] == "norm.tau_s"]
    assert (tau["value"], tau["users"]) == (5, 22)
    walk(models, tmp_path)
    assert [each["state"] for each in run("status", cwd=tmp_path)["searches"]] == ["finished"] * 4


def test_the_tutorial_and_the_python_examples(tmp_path):
    write_named_files("tutorial.md", tmp_path)
    subprocess.run([sys.executable, "my_recordings.py"], cwd=tmp_path, check=True)
    done = walk(commands("tutorial.md"), tmp_path)
    (result,) = done["test"]["results"]
    assert len(result["users"]) == 6 and len(result["scenarios"]) == 4
    assert result["mean"] > 0.95  # seeds give 0.99 to 1
    assert "One session of test user" in (tmp_path / done["report"]["path"]).read_text()

    windows = (600 - 40) // 50 + 1
    assert len(done["predict"]["decisions"]) == windows

    shutil.copy(tmp_path / commands("tutorial.md")[-1][-1], tmp_path / "recording.csv")
    (predict,) = commands("using-a-model.md")
    assert len(run(*predict, cwd=tmp_path)["decisions"]) == windows
    # test_libemg_online.py runs the example that is left out.
    offline = [block for block in blocks("using-a-model.md", "python") if "OnlineEMGClassifier" not in block]
    with_libemg = "from oracle import import_libemg; import_libemg()"
    script = "\n".join([with_libemg, *offline, *blocks("reference.md", "python")])
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=environment(), check=True)


@pytest.mark.parametrize(
    ("source", "files", "options"),
    [
        (
            "myo-readings",
            "*/[26]*/*.txt",  # eight users, with the one whose file is damaged
            "--pattern _readings_right_hand/{user}-{session}/*.txt --rate 200 --label-column 9 --skip-damaged",
        ),
        (
            "synapse",
            "*/*/*.csv",
            "--pattern Session{session}/*_subject_{user}/gesture{label}_trial{rep}.csv --rate 512",
        ),
    ],
)
def test_tables_read_by_pattern_go_the_whole_way(source, files, options, recordings, tmp_path):
    folder = excerpt(recordings / source, tmp_path / source, files)
    split = run("data", "prepare", folder, "--out", "data", *options.split(), cwd=tmp_path)["split"]
    run("search", "mhcnn", "--data", "data", "--name", "s", "--trials", 1, *SHORT_FLAGS, cwd=tmp_path)
    run("export", "s", "--out", "best", cwd=tmp_path)
    (result,) = run("test", "best/1.yaml", "--data", "data", "--no-baseline", cwd=tmp_path)["results"]
    assert sorted(result["users"]) == sorted(split["test"])
