"""How a text table is written: its separator, its numbers, and where its header and rows are.

Text may be in UTF-8, UTF-16, UTF-32 or else Windows-1252. Cells may be separated by commas, semicolons, tabs, bars or
spaces. Decimal commas, quotes, titles and blank rows are understood, but an ambiguous `1,200` is refused.
"""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from emg.errors import InputError
from emg.readers.tables.headers import VOLTS, is_other_sensor, spelt_unit, units_per_second

_SAMPLE_LINES, _PLAIN_LINES = 200, 8
_DIGITS_AS_ZERO = bytes.maketrans(b"123456789", b"0" * 9)
_FEWEST_COUNTED = 10
_GOLDEN_RATIO = 1.618034
_DATE_OR_TIME = re.compile(r".*\d(:\d|[-/]\w+[-/]\d)|\d+\.\d+\.\d{4}")
_STARTS_AS_NUMBER = re.compile(r"['(+-]*[.,]?\d")
_OPTIONAL_NAMES = re.compile("comment|remark|note|annotation|marker|event|trigger", re.IGNORECASE)
_GROUPED = r"[+-]?[1-9]\d{{0,2}}{}\d{{3}}"


@dataclass(frozen=True)
class Dialect:
    separator: str | None
    """What lies between cells; None stands for any number of spaces."""
    decimal_comma: bool
    names: list[str | None]
    numeric: list[bool]
    first: int
    """The position of the first row among the lines."""
    notes: list[str]
    """Remarks on lines that were passed over, but could have been data."""
    ragged: bool = False
    """Whether rows get shorter as columns end."""
    optional: int = 0
    """How many of the last columns a row may leave out, as it may a marker or a comment."""
    long_width: int = 0
    """The number of cells in those rows that go on with a slower sensor's values, if there are such."""


def split_cells(line: str, separator: str | None) -> list[str]:
    if '"' not in line:
        return [cell.strip() for cell in line.split(separator)]
    try:
        line = line if separator else line.strip()
        cells = next(csv.reader([line], delimiter=separator or " ", skipinitialspace=True))
    except csv.Error:
        return [line]
    return [cell.strip() for cell in cells]


def parse_number(cell: str, decimal_comma: bool = True) -> float | None:
    try:
        return None if "_" in cell else float(cell.replace(",", ".") if decimal_comma else cell)
    except ValueError:
        return None


def count_numbers(row: Sequence[str]) -> int:
    return sum(parse_number(cell) is not None for cell in row)


def filled_width(row: Sequence[str]) -> int:
    """The number of cells up to the last that is not empty."""
    return max((at for at, cell in enumerate(row, 1) if cell), default=0)


def header_cells(line: str, separator: str | None, comment_signs: str = "# ") -> list[str]:
    """The cells of a line above the table, without the signs of a comment or empty cells at the end."""
    row = split_cells(line.lstrip(comment_signs), separator)
    return row[: filled_width(row)]


def is_unit(text: str) -> bool:
    """Whether `text` is a unit of voltage, of time or of another sensor, and nothing more."""
    is_time = text.isalpha() and units_per_second(text)
    return bool(spelt_unit(text) in VOLTS or is_time or is_other_sensor(None, text))


def is_row_of_units(row: Sequence[str]) -> bool:
    cells = [cell.strip("()[] ") for cell in row if cell]
    return sum(map(is_unit, cells)) * 2 >= len(cells) > 0


def unit_of_range(cell: str) -> str:
    """The unit in a cell such as `10.000 mV` or `±5 V`, or else the empty string."""
    found = re.fullmatch(r"[±+/-]* ?\d[\d.,]* ?(\S+)", cell)
    return found[1] if found and is_unit(found[1]) else ""


def is_remark(cells: Sequence[str], separator: str | None) -> bool:
    """Whether the cells after a row's last number are words, and not the rest of another row."""
    filled = [cell for cell in cells if cell.strip()]
    judged = filled if separator else filled[:1]  # between spaces, `trial 2` is two cells
    return all(not _meant_as_number(cell) and re.search(r"[^\W\d_]", cell) for cell in judged)


