"""Small tables of named cells that describe recordings, such as a manifest or BIDS' list of events."""

import csv
import io
from collections.abc import Sequence

from emg.data.names import canonical
from emg.errors import InputError
from emg.readers.tables.dialect import filled_width


def read_records(text: str, name: str, required: Sequence[str]) -> dict[int, dict[str, str]]:
    """The rows by their line. The header is the first line that has the `required` columns, with any separator."""
    for separator in "\t;,|":
        reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
        try:
            rows = [(reader.line_num, cells) for row in reader if any(cells := [cell.strip() for cell in row])]
        except csv.Error as error:
            raise InputError(f"{name}: line {reader.line_num}: {error}.") from None
        headers = ([canonical(cell) for cell in cells] for _, cells in rows)
        if found := next(((at, cells) for at, cells in enumerate(headers) if set(required) <= set(cells)), None):
            break
    else:
        raise InputError(f"{name}: has no header with the columns {', '.join(required)}.")
    rows, header = rows[found[0] + 1 :], found[1]
    width = filled_width(header)
    if repeated := [cell for cell in header if cell and header.count(cell) > 1]:
        raise InputError(f"{name}: the header has the column '{repeated[0]}' twice.")
    for line, cells in rows:
        if len(cells) < width or any(cells[width:]):
            raise InputError(f"{name}: line {line}: {len(cells)} values, where the header has {width}.")
    return {line: dict(zip(header[:width], cells, strict=False)) for line, cells in rows}
