"""Scores session by session: on made-up records, and day by day on real recordings."""

import csv
import io
import shutil

import numpy as np
import pytest
from excerpts import excerpt
from fake_search import fake_search, fake_test
from in_process import run_in_process
from mlflow import MlflowClient
from printing import one_screen
from rich.console import Console
from running import ROOT
from typer.testing import CliRunner

import tuner
from emg.errors import InputError
from emg.evaluation.calibrated_user import CalibratedUser
from emg.evaluation.measurements import Pictures, SessionConfusion
from emg.evaluation.outcome import Outcome
from emg.training.final_test import TestEvaluator as Evaluator
from tuner.cli import app
from tuner.evaluation.results import results_of, session_curves
from tuner.evaluation.sessions import numbering, sessions_text
from tuner.reporting.session_chart import session_chart
from tuner.store.records import folder_of_test
from tuner.terminal.sessions import SessionTable
from tuner.tracking.final_tests import FinalTestMirror, run_ids_of


def recorded(results, accuracies, gains=None):
    """A test whose users have these accuracies in their sessions, and those `gains` from one repetition."""
    folder = fake_test(fake_search(results, trials=1, users=len(accuracies)))
    header, (trial, _) = folder.test(), folder.trials()
    users, trial.test.sessions = dict(zip(header.data.users["test"], accuracies, strict=True)), []
    for user, own in users.items():
        for name, accuracy in own.items():
            counts = [[round(100 * accuracy), round(100 - 100 * accuracy)], [0, 0]]
            number = len(trial.test.sessions)
            trial.test.sessions.append(SessionConfusion(user=user, name=name, number=number, confusion=counts))
    trial.test.outcome = Outcome(scenarios={"shuffled": trial.test.variants["raw"]})
    if gains:
        header.calibrate, trial.test.calibrated = [1], {}
        for (user, own), gained in zip(users.items(), gains, strict=True):
            by_session = {
                name: {"shuffled": {"stranger": own[name], "calibrated_1": own[name] + gain, "lda_1": 0.5}}
                for name, gain in gained.items()
            }
            trial.test.calibrated[user] = CalibratedUser(by_session=by_session)
    folder.save_header(header)
    folder.save_trial(trial)
    return results_of(folder)[0]


@pytest.mark.parametrize(
    ("sessions", "names", "numbers", "title"),
    [
        (["day1 day10", "day1 day2", "day2 day10"], "day1 day2 day10", [1, 2, 10], "day"),
        (["1 2", "1"], "1 2", [1, 2], "session"),
        (["training0 Test0 Test1", "training0"], "training0 Test0 Test1", [1, 2, 3], None),
        (["20240105 20240301"], "20240105 20240301", [1, 2], None),
        (["2024-01-05 2024-03-01", "2024-01-09 2024-02-02", "2024-01-05"], "#1 #2", [1, 2], "session"),
    ],
)
def test_sessions_meet_by_their_name_or_else_by_their_order(tmp_path, sessions, names, numbers, title):
    found = recorded(tmp_path, [dict.fromkeys(own.split(), 0.5) for own in sessions]).sessions
    assert ([each.name for each in found], [each.number for each in found]) == (names.split(), numbers)
    assert numbering(found) == title
    rows = tuner.users_dataframe("0000", sessions=True, results=tmp_path).groupby("user")
    assert [" ".join(own["session"]) for _, own in rows] == sessions
    assert all(list(own["session_order"]) == list(range(1, len(own) + 1)) for _, own in rows)


def test_harm_on_one_day_is_named_and_drawn(tmp_path):
    accuracies = [{"day1": 0.6, "day2": 0.7, "day30": 0.8}, {"day1": 0.8, "day2": 0.7, "day30": 0.4}]
    gains = [{"day1": 0.2, "day2": 0.2, "day30": -0.1}, {"day2": 0.1, "day30": 0.02}]
    result = recorded(tmp_path, accuracies, gains)
    harmed = min(result.users)
    assert [each.scores.mean for each in result.sessions] == pytest.approx([0.7, 0.7, 0.6])
    assert sessions_text(result.sessions) == (
        "Calibrating with 1 repetition raises the mean in 2 of 3 sessions, and lowers it in day30 (-4.0 points). "
        f"User {harmed} loses 10.0 points by it in day30."
    )
    means, users = session_chart(result).panels
    before, after, _lda = means.series
    assert (before.x, before.y, after.y) == ([1, 2, 30], pytest.approx([60, 70, 60]), pytest.approx([80, 85, 56]))
    assert users.series[0].y == pytest.approx([20, 20, -10])


def test_a_month_of_sessions_fits_a_terminal(tmp_path):
    result = recorded(tmp_path, [{f"day{day}": 0.5 + day / 100 for day in range(1, 31)}])
    console = Console(width=80, file=io.StringIO())
    console.print(SessionTable(session_curves(result)))
    lines = console.file.getvalue().splitlines()
    assert max(map(len, lines)) <= 80
    assert [word for line in lines[1::2] for word in line.split()[1:]] == [f"{day}.0%" for day in range(51, 81)]
    console = Console(width=80, file=io.StringIO())
    console.print(SessionTable(session_curves(result), 6))
    days, _, note = (line.split() for line in console.file.getvalue().splitlines())
    assert (days[3], days[-1], note) == ("day1", "day30", [str(len(days[3:])), "of", "30", "sessions"])