def sniff(lines: list[str], name: str, start: int = 0, is_given: bool = False) -> Dialect:
    """Work out the dialect of `lines`, none of which is blank, from rows spread over the file.

    The lines before `start` are known to be no rows. If that `is_given` by the user, they need not be a header.
    """
    separator = separator_of(lines[start:])
    rows = _sampled_rows(lines[start:], separator, name)
    ragged = _is_ragged(rows)
    width = len(rows[0]) if ragged else _usual_width(rows)
    columns = _columns(rows, width, ragged)
    numeric = [_is_numeric(column) for column in columns]
    first = start if is_given else _first_row(lines, separator, numeric, start)
    numbered = first < len(lines) - 1 and _counts_columns(split_cells(lines[first], separator))
    first += numbered
    above = lines[:first]
    counted = _counts_samples(lines, first, separator)
    first += counted
    filled = max(index + 1 for index, column in enumerate(columns) if any(column))
    needed = filled
    while needed > 1 and not numeric[needed - 1] and _is_sparse(columns[needed - 1]):
        needed -= 1
    names = _with_optional(above, lines[first:], separator, needed, numeric)
    optional = len(names) - needed if names else 0
    heading = split_cells(above[-1].lstrip("# "), separator) if above else []
    long_width = 0 if ragged or optional else _long_width(rows, width, len(heading))
    if len(heading) == long_width:
        names = names or list(heading[:width])
    try:
        names = names or _header(above, separator, filled, width, name)
    except InputError:
        if not (is_given or needed < filled):
            raise
        names = [None] * filled if is_given else _header(above, separator, needed, width, name)
    numeric = [*numeric[: len(names) - optional], *[False] * optional]
    cells = [cell for column, kept in zip(columns, numeric, strict=False) if kept for cell in column]
    comma = has_decimal_comma(cells, separator, name)
    notes = _notes(above[start:] if start > 1 else above, separator, numbered)
    notes += ["A row that counts the samples was taken for part of the header."] * counted
    return Dialect(separator, comma, names, numeric, first, notes, ragged and not optional, optional, long_width)


def sniff_rows(lines: list[str], header: Sequence[str], ragged: bool, name: str) -> Dialect:
    """Work out the dialect of `lines` that are all rows, under a `header` that is already known."""
    separator = separator_of(lines)
    rows = _sampled_rows(lines, separator, name)
    named = filled_width(header)
    columns = _columns(rows, named if ragged else _usual_width(rows), ragged)
    while len(columns) > named and not any(columns[-1]):
        columns.pop()
    numeric = [_is_numeric(column) for column in columns]
    cells = [cell for column, kept in zip(columns, numeric, strict=True) if kept for cell in column]
    names = [header[at] or None if at < named else None for at in range(len(columns))]
    comma, long_width = has_decimal_comma(cells, separator, name), _long_width(rows, len(columns), named)
    return Dialect(separator, comma, names, numeric, 0, [], ragged, long_width=0 if ragged else long_width)


