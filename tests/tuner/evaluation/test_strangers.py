"""Whom `test` counts as a stranger, from a search through its export to real trainings, which run here without Ray."""

import json
import shutil
from contextlib import nullcontext

import numpy as np
import pytest
import yaml
from fake_search import planned_search
from in_process import carry_out
from intake import csv, noise, write

import tuner
from emg.data.combine import combine
from emg.data.marks import signal_marks
from emg.data.store import open_dataset
from emg.readers.preparing.prepare import prepare
from tuner import api
from tuner.cli import app
from tuner.evaluation.configs import read_request
from tuner.evaluation.plan import FinalTestPlan
from tuner.reporting.page import report_page
from tuner.spaces.document import read_document
from tuner.store.records import Folder

SPACE = {"model": "power_lda"}


@pytest.fixture(autouse=True)
def without_ray_or_mlflow(monkeypatch):
    def start(folder, header, launch):
        folder.save_header(header)
        carry_out(FinalTestPlan(folder), open_dataset(header.data.path))

    monkeypatch.setattr(api.operations, "start", start)
    monkeypatch.setattr(api, "started_driver", lambda private_ray: nullcontext())
    monkeypatch.setattr(api, "_synced_before_and_after", lambda results: nullcontext())


@pytest.fixture
def prepared(tmp_path):
    def preparing(out, people, **options):
        """`people` gives each user id a seed, which stands for a person."""
        source = tmp_path / "source"
        shutil.rmtree(source, ignore_errors=True)
        for user, seed in people.items():
            rng = np.random.default_rng(seed)
            for gesture, gain in (("rest", 10), ("fist", rng.uniform(10, 13, 3))):
                write(source / f"{user}/{gesture}.csv", csv(np.rint(rng.normal(size=(300, 3)) * gain)))
        return prepare(source, tmp_path / out, pattern="{user}/{label}.csv", rate_hz=200, **options)

    return preparing


def search_and_export(data, tmp_path):
    carry_out(planned_search(tmp_path / "results", data, SPACE, trials=1), data)
    tuner.export("s", tmp_path / "best", results=tmp_path / "results")
    return tmp_path / "best/1.yaml"


@pytest.fixture
def config(prepared, tmp_path):
    """Of a search that trained on users 1 and 2, and validated on user 3."""
    return search_and_export(prepared("first", {1: 1, 2: 2, 3: 3, 4: 4}, val_users="3", test_users="4"), tmp_path)


def scored(config, data, results):
    return tuner.test(config, data.path.parent, results=results, progress=False)


@pytest.mark.parametrize(
    ("people", "strangers"),
    [
        pytest.param({1: 1, 2: 2, 3: 3, 4: 4, 5: 5}, {"4", "5"}, id="more users"),
        pytest.param({1: 1, 2: 2, 3: 30, 4: 4, 5: 5}, {"4", "5"}, id="recorded anew"),
        pytest.param({1: 1, 2: 2, 4: 4, 5: 3}, {"4"}, id="renamed"),
        pytest.param({1: 10, 2: 20, 3: 30, 4: 40}, {"3", "4"}, id="other people with the same ids"),
    ],
)
def test_whom_the_search_saw_is_no_stranger_even_far_from_its_records(config, prepared, tmp_path, people, strangers):
    data = prepared("second", people, val_users="2", test_users="3-5")
    shutil.rmtree(tmp_path / "first")
    (result,) = scored(config, data, tmp_path / "elsewhere")["results"]
    assert set(result["users"]) == strangers
    assert set(result["not_strangers"]) == set(data.split.test) - strangers and result["cross_user"]


@pytest.mark.parametrize("out", ["first", "second"])
def test_an_older_export_is_checked_against_its_searchs_record(config, prepared, tmp_path, out):
    header = tmp_path / "results/s/search.json"
    content, exported = json.loads(header.read_text()), yaml.safe_load(config.read_text())
    content["data"].pop("seen", None), exported.pop("seen", None)
    header.write_text(json.dumps(content)), config.write_text(yaml.safe_dump(exported))
    data = prepared(out, {1: 1, 2: 2, 3: 3, 4: 4}, val_users="2", test_users="3,4")
    assert list(scored(config, data, tmp_path / "results")["results"][0]["users"]) == ["4"]


def test_an_export_of_the_last_release_is_judged_by_its_digests(config, prepared, tmp_path):
    marks, exported = signal_marks(open_dataset(tmp_path / "first")), yaml.safe_load(config.read_text())
    exported["seen"] = {"users": list("123"), "recordings": [each for user in "123" for each in marks[user].recordings]}
    config.write_text(yaml.safe_dump(exported))
    data = prepared("second", {1: 1, 2: 2, 3: 30, 4: 4, 5: 1}, val_users="2", test_users="3-5")
    assert read_request([config], data, False).configs[0].seen == ["3", "5"]


