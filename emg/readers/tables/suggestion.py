"""Suggesting a pattern for the paths of a layout that is not known."""

import re
from collections.abc import Sequence
from pathlib import Path
from statistics import mode

from emg.data.names import canonical, natural, some
from emg.errors import InputError
from emg.readers.source import File
from emg.readers.tables.pattern import RECORD_SUFFIXES, TABLE_SUFFIXES, match
from emg.readers.tables.sidecars import without_other_files

_HINTS = {
    "user": r"(user|subject|subj|sub|participant|person|patient|\bs|\bp|\bu)$",
    "session": r"(session|sess|ses|day)$",
    "rep": r"(repetition|rep|trial|take|run|\br)$",
    "label": r"(label|class|classe|gesture|task|movement|\bc|\bg)$",
}
_TRIED_PATHS = 5000

Piece = str | tuple[str, ...]
"""A part of the paths: the text that all have there, or else each path's own."""


def advice(files: Sequence[File]) -> str:
    """A few of the paths, and options that would read them."""
    tables = without_other_files([file for file in files if file.suffix in TABLE_SUFFIXES])
    tables = [file for file in tables if file.suffix in RECORD_SUFFIXES] or tables
    shown = tables or list(files)
    paths = "".join(f"\n  {file.name}" for file in shown[:: max(1, len(shown) // 4)][:5])
    if not tables:
        return f"It holds:{paths}\nNone is a table ({', '.join(TABLE_SUFFIXES)}). Save the recordings as such."
    pattern = suggest([file.name for file in tables])
    fitting = _tried(pattern, tables)
    if not fitting:
        return f"It holds:{paths}\nSay with --pattern where {{user}} and {{label}} are in those paths."
    needed = () if tables[0].suffix in RECORD_SUFFIXES else ("label", "user")  # a record's events are its labels
    columns = "".join(f" --{name}-column NAME" for name in needed if f"{{{name}}}" not in pattern)
    values = {name: {file.fields[name] for file in fitting} for name in fitting[0].fields if name != "rep"}
    found = "".join(f"\n  {name}: {some(sorted(each, key=natural), 6)}" for name, each in values.items())
    return (
        f"It holds:{paths}\nThese options fit {len(fitting):,} of its {len(tables):,} tables:\n"
        f"  --pattern '{pattern}'{columns}\n"
        + (f"Check that each field is in its place:{found}\n" if found else "")
        + "Add --rate HZ unless the files state their sampling rate."
    )


def suggest(names: Sequence[str]) -> str:
    """A pattern for the commonest kind of path among `names`, which has been tried on them."""
    names = _commonest(names)
    names = names[:: len(names) // _TRIED_PATHS + 1]
    files = [File(name, Path(), 0, "") for name in names]
    for is_fine in (True, False):  # whole folder and file names are the fields, if their parts do not work
        pieces = _pieces(names, is_fine)
        fields = _fields(pieces)
        pattern = "".join(piece if isinstance(piece, str) else fields[piece] for piece in pieces)
        fitting = _tried(pattern, files)
        meant = {field[1:-1]: piece for piece, field in fields.items() if field not in ("*", "{rep}")}
        if len(fitting) == len(names) and all(
            tuple(file.fields[name] for file in fitting) == meant[name] for name in meant
        ):
            break
    return pattern


def _tried(pattern: str, files: Sequence[File]) -> list[File]:
    try:
        return match(pattern, files)
    except InputError:
        return []


def _suffix(name: str) -> str:
    return "".join(re.findall(r"\.[^./]+(?:\.gz)?$", name, re.IGNORECASE))


def _commonest(names: Sequence[str]) -> list[str]:
    """The paths of the commonest depth and suffix. If only some of them have the word `emg`, just those."""
    kinds = [(name.count("/"), _suffix(name).lower()) for name in names]
    common = mode(kinds)
    alike = [name for name, kind in zip(names, kinds, strict=True) if kind == common]
    counts = [len(re.findall(r"(?<![a-z])s?emg(?![a-z])", name.lower())) for name in alike]
    marked = [name for name, count in zip(alike, counts, strict=True) if count > min(counts)]
    return marked if len(marked) >= len(alike) / 10 else alike


def _pieces(names: Sequence[str], is_fine: bool) -> list[Piece]:
    pieces: list[Piece] = []
    for level in zip(*(name.removesuffix(_suffix(name)).split("/") for name in names), strict=True):
        tokens = [re.findall(r"\d+|[-_ .]+|[^-_ .\d]+", part) if is_fine else [part] for part in level]
        for column in _aligned(tokens):
            if len(set(column)) == 1:
                pieces.append(column[0])
            elif pieces and isinstance(before := pieces[-1], tuple):
                pieces[-1] = tuple(map(str.__add__, before, column))
            else:
                pieces.append(column)
        pieces.append("/")
    return [*pieces[:-1], _suffix(names[0]).lower()]


def _aligned(tokens: list[list[str]]) -> list[tuple[str, ...]]:
    """The tokens as columns. Where some names have more, as `hand_open_1` beside `fist_1`, the middle is one."""
    fewest = min(map(len, tokens))
    if all(len(row) == fewest for row in tokens):
        return list(zip(*tokens, strict=True))

    def alike(at: int) -> bool:
        return len({"0" if row[at].isdigit() else row[at] for row in tokens}) == 1

    left = next((at for at in range(fewest - 1) if not alike(at)), max(0, fewest - 1))
    right = next((at for at in range(fewest - 1 - left) if not alike(-1 - at)), max(0, fewest - 1 - left))
    rows = ([*row[:left], "".join(row[left : len(row) - right]), *row[len(row) - right :]] for row in tokens)
    return list(zip(*rows, strict=True))


def _fields(pieces: Sequence[Piece]) -> dict[tuple[str, ...], str]:
    """The field of each part that varies. A part that comes twice is one field."""
    fields: dict[tuple[str, ...], str] = {}
    for at, piece in enumerate(pieces):
        if isinstance(piece, tuple) and piece not in fields and at and pieces[at - 1] != "/":
            before = "".join(each if isinstance(each, str) else "?" for each in pieces[:at])
            before = re.sub(r"[-_ ]+", " ", before).lower()
            hinted = (name for name, hint in _HINTS.items() if re.search(hint, before.removesuffix(" ")))
            if name := next(hinted, None):
                fields[piece] = "*" if f"{{{name}}}" in fields.values() else f"{{{name}}}"
    unnamed = [piece for piece in dict.fromkeys(pieces) if isinstance(piece, tuple) and piece not in fields]
    for piece in list(unnamed):  # such as a user's number, spelt in another way
        if any(list(map(canonical, piece)) == list(map(canonical, other)) for other in fields):
            fields[piece] = "*"
            unnamed.remove(piece)
    free = [name for name in ("{user}", "{label}", "{rep}") if name not in fields.values()]
    if len(unnamed) > len(free) and "{session}" not in fields.values():
        free.insert(int("{user}" in free), "{session}")
    # After the user, a part in words is the gesture, wherever it stands among numbers.
    worded = [piece for piece in unnamed[int("{user}" in free) :] if not any(re.search(r"\d", text) for text in piece)]
    if worded and "{label}" in free:
        fields[worded[-1]] = "{label}"
        unnamed.remove(worded[-1])
        free.remove("{label}")
    return dict.fromkeys(unnamed, "*") | dict(zip(unnamed, free, strict=False)) | fields
