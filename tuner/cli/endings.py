"""How the commands print a search or a test: as one screen with the next command, or in detail."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import tuner
from tuner.cli.effects import show_effects
from tuner.cli.output import command_line, out, print_all
from tuner.effect_study.findings import findings_of
from tuner.evaluation.results import ConfigResult, FinalTestOutcome, results_of
from tuner.evaluation.sessions import SERIES
from tuner.evaluation.status import final_test_status
from tuner.searching.status import SearchStatus
from tuner.store.paths import short_path
from tuner.store.records import existing_search, folder_of_test, searches
from tuner.terminal.effects import effects_ending
from tuner.terminal.ending import Ending
from tuner.terminal.final_test import final_test_details, final_test_ending
from tuner.terminal.progress import progress_line
from tuner.terminal.search import search_details, search_ending

_TO_GO_ON = {"running": "status", "stopped": "resume", "failed": "logs"}


def show_outcome(name: str, printed: dict[str, Any], results: Path, details: bool) -> None:
    """Print what `search`, `test` or `resume` has returned. The `name` is its folder's, which a user may rename."""
    if "trials" not in printed:
        outcome = FinalTestOutcome(**printed)
        _show_test(name, outcome.results + outcome.baselines, results, details)
    elif details and _is_finished_study(status := SearchStatus(**printed)):
        out.print(progress_line(status))
        show_effects(tuner.effects(name, results=results))
        out.print(f"Next: {_after_search(name, status, results)}")
    else:
        show_status(name, printed, results, details)


def show_status(name: str, printed: dict[str, Any], results: Path, details: bool, everything: bool = False) -> None:
    """Print what `status` or `stop` has returned. Work that has ended shows its last screen again."""
    if "trials" in printed:
        _show_search(name, SearchStatus(**printed), results, details, everything)
    else:
        _show_test(name, results_of(folder_of_test(results, name)), results, details)


def _show_search(name: str, status: SearchStatus, results: Path, details: bool, everything: bool) -> None:
    step, folder = _after_search(name, status, results), existing_search(results, name)
    if details or everything:
        print_all([*search_details(status, everything), f"Next: {step}"])
        return
    if _is_finished_study(status):
        ending, rest = effects_ending(findings_of(folder), progress_line(status)), ["effects", name]
    else:
        ending, rest = search_ending(status, folder), ["status", name, "--details"]
    out.print(replace(ending, pointers={"Next": step}, details=command_line(*rest, results=results)))


def _is_finished_study(status: SearchStatus) -> bool:
    return status.measures_effects and status.state == "finished"


def _after_search(name: str, status: SearchStatus, results: Path) -> str:
    if status.state in _TO_GO_ON:
        return command_line(_TO_GO_ON[status.state], name, results=results)
    if status.measures_effects:
        return command_line("effects", name, "--format", "latex", results=results)
    free_folder = f"best-{name}" if Path("best").exists() else "best"
    return command_line("export", name, "--out", free_folder, results=results)


def _show_test(name: str, found: list[ConfigResult], results: Path, details: bool) -> None:
    ending = ending_of_test(name, found, results)
    if details:
        folder = folder_of_test(results, name)
        step = f"Next: {ending.pointers['Next']}"
        print_all([final_test_status(folder).line, *final_test_details(folder.test(), found), step])
    else:
        out.print(ending)


def ending_of_test(name: str, found: list[ConfigResult], results: Path) -> Ending:
    """A test's last screen. It leads to a series of sessions, the report of its search, or a paper's table."""
    folder, first = folder_of_test(results, name), next((each for each in found if each.given), None)
    status, search = final_test_status(folder), first.origin.search if first else None
    if status.state in _TO_GO_ON:
        step = [_TO_GO_ON[status.state], name]
    elif first and len(first.sessions) >= SERIES:
        step = ["results", name, "--sessions", "--out", "sessions.csv", "--chart", "sessions.png"]
    elif search and any(each.path.name == search for each in searches(results)):
        step = ["report", search]
    else:
        step = ["table", name]
    model = {"Model": short_path(first.model)} if first and first.model else {}
    return replace(
        final_test_ending(folder.test(), status, found),
        pointers=model | {"Next": command_line(*step, results=results)},
        details=command_line("status", name, "--details", results=results) if first else "",
    )
