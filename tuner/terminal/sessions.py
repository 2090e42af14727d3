"""A test's scores session by session, as text for a terminal."""

from collections.abc import Iterator, Sequence

from tuner.evaluation.results import ConfigResult
from tuner.evaluation.sessions import Curve, curves
from tuner.formatting.numbers import percent
from tuner.formatting.words import shortened
from tuner.terminal.annotated_table import AnnotatedTable

_TITLE = "mean by session"
_WIDTH, _GAP, _LONGEST_NAME = 100, 2, 12


def session_tables(result: ConfigResult, others: Sequence[ConfigResult] = ()) -> Iterator[AnnotatedTable]:
    """A column per session and a row per curve, in as many tables as the sessions need. One session needs none."""
    if len(result.sessions) < 2:
        return
    shown = curves(result.sessions, result.label)
    shown += [Curve(each.label, each.sessions, [own.scores for own in each.sessions]) for each in others]
    rows = [
        (
            shortened(curve.name, 26),
            {each.name: own.mean for each, own in zip(curve.sessions, curve.scores, strict=True)},
        )
        for curve in shown
    ]
    headings = {each.name: shortened(each.name, _LONGEST_NAME) for each in result.sessions}
    first_column = max(len(_TITLE), *(len(name) for name, _ in rows))
    column = max(map(len, [*headings.values(), *(percent(mean) for _, own in rows for mean in own.values())]))
    across = (_WIDTH - first_column) // (column + _GAP)
    for start in range(0, len(headings), across):
        names = list(headings)[start : start + across]
        table = AnnotatedTable(_TITLE, *map(headings.__getitem__, names), left={_TITLE})
        for name, means in rows:
            table.add_row(name, *(percent(means.get(session)) for session in names))
        yield table