def test_what_has_no_sessions_says_so(tmp_path):
    shutil.copytree(ROOT / "tests/fixtures/v4/results/_tests", tmp_path / "_tests")
    assert tuner.resume("first", results=tmp_path)["results"][0]["sessions"] == []
    with pytest.raises(InputError, match="'first' is from a release that kept no scores by session"):
        tuner.results("first", sessions=True, results=tmp_path)
    recorded(tmp_path, [{"1": 0.5}])
    with pytest.raises(InputError, match="no scores for a second session"):
        tuner.results("fake", sessions=True, chart=tmp_path / "days.png", results=tmp_path)
    with pytest.raises(InputError, match="Give --sessions too"):
        tuner.results("fake", chart=tmp_path / "days.png", results=tmp_path)
    with pytest.raises(InputError, match="only a test keeps scores by session"):
        tuner.users_dataframe("fake", sessions=True, results=tmp_path)


def test_a_test_that_an_earlier_release_began_has_no_sessions(tmp_path):
    assert recorded(tmp_path, [{"1": 0.5, "2": 0.6}, {}]).sessions == []


def test_the_day_by_day_curve_takes_one_test(recordings, tmp_path, monkeypatch):
    def run(command):
        done = CliRunner().invoke(app, command.split(), catch_exceptions=False)
        assert done.exit_code == 0
        return done.stdout

    run_in_process(monkeypatch)
    monkeypatch.setattr(Evaluator, "_pictures", lambda *_: Pictures())
    monkeypatch.chdir(tmp_path)
    days = ["day1", "day2", "day10", "day30"]
    excerpt(recordings / "myo-long-term/data", tmp_path / "files", *(f"sub[1-4]/{day}/*T[12].csv" for day in days))
    run("data prepare files --pattern sub{user}/{session}/D*M{label}T{rep}.csv --rate 200 --rest-label 1 --out data")
    (tmp_path / "lda.yaml").write_text("config: {model: power_lda, window: {stride_ms: 100, rest_thinning: 1}}")
    printed = run("test lda.yaml --data data --folds 2 --calibrate 1 --name days")
    screen = one_screen(printed[printed.index("lda.yaml: objective") :])  # after the driver's log

    rows = list(csv.DictReader(io.StringIO(run("results days --sessions --chart days.svg"))))
    assert [(row["user"], row["session"]) for row in rows] == [(user, day) for user in "1234" for day in days]
    assert "not calibrated" in (tmp_path / "days.svg").read_text()
    plain, before, after = (
        np.array([float(row[f"{method}balanced_accuracy"]) for row in rows]).reshape(4, 4)
        for method in ("", "uncalibrated_", "calibrated_1_")
    )
    assert after[:, 0].mean() > before[:, 0].mean() + 0.05 and (np.ptp(plain, axis=1) > 0).all()
    assert "mean by session day1 day2 day10 day30" in screen and "results days --sessions" in screen
    for name, accuracies in {"not calibrated": before, "calibrated, 1 repetition": after}.items():
        assert " ".join([name, *(f"{mean:.1%}" for mean in accuracies.mean(0))]) in screen
    # Every day has as many windows of each gesture, so the figures that pool days are the means of theirs.
    np.testing.assert_allclose(before[:, 1:], plain[:, 1:])
    pooled = tuner.users_dataframe("days").sort_values("user")
    np.testing.assert_allclose(pooled["balanced_accuracy"], plain.mean(1))
    np.testing.assert_allclose(pooled["calibrated_1_same_balanced_accuracy"], after[:, 0])
    np.testing.assert_allclose(pooled["calibrated_1_later_balanced_accuracy"], after[:, 1:].mean(1))
    later = after[:, 1:].mean(1)
    (line,) = (line for line in run("table days").splitlines() if "| all later | 1 | 4 |" in line)
    assert line.split(" | ")[5] == f"{100 * later.mean():.1f} ± {100 * later.std():.1f}"
    own_variant = next(csv.DictReader(io.StringIO(run("table days --format csv"))))
    assert float(own_variant["calibrated_1_later_mean"]) == pytest.approx(later.mean())

    monkeypatch.setenv("MLFLOW_ALLOW_FILE_STORE", "true")
    client, folder = MlflowClient((tmp_path / "runs").as_uri()), folder_of_test("ray_results", "days")
    FinalTestMirror(client, folder).sync()
    (run_id,) = run_ids_of(folder).values()
    for name, accuracies in {"test_session_mean": plain, "test_session_calibrated_1_mean": after}.items():
        curve = {each.step: each.value for each in client.get_metric_history(run_id, name)}
        assert curve == pytest.approx(dict(zip((1, 2, 10, 30), accuracies.mean(0), strict=True)))
    assert {"sessions.png", "test_sessions.csv"} <= {each.path for each in client.list_artifacts(run_id)}
