"""The command that packages a model, on what earlier releases saved."""

import json
import shutil
import zipfile
from pathlib import Path

import pytest
from running import ROOT
from typer.testing import CliRunner

import tuner
from tuner.cli import app

FIXTURES = ROOT / "tests/fixtures"
TESTED = FIXTURES / "v4/results/_tests/first/models/0.pt"


def test_it_writes_a_wheel_and_a_card_with_the_tests_results(tmp_path):
    done = CliRunner().invoke(app, ["package", str(TESTED), "--out", str(tmp_path), "--name", "my-band", "--json"])
    assert done.exit_code == 0, done.exception
    result = json.loads(done.stdout)
    assert sorted(map(str, tmp_path.iterdir())) == [result["path"], result["card"]] and result["difference"] <= 1e-4
    card, model = Path(result["card"]).read_text(encoding="utf-8"), tuner.load_model(TESTED)
    with zipfile.ZipFile(result["path"]) as wheel:
        assert wheel.read("my_band/MODEL_CARD.md").decode() == card
    tested = tuner.table("first", results=FIXTURES / "v4/results")["rows"][0]["metrics"]["balanced_accuracy"]
    facts = [f"{model.rate_hz:g} Hz", f"| {100 * tested['mean']:.1f} ±", *model.classes]
    facts += [
        f"Its balanced accuracy was {tested['mean']:.1%} on 1 simulated user,",
        "| Config | Variant | Accuracy (%) |",
    ]
    assert all(fact in card for fact in [*facts, *(each["name"] for each in model.cohorts)]) and model.cohorts


def test_a_copy_of_a_tested_model_finds_its_results_or_says_that_it_has_none(tmp_path, caplog):
    copy = shutil.copy(TESTED, tmp_path / "model.pt")
    for results, is_known in ((FIXTURES / "v4/results", True), (tmp_path, False)):
        card = Path(tuner.package(copy, tmp_path / "dist", results=results)["card"]).read_text(encoding="utf-8")
        assert ("None are known" not in card) == ("The card has no test results" not in caplog.text) == is_known


def test_a_refusal_names_the_file_and_writes_nothing(tmp_path):
    with pytest.raises(tuner.InputError, match=r"0\.pt: cannot be packaged: ONNX cannot hold its memory of the wearer"):
        tuner.package(FIXTURES / "v2/results/_tests/first/models/0.pt", tmp_path / "dist", onnx=True)
    assert not (tmp_path / "dist").exists()
    with pytest.raises(tuner.InputError, match="is a file"):
        tuner.package(TESTED, shutil.copy(TESTED, tmp_path))
