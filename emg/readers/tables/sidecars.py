"""The files beside a recording: those that describe it, and those that hold other sensors."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path, PurePosixPath

from emg.data.names import some
from emg.readers.source import File, file_at
from emg.readers.tables.guided_training import DETAILS, METADATA
from emg.readers.tables.headers import words

_BIDS_RECORDING = re.compile(r"sub-.*_emg\.(edf|bdf)", re.IGNORECASE)
_BIDS_SIDECARS = ("emg.json", "channels.tsv", "events.tsv")
_BIDS_DEPTH = 4  # the data set's folder, then sub-, ses- and emg
_PAPERWORK = re.compile(
    r"(readme|licen[cs]e|changelog|participants|demographics?|metadata|notes)\b.*"
    r"|(.*[-_ .])?(channels|events|electrodes|scans|sessions|annotations|markers|metadata|info|timestamps)\.\w+",
    re.IGNORECASE,
)
_SENSORS = r"imu|gyro|gyroscopes?|accel|accelerometers?|acceleration|magnetometers?|quaternions?|euler"
_SENSORS_OR_NAMES = r"acc|gyr|mag|ori|orientation|quat|motion|force|glove|labels?|times?"


def with_companions(recordings: Sequence[File], files: Sequence[File]) -> list[File]:
    """`recordings`, each with those of `files` that are needed to read it."""
    folders: dict[PurePosixPath, list[File]] = defaultdict(list)
    records: dict[str, list[File]] = defaultdict(list)
    for file in files:
        records[file.name.rpartition(".")[0]].append(file)
        if file.name.endswith(_BIDS_SIDECARS):
            folders[PurePosixPath(file.name).parent].append(file)
    details = {PurePosixPath(file.name): file for file in files if file.name.endswith((DETAILS, METADATA))}
    chosen, result = {file.name for file in recordings}, []
    for file in recordings:
        path, record = PurePosixPath(file.name), records[file.name.rpartition(".")[0]]
        header = next((other for other in record if other.suffix == ".hea"), None)
        if _BIDS_RECORDING.fullmatch(path.name):
            inherited = (other for folder in reversed(path.parents) for other in _applying(path, folders[folder]))
            result.append(replace(file, companions=tuple(inherited)))
        elif header is None or file.suffix not in (".hea", ".dat", ".atr"):
            places = [*(folder / DETAILS for folder in path.parents), path.with_name(METADATA)]
            nearest = [details[place] for place in places if place in details][:1]
            result.append(replace(file, companions=tuple(nearest)) if nearest else file)
        elif file.suffix == ".hea" or (file.suffix == ".dat" and header.name not in chosen):
            others = tuple(other for other in record if other is not header)
            result.append(replace(header, fields=file.fields, companions=others))
    return result


def lone_file(path: Path) -> File:
    """A file that is named by itself, with its companions from the folders round it."""
    file = file_at(path, path.absolute().as_posix())
    is_bids = bool(_BIDS_RECORDING.fullmatch(path.name))
    if not is_bids and file.suffix not in (".hea", ".dat"):
        return replace(file, name=str(path))
    folders = file.path.parents[: _BIDS_DEPTH if is_bids and file.path.parent.name == "emg" else 1]
    nearby = [file_at(other, other.as_posix()) for folder in folders for other in folder.glob("*") if other.is_file()]
    found = with_companions([file], nearby)[0]
    return replace(found, name=str(path.with_name(found.path.name)))


def _applying(recording: PurePosixPath, sidecars: Sequence[File]) -> list[File]:
    """The sidecars that apply to a BIDS recording, the most specific last: it has every entity in their names."""
    entities = set(recording.name.split("_")[:-1])
    named = [(PurePosixPath(file.name).name.split("_"), file) for file in sidecars]
    fitting = [
        (parts, file) for parts, file in named if parts[-1] in _BIDS_SIDECARS and entities.issuperset(parts[:-1])
    ]
    return [file for _, file in sorted(fitting, key=lambda pair: len(pair[0]))]


def without_other_files(files: Sequence[File]) -> list[File]:
    """`files` without those whose names show them to be sidecars or another sensor's, unless that leaves none."""
    names = {file.name.lower() for file in files}
    shared = set.intersection(*(set(file.name.split("/")[:-1]) for file in files)) if files else set()
    return [file for file in files if not _is_other(file.name, names, shared)] or list(files)


def passed_over_notes(files: Sequence[File]) -> tuple[str, ...]:
    """A note of the files that `without_other_files` leaves out, if there are any."""
    kept = {file.name for file in without_other_files(files)}
    names = [file.name for file in files if file.name not in kept]
    return (
        (f"Passed over, since they are named like sidecars or other sensors' files: {some(names, 4)}.",)
        if names
        else ()
    )


def _is_other(name: str, names: set[str], shared_folders: set[str]) -> bool:
    parts = [part for part in name.split("/") if part not in shared_folders]
    if _PAPERWORK.fullmatch(name.rpartition("/")[2]):
        return True
    if any(re.search(rf"\b({_SENSORS})\b", words(part)) and "emg" not in words(part) for part in parts):
        return True
    # Such a word could also be a user or a gesture, so it counts only if the same file exists for EMG.
    word = rf"(?<![a-z])({_SENSORS_OR_NAMES})(?![a-z])"
    lower = name.lower()
    twins = {re.sub(word, "emg", lower), re.sub(rf"[-_ .]{word}(?=\.\w+$)", "", lower)}
    return bool((twins - {lower}) & names)
