"""The lists of commands and of shipped spaces."""

import json
import re
from datetime import datetime

import typer.main
from fake_search import fake_search, fake_test
from typer.testing import CliRunner

from emg import __version__
from emg.files import write_bytes
from tuner.cli import app
from tuner.evaluation.results import results_of
from tuner.spaces.loading import shipped_spaces


def listed(*words):
    result = CliRunner().invoke(app, list(words))
    assert result.exit_code == 0, result.output
    return re.findall(r"^  (\w[\w-]*) ", result.output.split("Options:")[-1], re.MULTILINE)


def test_help_lists_each_command_once_and_the_main_path_first():
    names = listed("--help")
    assert names[:6] == ["demo", "data", "search", "export", "test", "predict"]
    assert sorted(names) == sorted(typer.main.get_command(app).commands)


def test_spaces_lists_each_space_once_and_auto_first():
    names = listed("spaces")
    assert names[0] == "auto" and sorted(names) == sorted(shipped_spaces())


def test_the_version():
    assert CliRunner().invoke(app, ["--version"]).output == f"emg-tune {__version__}\n"


def test_status_lists_each_search_with_its_date_and_data_set(tmp_path):
    created = [datetime.fromtimestamp(fake_search(tmp_path, name=name).search().created) for name in ("b", "a")]
    lines = CliRunner().invoke(app, ["status", "--results", str(tmp_path)]).output.splitlines()
    for line, name, moment in zip(lines, "ba", created, strict=True):
        assert line.startswith(f"{name}: finished") and line.endswith(f"made up (00000000) | {moment:%Y-%m-%d %H:%M}")
    found = json.loads(CliRunner().invoke(app, ["status", "--json", "--results", str(tmp_path)]).output)["searches"][0]
    assert (found["data"], found["created"][:19]) == ("made up", created[1].isoformat(timespec="seconds"))


def test_status_lists_each_test_with_its_score_and_model(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    test = fake_test(fake_search(tmp_path / "ray_results"))
    write_bytes(model := test.path / "models/0.pt", b"")
    result, _baseline = results_of(test)
    *_, heading, line, config = CliRunner().invoke(app, ["status"]).output.splitlines()
    assert heading == "Tests:" and line.startswith("0000: finished | made up (00000000) | ")
    assert config == f"  fake/1.yaml: objective {result.scores.objective:.1%} | {model.relative_to(tmp_path)}"
    (found,) = json.loads(CliRunner().invoke(app, ["status", "--json"]).output)["tests"]
    assert found["results"] == [{"label": "fake/1.yaml", "model": str(model), **dict(result.scores)}]
