"""The tables of EMG in a text file from any program."""

import re
from collections import defaultdict
from dataclasses import replace
from statistics import median_low

import numpy as np

from emg.data.names import some
from emg.errors import InputError
from emg.readers.base import UnsuitableError
from emg.readers.tables.channels import by_name, unit_of
from emg.readers.tables.dialect import parse_number, sample, sniff, split_cells
from emg.readers.tables.headers import VOLTS, role_of, says_emg
from emg.readers.tables.preamble import describe
from emg.readers.tables.sections import TableSection, sections
from emg.readers.tables.text_sheet import Text, TextSheet

_COMMENT_LINE = re.compile(r'\s*"?(#(?![A-Z/]+[!?0]*(\W|$))|%|//)')  # a spreadsheet's #N/A is none
_END_COMMENT = re.compile(r'(?<=[\s,;|])"?#(\*|-?\d*\s).*')
_SMALL_SHARE = 0.1
_MOST_HEADER_ROWS = 2  # lines of a header that look like samples, such as a bare rate or `3 channels`


def text_sheets(text: Text, first_line: int | None = None) -> list[TextSheet]:
    """The table that holds the EMG, and any that repeat its header. It begins at `first_line`, if that is given."""
    if not text.lines:
        raise InputError(f"{text.name}: holds no rows of numbers.")
    text = _without_comments(text, first_line)
    first = None if first_line is None else int(np.searchsorted(text.places, first_line))
    if first == len(text.lines):
        raise InputError(f"{text.name}: it ends before --first-line {first_line}.")
    found = sections(text.lines, text.separator, first)
    kinds: dict[tuple[str | None, ...], list[TextSheet]] = defaultdict(list)
    longest = max(found, key=lambda section: section.stop - section.first)
    unread = []
    for section in found:
        try:
            sheet = _sheet(text, section, first is not None)
        except InputError:
            if section is (longest if first is None else found[0]):
                raise
            unread.append(f"from line {text.places[section.start]}")
        else:
            kinds[tuple(sheet.names)].append(sheet)
    groups = list(kinds.values())
    chosen = groups[0] if first is not None else _chosen(groups, text.name)
    if (rows := _length(chosen)) <= _MOST_HEADER_ROWS and len(text.lines) > rows + 1:  # more than a row of names
        cause = "holds no samples, or too few to tell them from its header"
        raise InputError(f"{text.name}: it ends at line {text.places[-1]}, and {cause}.")
    notes = []
    if len(chosen) < len(found):
        others = [
            some(filter(None, group[0].names), 4) or "no names" for group in groups if group is not chosen
        ] + unread
        notes.append(f"Other tables in the files were passed over: {some(f'({names})' for names in others)}.")
    if found[-1].stop < len(text.lines):
        notes.append("Lines of text after the table were passed over.")
    if len(chosen) > 1:
        notes.append("A new recording starts wherever the header is repeated.")
    for sheet in chosen:
        sheet.metadata.part = f"table at line {sheet.first_place}" if len(chosen) > 1 else ""
        sheet.metadata.notes += notes
    return chosen


def _without_comments(text: Text, first_line: int | None) -> Text:
    """`text` without the comments between rows and at their ends. Those above the first row are its header."""
    marked = [at for at, line in enumerate(text.lines) if "#" in line or line.startswith(("%", "//"))]
    if not marked:
        return text
    text = _without_first_cells(text, marked)
    start = sections(text.lines, text.separator, first_line and int(np.searchsorted(text.places, first_line)))[0].first
    lines, kept = list(text.lines), np.ones(len(text.lines), bool)
    for at in marked:
        if at >= start and _COMMENT_LINE.match(lines[at]):
            kept[at] = False
        elif at >= start and re.match(r'[\s"]*[-+.\d]', lines[at]):
            lines[at] = _END_COMMENT.sub("", lines[at])
    if kept.all() and lines == text.lines:
        return text
    lines = [line for line, is_kept in zip(lines, kept, strict=True) if is_kept]
    return Text(text.name, lines, text.places[kept], [*text.notes, "Comments among the rows were passed over."])


def _without_first_cells(text: Text, marked: list[int]) -> Text:
    """Where a column of comments has been moved to the left, only that cell of a row is a comment, not its samples."""
    lines, separator = list(text.lines), text.separator
    rows = [line for line in sample(lines) if separator and line.startswith(separator)]
    if not separator or len(rows) * 2 <= len(sample(lines)):
        return text
    width = median_low(len(split_cells(row, separator)) for row in rows)
    for at in marked:
        comment, *cells = text.cells(at)
        if comment.startswith("#") and len(cells) + 1 == width and any(parse_number(x) is not None for x in cells):
            lines[at] = separator.join(["", *cells])
    return replace(text, lines=lines)


def _sheet(text: Text, section: TableSection, is_given: bool) -> TextSheet:
    within = slice(section.start, section.stop)
    part = Text(text.name, text.lines[within], text.places[within], text.notes)
    dialect = sniff(part.lines, text.name, section.first - section.start, is_given)
    sheet = TextSheet(part, dialect)
    header = dict(zip(part.places[: dialect.first].tolist(), part.lines, strict=False))
    if header:
        describe(sheet, header, dialect.separator, sure_only=is_given)
    return sheet


def _chosen(groups: list[list[TextSheet]], file: str) -> list[TextSheet]:
    """Of the kinds of table in a file, the one that holds the EMG."""
    longest = max(_length(group) for group in groups)
    possible = [group for group in groups if _signals(group[0])] or groups
    named = [group for group in possible if any(_is_emg(group[0], column) for column in _signals(group[0]))]
    large = [group for group in possible if _length(group) > _SMALL_SHARE * longest]
    is_same_width = len({len(group[0].names) for group in large}) < len(large)  # perhaps one table, with damage
    for fitting in (possible, large, [] if is_same_width else [group for group in named if group in large]):
        if len(fitting) == 1:
            return fitting[0]
    places = some(str(group[0].first_place) for group in large or possible)
    raise UnsuitableError(f"{file}: it holds several tables, at the lines {places}. Choose one with --first-line.")


def _length(group: list[TextSheet]) -> int:
    return sum(sheet.length for sheet in group)


def _signals(sheet: TextSheet) -> list[int]:
    return by_name(sheet, [at for at, name in enumerate(sheet.names) if sheet.numeric[at] and not role_of(name)])


def _is_emg(sheet: TextSheet, column: int) -> bool:
    return says_emg(sheet.names[column]) or unit_of(sheet, column) in VOLTS
