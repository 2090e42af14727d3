"""The command that says which settings matter."""

from pathlib import Path
from typing import Annotated, Any, Literal

import typer

import tuner
from tuner.cli.flags import Json, Name, Results
from tuner.cli.output import emit, out
from tuner.store.paths import RESULTS


def effects(
    name: Name,
    margin: Annotated[float | None, typer.Option(help="The points within which a change is no effect; 1.")] = None,
    table_format: Annotated[
        Literal["markdown", "csv", "latex"] | None, typer.Option("--format", help="Print a paper's table.")
    ] = None,
    to: Annotated[Path | None, typer.Option("--out", help="Write that table here instead of printing it.")] = None,
    results: Results = RESULTS,
    as_json: Json = False,
) -> None:
    """Show what each of a search's settings changes in the objective."""
    found = tuner.effects(name, margin=margin, format=table_format, out=to, results=results)
    if "text" in found:
        emit(as_json, found, lambda _: print(f"Wrote {to}\n" if to else found["text"], end=""))
    else:
        emit(as_json, found, show_effects)


def show_effects(printed: dict[str, Any]) -> None:
    from tuner.effect_study.findings import EffectFindings
    from tuner.effect_study.table import caption
    from tuner.terminal.effects import effects_table

    found = EffectFindings(**printed)
    if found.effects:
        out.print(effects_table(found), soft_wrap=False)
    for text in (caption(found), *found.warnings):
        out.print(text)
