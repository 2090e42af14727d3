"""The command that checks a machine or a cluster."""

from typing import TYPE_CHECKING, Annotated

import typer

from tuner.cli.flags import Address, Json, Results
from tuner.cli.output import emit, err, out
from tuner.formatting.words import counted, first_few
from tuner.store.paths import RESULTS

if TYPE_CHECKING:
    from tuner.doctor.findings import Check, DoctorReport

_GROUPS = {"model": "models", "loss": "losses"}


def doctor(
    address: Address = None,
    storage: Annotated[str | None, typer.Option(help="A folder or s3:// URI for checkpoints, to check too.")] = None,
    results: Results = RESULTS,
    as_json: Json = False,
) -> None:
    """Check that this machine, or each node of a cluster, can run searches, and measure its speed."""
    from tuner.remote.doctor import diagnosis_of

    err.print("Checking, which takes about a minute.")
    found = diagnosis_of(address, results, storage)
    printed = {"ok": not found.failures()} | found.model_dump()
    if failures := found.failures():
        printed["error"] = f"{counted(len(failures), 'check')} failed: {first_few(failures, 5)}"
    emit(as_json, printed, lambda _: _show(found))
    if failures:
        err.print(f"Error: {printed['error']}")
        raise typer.Exit(1)


def _show(found: "DoctorReport") -> None:
    out.print("Driver")
    _show_checks(found.driver)
    for node in found.nodes:
        out.print(f"\nNode {node.name}")
        _show_checks(node.checks)
        if node.advice:
            out.print(f"  {node.advice}")


def _show_checks(checks: list["Check"]) -> None:
    """Print one line per check, but only one for all the models that passed, and one for the losses."""
    rows: dict[str, tuple[str, list[str]]] = {}
    for check in checks:
        kind, _, part = check.name.partition(" ")
        if kind in _GROUPS and check.status == "ok":
            rows.setdefault(_GROUPS[kind], ("ok", []))[1].append(part)
        else:
            rows[check.name] = (check.status, [check.detail])
    for name, (status, details) in rows.items():
        out.print(f"  {status:8} {name:11} {', '.join(details)}")
