"""The command that lists the shipped search spaces."""

from pathlib import Path
from typing import Annotated

import typer

from emg.errors import InputError
from tuner.cli.flags import Json
from tuner.cli.output import emit, out

_GROUPS = {
    "Start here": "auto control robust",
    "Questions to ask of your own data": "mhcnn models losses features user-scaling within-user",
    "The reference benchmark, on EPN-612": "epn612 reference epn612-models epn612-losses epn612-features "
    "epn612-user-scaling epn612-within-user",
    "Reproductions of other pipelines, each on its own data": "neuro-ensemble ninapro ninapro-user-scaling "
    "rock-paper-scissors fingers",
}


def spaces(
    name: Annotated[str | None, typer.Argument(help="A shipped space to print, or with --out to copy.")] = None,
    to: Annotated[Path | None, typer.Option("--out", help="The file to copy it to.")] = None,
    as_json: Json = False,
) -> None:
    """List the shipped search spaces, or copy one out for editing."""
    from tuner.spaces.document import read_document
    from tuner.spaces.loading import find_space, shipped_spaces

    if name is None:
        listed = {key: read_document(path).tree["description"] for key, path in shipped_spaces().items()}
        emit(as_json, {"spaces": listed}, lambda _: out.print(_in_groups(listed)))
        return
    text = find_space(name).read_text(encoding="utf-8")
    if to:
        if to.exists():
            raise InputError(f"{to}: exists already. Choose another --out.")
        to.parent.mkdir(parents=True, exist_ok=True)
        to.write_text(text, encoding="utf-8")
    emit(as_json, {"text": text, "path": to}, lambda _: out.print(f"Wrote {to}" if to else text.rstrip()))


def _in_groups(descriptions: dict[str, str]) -> str:
    lines = {name: f"  {name:20} {description}" for name, description in descriptions.items()}
    groups = {title: [lines.pop(name) for name in names.split()] for title, names in _GROUPS.items()}
    groups["Others"] = list(lines.values())
    return "\n\n".join("\n".join([f"{title}:", *rows]) for title, rows in groups.items())
