"""CSV that a spreadsheet opens safely."""

import csv
import io
from collections.abc import Iterable, Mapping

Row = Mapping[str, object]
"""One row of a table, by column name."""


def csv_text(rows: Iterable[Row], first_columns: Iterable[str] = ()) -> str:
    """The rows as CSV. Text that a spreadsheet would take for a formula gets a leading apostrophe."""
    rows = list(rows)
    columns = list(dict.fromkeys([*first_columns, *(key for row in rows for key in row)]))
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    writer.writerow(map(_inert, columns))
    writer.writerows([_inert(row.get(column)) for column in columns] for row in rows)
    return buffer.getvalue()


def _inert(value: object) -> object:
    risky = isinstance(value, str) and value.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r", "\n"))
    return f"'{value}" if risky else value
