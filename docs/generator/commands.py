"""Every command and flag, from the same definitions as `--help`."""

from typing import Any

import typer.main

from docs.generator.markdown import paragraphs, prose, table
from tuner.cli import app

_COMMON = {"--json", "--results"}


def leaves(command: Any = None, path: tuple[str, ...] = ()) -> dict[tuple[str, ...], Any]:
    """Each command by its words, such as ("data", "show")."""
    command = command or typer.main.get_command(app)
    if not hasattr(command, "commands"):
        return {path: command}
    children = (leaves(child, (*path, name)) for name, child in command.commands.items())
    return {words: leaf for child in children for words, leaf in child.items()}


def commands() -> str:
    return paragraphs(*(_command(" ".join(words), command) for words, command in sorted(leaves().items())))


def _command(name: str, command: Any) -> str:
    context = command.context_class(command)
    lines = (each.get_help_record(context) for each in command.params if each.opts[0] not in _COMMON)
    rows = [(f"`{spelling}`", prose(meaning)) for spelling, meaning in filter(None, lines)]
    return paragraphs(f"## {name}", prose(command.help), table(("Argument", "Meaning"), rows) if rows else "")