def sample(lines: list[str]) -> list[str]:
    """Lines from all over the file. They are unevenly spaced, or they could all miss a slower signal's values."""
    stride = max(1, len(lines) // _SAMPLE_LINES)
    picked = (lines[part * stride + int(part * _GOLDEN_RATIO % 1 * stride)] for part in range(len(lines) // stride))
    kept = [line for line in picked if not line.startswith("#")]
    body = kept[len(kept) // 20 :]  # after any header
    return body[:: len(body) // _PLAIN_LINES] if len(body) > 2 * _PLAIN_LINES and _are_plain(body) else kept


def _are_plain(lines: list[str]) -> bool:
    """Whether the lines hold equally many numbers and nothing else, so that a few of them stand for all."""
    text = ("\n".join(lines) + "\n").encode().translate(_DIGITS_AS_ZERO)
    gaps = text.translate(None, b"0.+-eE")
    row = gaps[: gaps.index(b"\n") + 1]
    if row[:-1].strip(row[:1]) or row[:1] not in b",\t " or gaps != row * len(lines):
        return False
    return text.count(b"0" + row[:1]) + text.count(b"0\n") == len(gaps)


def _sampled_rows(lines: list[str], separator: str | None, name: str) -> list[list[str]]:
    rows = [row for line in sample(lines) if count_numbers(row := split_cells(line, separator))]
    if not rows:
        raise InputError(f"{name}: holds no rows of numbers.")
    return rows


def _usual_width(rows: list[list[str]]) -> int:
    widths = Counter(map(len, rows))
    return max(widths, key=lambda width: (widths[width], width))


def _long_width(rows: list[list[str]], width: int, named: int) -> int:
    """The width of rows that go on with more numbers, if many do so alike; otherwise 0.

    Twice the cells are two rows run together. One more may be a stray separator, unless it is among the `named`.
    """
    longer = Counter(len(row) for row in rows if count_numbers(row[width:]))
    long_width, count = max(longer.items(), key=lambda item: item[1], default=(0, 0))
    is_regular = count >= max(3, len(rows) / 50, 0.8 * longer.total())
    return long_width if is_regular and (long_width == named or width + 1 < long_width < 2 * width - 1) else 0


def _is_ragged(rows: list[list[str]]) -> bool:
    """Whether the rows only ever get shorter, and in runs that are too long to be tears."""
    widths = [len(row) for row in rows]
    runs = Counter(widths).values()
    return len(runs) > 1 and min(runs) >= 3 and widths == sorted(widths, reverse=True)


def _columns(rows: list[list[str]], width: int, ragged: bool) -> list[list[str]]:
    fitting = [row + [""] * (width - len(row)) for row in rows if ragged or len(row) == width]
    return [[row[at] for row in fitting] for at in range(width)]


def _notes(above: list[str], separator: str | None, numbered: bool) -> list[str]:
    if numbered:
        return ["A first row that numbers the columns was taken for a header."]
    if any(count_numbers(split_cells(line, separator)) for line in above if not line.startswith("#")):
        return ["Lines above the table that hold both words and numbers were taken for a title."]
    return []


def separator_of(lines: list[str]) -> str | None:
    holding = [line.strip() for line in sample(lines) if re.search(r"\d", line)]
    for separator in (";", "\t", "|"):
        if sum(separator in line for line in holding) * 2 > len(holding):
            return separator

    def share(separator: str | None) -> float:
        cells = [cell for line in holding[-20:] for cell in split_cells(line, separator) if cell]
        return count_numbers([cell for cell in cells if cell[-1] != ","]) / max(1, len(cells))

    return "," if any("," in line for line in holding[-20:]) and share(",") >= share(None) else None


def _meant_as_number(cell: str) -> bool:
    """Whether a cell is a number, or a malformed one that should be reported rather than taken for text."""
    return parse_number(cell) is not None or bool(_STARTS_AS_NUMBER.match(cell) and not _DATE_OR_TIME.match(cell))


def _is_numeric(column: list[str]) -> bool:
    count = sum(map(_meant_as_number, column))
    return count > 0 and count * 3 >= sum(map(bool, column))


def _first_row(lines: list[str], separator: str | None, numeric: list[bool], start: int) -> int:
    """Where the rows begin. Under a header, any line that holds a number is one, however torn."""
    under_header = False
    for position, line in enumerate(lines):
        row = split_cells(line, separator)
        if position >= start and (_is_row(line, separator, numeric) or (under_header and count_numbers(row))):
            return position
        is_header = len(row) == len(numeric) > 2 and all(row) and not count_numbers(row)
        under_header |= is_header and separator is not None and not line.startswith("#")
    return len(lines)


def _is_row(line: str, separator: str | None, numeric: list[bool]) -> bool:
    """Whether a line is data, sound or torn, and not a title or header."""
    if line.startswith("#") and not re.match(r"#[A-Z/]+", line):  # a comment, unlike #N/A
        return False
    row = split_cells(line, separator)
    if len(row) == len(numeric):
        cells = [cell for cell, kept in zip(row, numeric, strict=True) if kept]
        if sum(map(_meant_as_number, cells)) * 2 > len(cells):
            return True
    stamps = sum(bool(_DATE_OR_TIME.match(cell)) for cell in row if cell[:1].isdigit())
    return count_numbers(row) > 0 and (count_numbers(row) + stamps) * 2 > sum(map(bool, row))


def _counts_columns(row: list[str]) -> bool:
    """Whether a row is the header `0,1,2,...` or `1,2,3,...` that data frames are saved with."""
    numbers = [cell for cell in row if parse_number(cell) is not None]
    return len(numbers) >= 3 and _is_numbering(numbers)


def _is_numbering(cells: list[str]) -> bool:
    return any(cells == [str(start + at) for at in range(len(cells))] for start in (0, 1))


def _counts_samples(lines: list[str], first: int, separator: str | None) -> bool:
    """Whether the line `first`, under a header, gives the length of each channel and is no sample."""
    if not 0 < first < len(lines) - 2:
        return False
    numbers = enumerate(map(parse_number, split_cells(lines[first], separator)))
    cells = {at: number for at, number in numbers if number is not None}
    counts, following = [number for number in cells.values() if number >= _FEWEST_COUNTED], len(lines) - first - 1
    if not counts or len(counts) < len(cells) - 1 or any(number % 1 != 0 for number in cells.values()):
        return False
    cells = {at: number for at, number in cells.items() if number in counts}  # one more column may have been added
    is_long = first > 2  # a row of names alone is seldom followed by counts
    if max(counts) == following and (is_long or len(counts) > 1):
        return all(min(abs(following / 2**halved - count) for halved in range(10)) <= 1 for count in counts)
    # The file may have been cut since. Counts are still alike, and unlike the samples.
    rows = [split_cells(line, separator) for line in lines[first + 1 : first + _SAMPLE_LINES]]
    values = [value for row in rows for at in cells if at < len(row) and (value := parse_number(row[at]))]
    is_unlike = max(map(abs, values), default=0) < min(counts) / 2 or (
        len(counts) > 1 and sum(value % 1 != 0 for value in values) > 0.9 * len(values)
    )
    return (is_long or (first > 1 and len(counts) > 1)) and len(set(counts)) == 1 and is_unlike


def _is_sparse(column: list[str]) -> bool:
    return sum(map(bool, column)) * 2 < len(column)


def _with_optional(
    above: list[str], rows: list[str], separator: str | None, needed: int, numeric: list[bool]
) -> list[str | None]:
    """The names, if they go on beyond the `needed` cells with some for a marker or a comment; otherwise none."""
    names = header_cells(above[-1], separator) if above else []
    more = names[needed:]
    if not (more and all(names[1:]) and numeric[needed - 1]):
        return []
    if all(_OPTIONAL_NAMES.search(name) for name in more):
        return list(names)
    full = (row for line in rows if len(row := split_cells(line, separator)) == len(names) and row[-1])
    example = next(full, None) if separator and len(more) == 1 and len(numeric) <= len(names) else None
    return list(names) if example and is_remark(example[needed:], separator) else []


def _header(above: list[str], separator: str | None, filled: int, width: int, name: str) -> list[str | None]:
    """The columns' names. Of the `width` cells of a row, those after `filled` are empty."""
    rows = [header_cells(line, separator) for line in above[-20:]]
    fitting = [row for row in rows if filled <= len(row) <= width and all(row[1:]) and not _gives_values(row)]
    if fitting:
        # A row of units or ranges under the header mostly repeats itself, and a title comes before it.
        best = max(reversed(fitting), key=lambda row: (not _gives_units(row), len(set(row))))
        return list(best)
    if separator and rows and not above[-1].startswith("#") and len(rows[-1]) > max(2, filled / 2):
        if _gives_values(rows[-1]) or (rows[-1][0].endswith(("=", ":")) and len(rows[-1]) != filled):
            return [None] * filled
        if len(rows[-1]) != filled:
            raise InputError(
                f"{name}: the header names {len(rows[-1])} columns, but the rows hold {filled}. Correct the "
                "header; numbers with decimal commas need semicolons or tabs between them."
            )
        return [cell or None for cell in rows[-1]]
    return [None] * filled


def _gives_units(row: list[str]) -> bool:
    return is_row_of_units([unit_of_range(cell) or cell for cell in row])


def _gives_values(row: list[str]) -> bool:
    """Whether a row above the table is a key with numbers, such as `Gain,1,1`, and so holds no names."""
    values = row if count_numbers(row[:1]) else row[1:]
    return count_numbers(values) == len(values) > 0 and not _is_numbering(values)


def has_decimal_comma(cells: list[str], separator: str | None, name: str) -> bool:
    holding = {sign: [cell for cell in cells if sign in cell and parse_number(cell) is not None] for sign in ",."}
    whole = any(re.fullmatch(r"[+-]?\d{1,3}", cell) for cell in cells)
    for sign in ",." if separator == ";" else ",":
        grouped = re.compile(_GROUPED.format(re.escape(sign)))
        if whole and holding[sign] and all(map(grouped.fullmatch, holding[sign])):
            raise InputError(
                f"{name}: in '{holding[sign][0]}', the '{sign}' may mark decimals or thousands. "
                "Save the file with decimal points, commas between columns and no thousands separator."
            )
    return len(holding[","]) > len(holding["."]) or (separator in (";", "\t") and not holding["."])
