"""Path patterns such as `subject{user}/{session}/R_{rep}_C_{label}.csv`."""

import re
from collections.abc import Sequence

from emg.data.names import canonical, natural, some
from emg.errors import InputError, did_you_mean
from emg.readers.source import File
from emg.readers.tables.sidecars import without_other_files

_PLAIN_SUFFIXES = (".csv", ".tsv", ".txt", ".npy", ".mat")
RECORD_SUFFIXES = (".edf", ".bdf", ".hea")
_OTHER_SUFFIXES = (".h5", ".hdf5", ".hdf", ".npz", ".parquet", ".xlsx", ".c3d", ".xdf", ".acq")
TABLE_SUFFIXES = (*_PLAIN_SUFFIXES, *RECORD_SUFFIXES, *_OTHER_SUFFIXES)
_FIELDS = ("user", "session", "rep", "label")
_ANY = "[^/]+?"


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
    if any(file.fields["rep"][0].isdigit() for file in matched):  # then `hand_open_1` is no repetition `open_1`
        numbered = _compile(pattern, rep=r"\d[^/]*?")
        matched = [
            file.with_fields(**fit.groupdict()) if (fit := numbered.fullmatch(file.name)) else file for file in matched
        ]
    reps = sorted({canonical(file.fields["rep"]) for file in matched}, key=natural)
    rank = {rep: str(index) for index, rep in enumerate(reps)}
    return [file.with_fields(rep=rank[canonical(file.fields["rep"])]) for file in matched]


def _compile(pattern: str, rep: str = _ANY) -> re.Pattern[str]:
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
        elif name not in _FIELDS:
            raise InputError(f"--pattern '{pattern}': unknown field {part}. {did_you_mean(name, _FIELDS)}")
        else:
            regex += f"(?P={name})" if name in seen else f"(?P<{name}>{rep if name == 'rep' else _ANY})"
            seen.add(name)
    return re.compile(f"(.*/)??{regex}", re.IGNORECASE)


def tables_among(files: Sequence[File]) -> list[File]:
    """The files that hold recordings, going by their names. A workbook beside text tables is taken for paperwork."""
    if len(files) == 1:
        return list(files)
    packed_twins = {f"{file.name}.gz" for file in files}
    tables = [file for file in files if file.suffix in TABLE_SUFFIXES and file.name not in packed_twins]
    suffixes = {file.suffix for file in without_other_files(tables)}
    kinds = next((group for group in (_PLAIN_SUFFIXES, RECORD_SUFFIXES) if suffixes & set(group)), TABLE_SUFFIXES)
    return [file for file in tables if file.suffix in kinds]
