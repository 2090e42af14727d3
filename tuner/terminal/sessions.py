"""A test's scores session by session, as a table for a terminal: a column per session, and a row per curve."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from rich.console import Console, ConsoleOptions

from tuner.evaluation.sessions import Curve
from tuner.formatting.words import percent, shortened
from tuner.terminal.annotated_table import AnnotatedTable

_TITLE = "mean by session"
_GAP, _LONGEST_CURVE, _LONGEST_SESSION = 2, 26, 12


@dataclass(frozen=True)
class SessionTable:
    """It takes as many blocks as the width asks for. With `rows`, it is one, of sessions from the first to the last."""

    curves: list[Curve]
    rows: int | None = None

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> Iterator[AnnotatedTable]:
        names = [session.name for session in max(self.curves, key=lambda curve: len(curve.sessions)).sessions]
        across = self._columns_within(options.max_width, names)
        if self.rows is None:
            yield from (_block(self.curves, names[start : start + across]) for start in range(0, len(names), across))
            return
        chosen = np.linspace(0, len(names) - 1, min(len(names), across)).round().astype(int)
        table = _block(self.curves[: self.rows], [names[index] for index in chosen])
        table.add_count_of_rest(self.curves[self.rows :])
        table.add_note(f"{len(chosen)} of {len(names)} sessions" if len(chosen) < len(names) else None)
        yield table

    def _columns_within(self, width: int, names: list[str]) -> int:
        first = max(len(_TITLE), *(len(shortened(curve.name, _LONGEST_CURVE)) for curve in self.curves))
        cells = [shortened(name, _LONGEST_SESSION) for name in names]
        cells += [percent(scores.mean) for curve in self.curves for scores in curve.scores]
        return max(1, (width - first) // (max(map(len, cells)) + _GAP))


def _block(curves: list[Curve], sessions: list[str]) -> AnnotatedTable:
    table = AnnotatedTable(_TITLE, *(shortened(name, _LONGEST_SESSION) for name in sessions), left={_TITLE})
    for curve in curves:
        means = {session.name: scores.mean for session, scores in zip(curve.sessions, curve.scores, strict=True)}
        table.add_row(shortened(curve.name, _LONGEST_CURVE), *(percent(means.get(name)) for name in sessions))
    return table
