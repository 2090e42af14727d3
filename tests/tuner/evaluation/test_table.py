"""The paper's table, from a test whose confusion matrices are simple enough to work out by hand."""

import csv
import io

import pytest
from fake_search import fake_search, fake_test

from emg.config import Config, Objective
from emg.errors import InputError
from emg.evaluation.statistics import interval
from tuner.evaluation.naming import named_tests
from tuner.evaluation.results import results_of
from tuner.evaluation.table import table_rows, table_text
from tuner.spaces.config_file import Origin, complete
from tuner.spaces.settings import Settings
from tuner.store import records

PERFECT, HALF = [[6, 0], [0, 2]], [[6, 0], [1, 1]]  # rest, then one gesture


@pytest.fixture
def results(tmp_path):
    folder = records.Folder(tmp_path / records.TESTS / "first")
    configs = [complete(Config(loss=loss)) for loss in ({"kind": "base"}, {"kind": "cvar", "trp": {}})]
    tested = [
        records.Tested(label=label, config=config, objective=Objective(), origin=Origin(search="grid"))
        for label, config in zip(["a_1|&", "b"], configs, strict=True)
    ]
    data = records.Data(
        path="", fingerprint="0123456789", name="made", simulated=True, classes=["r", "g"], rest=0, users={}
    )
    folder.save_header(records.FinalTest(name="t", data=data, settings=Settings(), configs=tested, seeds=1, openings=1))
    for index, config in enumerate(configs):
        variants = {"raw": {"1": PERFECT, "2": HALF}, "segmented": {"1": PERFECT, "2": PERFECT}}
        trial = {"id": index, "state": "finished", "seed": 0, "tested_config": index, "test": {"variants": variants}}
        folder.save_trial(records.TrialRecord(config=config, **trial), "trials")
    return tmp_path


def test_markdown(results):
    lines = table_text(table_rows(*named_tests(results, "grid")), "markdown").splitlines()
    assert lines[0].startswith("| Config | loss.kind | loss.terms | Variant | Accuracy (%) | Active accuracy (%) |")
    assert lines[2] == r"| a_1\|& | base |  | raw | 93.8 ± 6.2 | 75.0 ± 25.0 | 87.5 ± 12.5 | 89.7 ± 10.3 | 75.0 |  |"
    assert lines[5] == "| b | cvar | trp | segmented |" + " 100.0 ± 0.0 |" * 4 + " 100.0 |  |"


def test_six_users_get_an_interval(results):
    folder = records.Folder(results / records.TESTS / "first")
    trial = folder.trials()[0]
    trial.test.variants["raw"] = {str(user): [[10, 0], [user, 20 - user]] for user in range(1, 7)}
    folder.save_trial(trial)
    low, high = interval([1 - user / 40 for user in range(1, 7)], Objective())
    assert (
        table_text(table_rows(folder), "markdown").splitlines()[2].endswith(f"| {100 * low:.1f} to {100 * high:.1f} |")
    )


def test_latex_and_csv(results):
    rows = table_rows(*named_tests(results, None))
    *latex, caption = table_text(rows, "latex").splitlines()
    assert caption == (
        "% Test first on made (01234567). The variant says how much of each gesture is scored: "
        "raw is all of it; segmented is only the strong part."
    )
    assert (latex[0], latex[-1]) == (r"\begin{tabular}{llllrrrrrr}", r"\end{tabular}") and r"Accuracy (\%)" in latex[2]
    assert latex[4].startswith(r"a\_1\textbar{}\& & base &  & raw & 93.8 $\pm$ 6.2 & ") and latex[4].endswith(r" \\")
    first, *others = csv.DictReader(io.StringIO(table_text(rows, "csv")))
    assert (first["balanced_accuracy_mean"], first["balanced_accuracy_std"], len(others)) == ("0.875", "0.125", 3)


def test_a_search_that_was_not_tested_is_named(results):
    with pytest.raises(InputError, match="no test results for a search or test named 'other'"):
        named_tests(results, "other")


def test_it_has_the_tests_own_verdict_and_the_searched_values(tmp_path):
    folder = fake_test(fake_search(tmp_path, users=8))
    (result, _), (row, baseline) = results_of(folder), table_rows(folder)
    assert (row.objective, row.interval) == (pytest.approx(result.scores.objective), pytest.approx(result.interval))
    assert row.comparison.model_dump() == result.comparison.model_dump(exclude={"changes"}) and not baseline.comparison
    assert {"model", "lr", "batch_size", "loss.kind"} <= row.settings.keys() and "epochs" not in row.settings
    headings, _, first, second, *_ = table_text([row, baseline], "markdown").splitlines()
    assert headings.endswith("| Objective (%) | 95% interval | Against the baseline (points) | p (Holm) |")
    # All 8 users gain 15 points in four gestures of five, and 2 of the 256 ways to swap them are as clear.
    assert first.endswith("| +12.0 (+12.0 to +12.0) | 0.0078 |") and second.endswith("|  |  |")
    first, _ = csv.DictReader(io.StringIO(table_text([row, baseline], "csv")))
    assert float(first["change_low"]) <= float(first["change"]) == row.comparison.objective_change
