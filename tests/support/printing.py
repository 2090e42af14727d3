"""What a command prints for people, when it runs in this process."""

from contextlib import chdir
from pathlib import Path

from typer.testing import CliRunner

from tuner.cli import app


def printed_by(*words, results):
    done = CliRunner().invoke(app, [*map(str, words), "--results", str(results)], catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.stdout


def details_of(name, results):
    return printed_by("status", name, "--details", results=results)


def one_screen(text):
    """The words of `text`, which must fit 24 lines of 100 columns. Only a path or a command may be left to wrap."""
    lines = text.splitlines()
    assert sum(1 + max(0, len(line) - 1) // 100 for line in lines) <= 24, text
    assert [line for line in lines if len(line) > 100 and "/" not in line] == [], text
    assert sum(line.startswith("Note: ") for line in lines) <= 3, text
    assert sum(line.startswith("Next: ") for line in lines) == 1, text
    return " ".join(text.split())


def screen_of(name, results):
    """From beside the results folder, so that the commands on the screen are short."""
    with chdir(Path(results).parent):
        return one_screen(printed_by("status", name, results=Path(results).name))
