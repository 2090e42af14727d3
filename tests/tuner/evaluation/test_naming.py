"""A config that was tested on two data sets, in every output."""

import csv
import io
import json
import re

import pytest
from fake_search import fake_search, fake_test

import tuner
from tuner.cli import app
from tuner.evaluation.results import results_of
from tuner.reporting.page import report_page
from tuner.store.records import Folder


@pytest.fixture
def tests(tmp_path):
    """A test named `own` on the search's data set, and a later one named `second` on another of the same name."""
    search, made = fake_search(tmp_path, 1, 6), {}
    for name, fingerprint, scored in (("own", "0" * 32, 6), ("second", "f" * 32, 2)):
        folder = Folder(fake_test(search).path.rename(tmp_path / "_tests" / name))
        header = folder.test()
        header.data.fingerprint = fingerprint
        for tested in header.configs:
            tested.origin = tested.origin.model_copy(update={"data_fingerprint": "0" * 32})
        folder.save_header(header)
        for trial in folder.trials():
            trial.test.variants["raw"] = dict(list(trial.test.variants["raw"].items())[:scored])
            folder.save_trial(trial)
        made[name] = results_of(folder)[0].scores
    return made


@pytest.fixture
def printed(tmp_path, capsys):
    def run(*words):
        app([*words, "--results", str(tmp_path)], standalone_mode=False)
        return capsys.readouterr()

    return run


@pytest.mark.parametrize(
    ("words", "shown"), [(["fake"], "own"), (["own"], "own"), (["second"], "second"), ([], "second")]
)
def test_a_table_is_of_the_test_that_was_named_and_says_so(tests, printed, words, shown):
    row = json.loads(printed("table", *words, "--json").out)["rows"][0]
    assert row["metrics"]["balanced_accuracy"]["mean"] == pytest.approx(tests[shown].mean)
    assert printed("table", *words).out.endswith(
        f"|\n\nTest {shown} on made up ({row['data_fingerprint'][:8]}). "
        "The variant says how much of each gesture is scored: raw is all of it.\n"
    )
    assert next(csv.DictReader(io.StringIO(printed("table", *words, "--format", "csv").out)))["test"] == shown


def test_a_searchs_table_names_its_other_tests(tests, printed):
    assert "name it: second on made up (ffffffff)" in printed("table", "fake").err
    with pytest.raises(tuner.InputError, match="Did you mean 'second'"):
        printed("table", "secnd")


def test_the_latest_test_is_not_the_last_by_name(tests, printed, tmp_path):
    (tmp_path / "_tests/second").rename(tmp_path / "_tests/a")
    assert json.loads(printed("table", "--json").out)["rows"][0]["test"] == "a"


def test_results_tell_data_sets_of_one_name_apart(tests, printed):
    def sources(*words):
        rows = json.loads(printed("results", *words, "--json").out)["rows"]
        return list(dict.fromkeys((row["test"], row.get("data_fingerprint")) for row in rows))

    assert sources() == [("own", "0" * 32), ("second", "f" * 32)]
    assert sources("own") == [("own", "0" * 32)]


def test_the_reports_summary_keeps_to_the_data_set_that_was_searched(tests, tmp_path):
    def summary_and_rest():
        text = re.sub(r"<figure.*?</figure>", "", report_page(Folder(tmp_path / "fake")), flags=re.S)
        return re.search(r'id="summary">(.*?)</section>(.*)', text, re.S).groups()

    summary, rest = summary_and_rest()
    assert f"{tests['own'].objective:.1%}" in summary and f"{tests['second'].objective:.1%}" not in summary
    assert "Only 2 users" not in summary and "Only 2 users" in rest
    assert re.findall("<h2>Test on (.*?)</h2>", rest) == ["made up (00000000)", "made up (ffffffff)"]
    (tmp_path / "_tests/own/test.json").unlink()
    assert "only on other data, last on made up (ffffffff)" in summary_and_rest()[0]


@pytest.mark.parametrize(
    ("name", "cause"), [("own", "a test is named 'own'"), ("fake", "a search is named 'fake'"), ("../x", "cannot name")]
)
def test_a_test_needs_a_free_name(tests, cohort, tmp_path, name, cause):
    (tmp_path / "config.yaml").write_text("config: {}")
    with pytest.raises(tuner.InputError, match=cause):
        tuner.test(tmp_path / "config.yaml", cohort.path.parent, name=name, results=tmp_path)


def test_a_search_cannot_take_a_tests_name(tests, cohort, tmp_path):
    with pytest.raises(tuner.InputError, match="a test is named 'own'"):
        tuner.search("auto", cohort.path.parent, "own", results=tmp_path)
