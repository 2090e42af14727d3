"""The live view of a running search or test."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import monotonic
from typing import NamedTuple

from rich.console import Console, Group
from rich.live import Live
from rich.text import Text

from tuner.evaluation.status import final_test_status
from tuner.formatting.words import percent
from tuner.searching.status import status_of
from tuner.store.records import Folder
from tuner.terminal.leaderboard import ShortLeaderboard
from tuner.terminal.progress import progress_line

_LEADERS = 5
_LONGEST_SILENCE_S = 30


class _Progress(NamedTuple):
    line: str
    leaders: ShortLeaderboard | None
    stage: tuple[int, ...]
    """Away from a terminal, the line is printed when this changes."""


@contextmanager
def live_view(enabled: bool) -> Iterator[Callable[[Folder], None] | None]:
    """A function that shows a folder's progress: as a table on a terminal, or else as a line now and then.

    A line comes whenever a trial ends, with each tenth of a test's training or scoring, and else every half minute.
    """
    if not enabled:
        yield None
        return
    console = Console(stderr=True)
    can_redraw = console.is_interactive and console.file.isatty()  # FORCE_COLOR makes Rich take a pipe for a terminal
    printed_stage: tuple[int, ...] = ()
    printed_at = monotonic()

    def watch(folder: Folder) -> None:
        nonlocal printed_stage, printed_at
        line, leaders, stage = _test_progress(folder) if folder.is_test else _search_progress(folder)
        if can_redraw:
            live.update(Group(Text(line), leaders) if leaders else Text(line), refresh=True)
        elif stage != printed_stage or monotonic() - printed_at >= _LONGEST_SILENCE_S:
            printed_stage, printed_at = stage, monotonic()
            print(line, file=sys.stderr, flush=True)

    live = Live(console=console, auto_refresh=False, transient=True, redirect_stdout=False)
    if can_redraw:
        live.start()
    try:
        yield watch
    finally:
        live.stop()


def _test_progress(folder: Folder) -> _Progress:
    status = final_test_status(folder)
    return _Progress(status.line, None, (status.ended, int(10 * status.trained), int(10 * status.scored)))


def _search_progress(folder: Folder) -> _Progress:
    status = status_of(folder, intervals=False)
    line = progress_line(status)
    best = next((trial.scores for trial in status.trials if trial.scores and trial.repeat_of is None), None)
    if best:
        line += f" | leader {percent(best.objective)}"
    elif furthest := max((trial.spent for trial in status.trials if trial.state == "running"), default=0):
        line += f" | the furthest is {furthest:.0%} trained"
    ended = sum(record.state != "running" for record in folder.trials() + folder.trials("confirmations"))
    return _Progress(line, ShortLeaderboard(status, _LEADERS) if best else None, (ended,))
