"""The lists of commands and of shipped spaces."""

import re

import typer.main
from typer.testing import CliRunner

from tuner.cli import app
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
