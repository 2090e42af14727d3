"""A Rich table with headings and notes between its rows, which Rich's own cannot hold: its cells span no columns."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sized

from rich.console import Console, ConsoleOptions, RenderableType
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

_UNLIMITED_WIDTH = 100_000


class AnnotatedTable:
    """Columns are aligned right, but for the headings in `left`. On a narrow terminal a row wraps, and is never cut."""

    def __init__(self, *headings: str, left: Collection[str] = (), indent: int = 0) -> None:
        self._table, self._indent = Table(box=None, pad_edge=False), indent
        self._lines_before: dict[int, list[RenderableType]] = defaultdict(list)
        for heading in headings:
            self._table.add_column(Text(heading), justify="left" if heading in left else "right", no_wrap=True)

    def add_row(self, *cells: object, style: str = "") -> None:
        texts = (cell if isinstance(cell, Text) else Text(str(cell), style) for cell in cells)
        self._table.add_row(*(Text(" ").join(text.split("\n")) for text in texts))

    def add_line(self, line: RenderableType) -> None:
        """Add a line across all columns."""
        self._lines_before[self._table.row_count].append(line)

    def add_note(self, note: str | None) -> None:
        """Add a remark on the last row, unless it is empty."""
        if note:
            self.add_line(Padding(Text(note, "dim"), (0, 0, 0, self._indent + 2), expand=False))

    def add_count_of_rest(self, left_out: Sized) -> None:
        """Say how many rows the table lacks, if any."""
        if len(left_out):
            self.add_line(Text(f"and {len(left_out)} more", "dim"))

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> Iterator[RenderableType]:
        lines = console.render_lines(self._table, options.update(width=_UNLIMITED_WIDTH, height=None), pad=False)
        rows = self._table.row_count
        for row, segments in enumerate(lines, start=rows - len(lines)):  # the headings' lines count as negative
            yield from self._lines_before[row]
            line = Text.assemble(" " * self._indent, *((each.text, each.style or "") for each in segments))
            line.rstrip()
            yield line
        yield from self._lines_before[rows]
