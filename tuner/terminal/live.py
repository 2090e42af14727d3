"""The live view of a running search or test."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console, Group
from rich.live import Live
from rich.text import Text

from tuner.formatting.numbers import duration, percent
from tuner.searching.status import TrialStatus, status_of
from tuner.store.records import Folder
from tuner.terminal.leaderboard import Leaderboard
from tuner.terminal.tables import progress_line

_LEADERS = 5


@contextmanager
def live_view(enabled: bool) -> Iterator[Callable[[Folder], None] | None]:
    """A function that shows a folder's progress: as a table on a terminal, or else a line whenever a trial ends."""
    if not enabled:
        yield None
        return
    console = Console(stderr=True)
    ended_before = -1

    def watch(folder: Folder) -> None:
        nonlocal ended_before
        line, leaders = (_test_progress(folder), []) if folder.is_test else _search_progress(folder)
        if console.is_terminal:
            live.update(Group(Text(line), Leaderboard(leaders, brief=True)) if leaders else Text(line), refresh=True)
            return
        ended = sum(record.state != "running" for record in folder.trials() + folder.trials("confirmations"))
        if ended != ended_before:
            ended_before = ended
            print(line, file=sys.stderr, flush=True)

    live = Live(console=console, auto_refresh=False, transient=True, redirect_stdout=False)
    if console.is_terminal:
        live.start()
    try:
        yield watch
    finally:
        live.stop()


def _test_progress(folder: Folder) -> str:
    test = folder.test()
    total = test.trainings
    done = sum(record.spent for record in folder.trials())
    return f"test: {done / total:.0%} of {total} training(s) | {duration(test.seconds)}"


def _search_progress(folder: Folder) -> tuple[str, list[TrialStatus]]:
    status = status_of(folder, intervals=False)
    line = progress_line(status)
    leaders = [trial for trial in status.trials if trial.scores and trial.repeat_of is None][:_LEADERS]
    if leaders and leaders[0].scores:
        line += f" | leader {percent(leaders[0].scores.objective)}"
    return line, leaders
