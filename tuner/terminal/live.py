"""The live view of a running search or test."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

from rich.console import Console, Group
from rich.live import Live
from rich.text import Text

from tuner.evaluation.status import final_test_status
from tuner.formatting.numbers import percent
from tuner.searching.status import TrialStatus, status_of
from tuner.store.records import Folder
from tuner.terminal.leaderboard import Leaderboard
from tuner.terminal.tables import progress_line

_LEADERS = 5


class _Progress(NamedTuple):
    line: str
    leaders: list[TrialStatus]
    stage: tuple[int, ...]
    """Away from a terminal, the line is printed only when this changes."""


@contextmanager
def live_view(enabled: bool) -> Iterator[Callable[[Folder], None] | None]:
    """A function that shows a folder's progress: as a table on a terminal, or else as a line now and then.

    A line comes whenever a trial ends, and with each tenth of a test's training or scoring.
    """
    if not enabled:
        yield None
        return
    console = Console(stderr=True)
    printed_at: tuple[int, ...] = ()

    def watch(folder: Folder) -> None:
        nonlocal printed_at
        line, leaders, stage = _test_progress(folder) if folder.is_test else _search_progress(folder)
        if console.is_terminal:
            live.update(Group(Text(line), Leaderboard(leaders, brief=True)) if leaders else Text(line), refresh=True)
        elif stage != printed_at:
            printed_at = stage
            print(line, file=sys.stderr, flush=True)

    live = Live(console=console, auto_refresh=False, transient=True, redirect_stdout=False)
    if console.is_terminal:
        live.start()
    try:
        yield watch
    finally:
        live.stop()


def _test_progress(folder: Folder) -> _Progress:
    status = final_test_status(folder)
    return _Progress(status.line, [], (status.ended, int(10 * status.trained), int(10 * status.scored)))


def _search_progress(folder: Folder) -> _Progress:
    status = status_of(folder, intervals=False)
    line = progress_line(status)
    leaders = [trial for trial in status.trials if trial.scores and trial.repeat_of is None][:_LEADERS]
    if leaders and leaders[0].scores:
        line += f" | leader {percent(leaders[0].scores.objective)}"
    ended = sum(record.state != "running" for record in folder.trials() + folder.trials("confirmations"))
    return _Progress(line, leaders, (ended,))
