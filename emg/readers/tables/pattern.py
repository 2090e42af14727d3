"""Path patterns such as `subject{user}/{session}/R_{rep}_C_{label}.csv`."""

import re
from collections import Counter
from collections.abc import Sequence

from emg.data.names import canonical, natural, some
from emg.errors import InputError, did_you_mean
from emg.readers.source import File
from emg.readers.tables.sidecars import without_other_files

_PLAIN_SUFFIXES = (".csv", ".tsv", ".txt", ".npy", ".mat")
_RECORD_SUFFIXES = (".edf", ".bdf", ".hea")
TABLE_SUFFIXES = (*_PLAIN_SUFFIXES, *_RECORD_SUFFIXES, ".h5", ".hdf5", ".hdf", ".parquet", ".xlsx")
_HINTS = {
    "user": r"(user|subject|subj|sub|participant|person|patient|\bs|\bp|\bu)$",
    "session": r"(session|sess|ses|day)$",
    "rep": r"(repetition|rep|trial|take|run|\br)$",
    "label": r"(label|class|classe|gesture|task|movement|\bc|\bg)$",
}


def match(pattern: str, files: Sequence[File]) -> list[File]:
    """The files that fit, with their fields; `rep` is counted from 0. All may lie in one further folder."""
    regex = _compile(pattern)
    by_folder: dict[str, list[File]] = {}
    for file in files:
        if found := regex.fullmatch(file.name):
            by_folder.setdefault(found[1] or "", []).append(file.with_fields(**found.groupdict()))
    if len(by_folder) > 1 and "" not in by_folder:
        raise InputError(
            f"Files like '{pattern}' lie in several folders ({some(by_folder, 4)}). "
            "Name one of them as the source, or start --pattern with {user}/, {session}/ or */."
        )
    matched = by_folder.get("") or next(iter(by_folder.values()), [])
    if "rep" not in regex.groupindex:
        return matched
    reps = sorted({canonical(file.fields["rep"]) for file in matched}, key=natural)
    rank = {rep: str(index) for index, rep in enumerate(reps)}
    return [file.with_fields(rep=rank[canonical(file.fields["rep"])]) for file in matched]


def _compile(pattern: str) -> re.Pattern[str]:
    regex, seen = "", set()
    text = re.sub(r"\*+", "*", pattern.replace("\\", "/").removeprefix("./"))
    for index, part in enumerate(re.split(r"(\{[^{}/]*\}|\*)", text)):
        name = part[1:-1]
        if index % 2 == 0:
            if "{" in part or "}" in part:
                raise InputError(f"--pattern '{pattern}': a brace has no partner.")
            regex += re.escape(part)
        elif part == "*":
            regex += "[^/]*"
        elif name not in _HINTS:
            raise InputError(f"--pattern '{pattern}': unknown field {part}. {did_you_mean(name, _HINTS)}")
        else:
            regex += f"(?P={name})" if name in seen else f"(?P<{name}>[^/]+?)"
            seen.add(name)
    return re.compile(f"(.*/)??{regex}", re.IGNORECASE)


def tables_among(files: Sequence[File]) -> list[File]:
    """The files that hold recordings, going by their names. A workbook beside text tables is taken for paperwork."""
    if len(files) == 1:
        return list(files)
    tables = [file for file in files if file.suffix in TABLE_SUFFIXES]
    suffixes = {file.suffix for file in without_other_files(tables)}
    kinds = next((group for group in (_PLAIN_SUFFIXES, _RECORD_SUFFIXES) if suffixes & set(group)), TABLE_SUFFIXES)
    return [file for file in tables if file.suffix in kinds]


def advice(files: Sequence[File]) -> str:
    """A few of the paths, and options that would read them."""
    tables = without_other_files([file for file in files if file.suffix in TABLE_SUFFIXES])
    tables = [file for file in tables if file.suffix in _RECORD_SUFFIXES] or tables
    shown = tables or list(files)
    paths = "".join(f"\n  {file.name}" for file in shown[:: max(1, len(shown) // 4)][:5])
    if not tables:
        return f"It holds:{paths}\nNone is a table ({', '.join(TABLE_SUFFIXES)}). Save the recordings as such."
    pattern = suggest([file.name for file in tables])
    needed = () if tables[0].suffix in _RECORD_SUFFIXES else ("label", "user")  # a record's events are its labels
    columns = "".join(f" --{name}-column NAME" for name in needed if f"{{{name}}}" not in pattern)
    return (
        f"It holds:{paths}\nThese options fit those paths; check that each field is in its place:\n"
        f"  --pattern '{pattern}'{columns}\nAdd --rate HZ unless the files state their sampling rate."
    )


def suggest(names: Sequence[str]) -> str:
    """A pattern that fits the commonest kind of path among `names`."""

    def kind(name: str) -> tuple[int, str]:
        return name.count("/"), name.rpartition(".")[2].lower()

    common = Counter(map(kind, names)).most_common(1)[0][0]
    paths = [name.rpartition(".")[0].split("/") for name in names if kind(name) == common]
    pieces: list[str | None] = []  # None stands for a part that varies
    for level in zip(*paths, strict=True):
        pieces += [*_pieces(level), "/"]
    pieces[-1] = "." + common[1]
    fields: dict[int, str] = {}
    varying = [index for index, piece in enumerate(pieces) if piece is None]
    for index in varying:
        before = re.sub(r"[-_ ]+", " ", "".join(piece or " " for piece in pieces[:index])).strip().lower()
        hinted = (name for name, hint in _HINTS.items() if re.search(hint, before))
        if index and pieces[index - 1] != "/" and (name := next(hinted, None)):
            fields[index] = "*" if f"{{{name}}}" in fields.values() else f"{{{name}}}"
    free = [name for name in ("{user}", "{label}", "{rep}") if name not in fields.values()]
    unnamed = [index for index in varying if index not in fields]
    if len(unnamed) > len(free) and "{session}" not in fields.values():
        free.insert(int("{user}" in free), "{session}")
    fields |= dict(zip(unnamed, free, strict=False))
    return "".join(fields.get(index, "*") if piece is None else piece for index, piece in enumerate(pieces))


def _pieces(level: Sequence[str]) -> list[str | None]:
    """The constant and varying parts of one level of the paths."""
    tokens = [re.findall(r"\d+|[-_ .]+|[^-_ .\d]+", name) for name in level]
    if len(set(map(len, tokens))) > 1:
        return [None]
    pieces: list[str | None] = []
    for column in zip(*tokens, strict=True):
        piece = column[0] if len(set(column)) == 1 else None
        if piece is not None or pieces[-1:] != [None]:
            pieces.append(piece)
    return pieces
