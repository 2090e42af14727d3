"""The one screen with which a search or a test ends."""

import re
import textwrap
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import product

from rich.console import Console, ConsoleOptions, RenderableType
from rich.segment import Segment

from emg.arithmetic import ceil_div
from emg.evaluation.statistics import ENOUGH_USERS
from tuner.formatting.words import counted, percent

LINES, COLUMNS = 23, 100  # the shell's prompt takes the 24th line
_MOST_WARNINGS, _MOST_ROWS, _FEWEST_ROWS = 3, 6, 2
_BEFORE_COMMAND = re.compile(r"(?<=:) (?=emg-tune )")

Line = list[Segment]


@dataclass(frozen=True)
class Ending:
    """The answer, one table, the warnings that matter most, and what to type next.

    If that is too much for a screen, the table loses rows. Only then are there fewer than three warnings.
    """

    answer: list[str]
    """Its paragraphs. An empty one takes no line."""
    table: Callable[[int], RenderableType] | None = None
    """Makes the table, with at most so many rows."""
    legend: str = ""
    warnings: list[str] = field(default_factory=list)
    """The gravest first."""
    pointers: dict[str, str] = field(default_factory=dict)
    """Commands and paths, by their labels. They are never wrapped, so that they can be copied."""
    details: str = ""
    """The command that shows all the rest."""

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> Iterator[Segment]:
        options = options.update(no_wrap=False, overflow="fold", height=None)
        sizes = list(product(range(_MOST_WARNINGS, 0, -1), range(_MOST_ROWS, _FEWEST_ROWS - 1, -1)))
        fitting = (
            size for size in sizes if _height(self._lines(console, options.update_width(COLUMNS), *size)) <= LINES
        )
        width = min(console.width, COLUMNS) if console.is_terminal else COLUMNS
        for line in self._lines(console, options.update_width(width), *next(fitting, sizes[-1])):
            yield from (*line, Segment.line())

    def _lines(self, console: Console, options: ConsoleOptions, warnings: int, rows: int) -> list[Line]:
        width, pointers = options.max_width, dict(self.pointers)
        if self.details:
            unsaid = len(self.warnings[warnings:])
            pointers[f"Details and {counted(unsaid, 'more note')}" if unsaid else "Details"] = self.details
        table = console.render_lines(self.table(rows), options, pad=False) if self.table else []
        first, *others = (
            _wrapped(self.answer, width),
            table and table + _wrapped([self.legend], width),
            _wrapped([f"Note: {warning}" for warning in self.warnings[:warnings]], width),
            [[Segment(f"{label}: {text}")] for label, text in pointers.items()],
        )
        return first + [line for part in others if part for line in [[], *part]]


def _wrapped(paragraphs: Sequence[str], width: int) -> list[Line]:
    """With a hanging indent. A command that ends a paragraph gets a line of its own."""
    lines = []
    for paragraph in paragraphs:
        words, *command = _BEFORE_COMMAND.split(paragraph, maxsplit=1)
        lines += textwrap.wrap(words, width, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False)
        lines += [f"  {each}" for each in command]
    return [[Segment(line)] for line in lines]


def _height(lines: list[Line]) -> int:
    """How many lines of the screen they take, since the terminal wraps any that is too long."""
    return sum(max(1, ceil_div(Segment.get_line_length(line), COLUMNS)) for line in lines)


def objective_on_users(
    objective: float, interval: tuple[float, float] | None, users: int, kind: str, simulated: bool
) -> str:
    """`85.5% (95% interval 80.1% to 88.0%) on 17 simulated test users`, where `kind` is `test user`."""
    bounds = f" (95% interval {' to '.join(map(percent, interval))})" if interval else ""
    return f"{percent(objective)}{bounds} on {counted(users, f'simulated {kind}' if simulated else kind)}"


def rough_guide(users: int) -> str:
    """The caveat that follows a figure from few users, or nothing."""
    return f"With fewer than {ENOUGH_USERS} users, take that as a rough guide." if users < ENOUGH_USERS else ""