def test_other_people_in_the_searched_folder_are_strangers_with_a_note(config, prepared, tmp_path, caplog):
    data = prepared("first", {1: 10, 2: 20, 3: 30, 4: 40}, val_users="2", test_users="3,4")
    assert read_request([config], data, False, results=tmp_path / "results").configs[0].seen == []
    assert "The search saw users with the ids 3, but none of these recordings" in caplog.text


def test_a_search_is_known_to_have_seen_its_outside_users(prepared, tmp_path):
    own, other = prepared("A", {1: 1, 2: 2, 3: 3}), prepared("B", {1: 11, 2: 12, 3: 13}, val_users="2", test_users="3")
    config = search_and_export(combine(own.path.parent, [other.path.parent], tmp_path / "both")[0], tmp_path)
    assert read_request([config], other, False).configs[0].seen == ["3"]


@pytest.mark.parametrize("order", [("first", "B"), ("B", "first")])
def test_in_folds_the_order_of_combined_cohorts_decides_nothing(config, prepared, tmp_path, order):
    prepared("B", {1: 11, 2: 12, 3: 13})
    both, _ = combine(tmp_path / order[0], [tmp_path / order[1]], tmp_path / "both", equal=True)
    assert read_request([config], both, False, folds=2).configs[0].seen == ["first/1", "first/2", "first/3"]


def test_a_model_takes_along_whom_its_search_saw(config, prepared, tmp_path):
    data = prepared("second", {11: 11, 12: 12, 13: 13})
    model = shutil.copy(scored(config, data, tmp_path / "elsewhere")["results"][0]["model"], tmp_path)
    assert list(scored(model, open_dataset(tmp_path / "first"), tmp_path / "far")["results"][0]["users"]) == ["4"]


def test_every_output_counts_the_strangers_and_lists_the_others(config, prepared, tmp_path, capsys):
    def printed(*words):
        app([*words, "--results", str(tmp_path / "results")], standalone_mode=False)
        return capsys.readouterr().out

    options, people = {"val_users": "2", "test_users": "3-7"}, {1: 1, 2: 2, 4: 4, 5: 5, 8: 8}
    (alone,) = scored(config, prepared("alone", people, **options), tmp_path / "other")["results"]
    outcome = scored(config, prepared("second", people | {3: 3, 7: 8}, **options), tmp_path / "results")
    (result,) = outcome["results"]
    for key in ("users", "objective", "interval", "metrics", "variants", "confusion", "control"):
        assert result[key] == alone[key]
    assert [set(each["users"]) for each in result["scenarios"].values()] == [{"4", "5"}] * 4
    assert {user: own["reason"] for user, own in result["not_strangers"].items()} == {"3": "searched", "7": "copied"}
    apart = ", ".join(f"{user} {own['balanced_accuracy']:.1%}" for user, own in result["not_strangers"].items())
    assert f"so not counted: {apart}" in printed("status", outcome["name"], "--details")
    assert "Note: Not strangers, so left out of the figures" in printed("status", outcome["name"])
    assert apart in report_page(Folder(tmp_path / "results/s"))
    assert {row["users"] for row in json.loads(printed("table", "--json"))["rows"]} == {2}
    assert printed("table").endswith("no strangers: 3, 7.\n")
    assert {row["user"] for row in json.loads(printed("results", "--json"))["rows"]} == {"4", "5"}


def test_background_people_whom_the_search_saw_do_not_count(prepared, tmp_path):
    people = {1: 1, 2: 2, 3: 3}
    for number in range(8):
        write(tmp_path / f"daily/p{number}/walk.csv", csv(noise(number, 300)))
    first = prepared("first", people, background=tmp_path / "daily")
    config = search_and_export(first, tmp_path)
    for number in range(8, 20):
        write(tmp_path / f"daily/p{number}/walk.csv", csv(noise(number, 300)))
    second = prepared("second", people, background=tmp_path / "daily")
    tested, seen = set(second.background.split.test), {*first.background.split.train, *first.background.split.val}
    (result,) = scored(config, second, tmp_path / "results")["results"]
    assert tested & seen and set(result["background"]["people"]) == tested - seen


def test_ids_that_look_like_numbers_survive_an_export(prepared, tmp_path):
    config = search_and_export(
        prepared("first", {"12e3": 1, "inf": 2, "08": 3, "t": 4}, test_users="t", val_users="inf"), tmp_path
    )
    assert read_document(config).tree["seen"]["users"] == ["08", "12e3", "inf"]


def test_a_test_without_any_stranger_is_not_cross_user(config, prepared, tmp_path):
    data = prepared("second", {1: 1, 2: 2, 3: 3}, val_users="2", test_users="3")
    (result,) = scored(config, data, tmp_path / "results")["results"]
    assert not result["cross_user"] and result["model"]
    assert "Not cross-user: no test user is a stranger, as the config's search saw them: 3." in result["warnings"]
