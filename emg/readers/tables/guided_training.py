"""The names that LibEMG's screen-guided training gives to the numbers in its files' names."""

import re

from emg.data.names import canonical
from emg.errors import InputError
from emg.readers.json_text import parse_object
from emg.readers.source import File

DETAILS, METADATA = "collection_details.json", "metadata.json"


def gesture_names(file: File) -> dict[str, str]:
    """Each gesture's name by its number, from the file's companions; empty if they give none."""
    sidecars = {other.name.rpartition("/")[2]: other for other in file.companions}
    if not (details := sidecars.get(DETAILS)):
        return _from_metadata(sidecars[METADATA]) if METADATA in sidecars else {}
    content = parse_object(details.text(), details.name)
    names = content.get("class_map") or content.get("classes")
    names = dict(enumerate(names)) if isinstance(names, list) else names
    if not isinstance(names, dict) or not all(isinstance(name, str) and name.strip() for name in names.values()):
        raise InputError(f"{details.name}: has no 'class_map' that names the gestures.")
    return {canonical(number): canonical(name) for number, name in names.items()}


def _from_metadata(file: File) -> dict[str, str]:
    """LibEMG's has an entry for each recording. Many other programs write a file of this name too."""
    if b"class_idx" not in file.read():
        return {}
    entries = [entry for entry in parse_object(file.text(), file.name).values() if isinstance(entry, dict)]
    named = [entry for entry in entries if {"class_idx", "class_name"} <= entry.keys()]
    return {canonical(entry["class_idx"]): canonical(entry["class_name"]) for entry in named}


def is_rest(gesture: str) -> bool:
    return bool(re.fullmatch(r"(\d+\W?)?(no[ _-]?(motion|movement|gesture)|rest|relax(ed)?)", gesture))
