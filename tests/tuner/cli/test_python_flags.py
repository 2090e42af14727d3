"""The Python functions take their commands' flags."""

import inspect
import json

import pytest
import typer.main
from fake_search import fake_search
from typer.testing import CliRunner

import tuner
from tuner.cli import app

COMMANDS = typer.main.get_command(app).commands
COMMANDS = COMMANDS | COMMANDS["data"].commands
FUNCTIONS = sorted(COMMANDS.keys() & set(tuner.__all__))
HOW_TO_PRINT = {"--json", "--details"}
RENAMED = {"--set": "overrides", "--from": "start_from"}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_flag_is_a_keyword(name):
    flags = {flag for each in COMMANDS[name].params for flag in each.opts if flag.startswith("--")} - HOW_TO_PRINT
    keywords = {RENAMED.get(flag, flag[2:].replace("-", "_")) for flag in flags}
    assert keywords - inspect.signature(getattr(tuner, name)).parameters.keys() == set()


def test_the_keywords_do_what_the_flags_do(tmp_path):
    name = fake_search(tmp_path).path.name

    def printed(*words):
        return CliRunner().invoke(app, [*words, "--results", str(tmp_path)]).stdout

    assert [each["name"] for each in tuner.status(results=tmp_path)["searches"]] == [name]
    assert len(tuner.status(name, all=True, results=tmp_path)["trials"]) == 5
    exported = json.loads(printed("export", name, "--all", "--out", str(tmp_path / "a"), "--json"))["configs"]
    assert len(tuner.export(name, tmp_path / "b", all=True, results=tmp_path)["configs"]) == len(exported) > 1
    text = tuner.effects(name, out=tmp_path / "effects.tex", results=tmp_path)["text"]
    assert (tmp_path / "effects.tex").read_text() == text == printed("effects", name, "--format", "latex")
    assert "tabular" in text
    with pytest.raises(tuner.InputError, match="Did you mean 'latex'"):
        tuner.effects(name, format="latx", results=tmp_path)
