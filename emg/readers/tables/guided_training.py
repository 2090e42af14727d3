"""The names that LibEMG's screen-guided training gives to the numbers in its files' names."""

import re

from emg.data.names import canonical
from emg.errors import InputError
from emg.readers.json_text import parse_object
from emg.readers.source import File

DETAILS = "collection_details.json"


def gesture_names(file: File) -> dict[str, str]:
    """Each gesture's name by its number, from the details among the file's companions; empty if there are none."""
    details = next((other for other in file.companions if other.name.rpartition("/")[2] == DETAILS), None)
    if details is None:
        return {}
    content = parse_object(details.text(), details.name)
    names = content.get("class_map") or content.get("classes")
    names = dict(enumerate(names)) if isinstance(names, list) else names
    if not isinstance(names, dict) or not all(isinstance(name, str) and name.strip() for name in names.values()):
        raise InputError(f"{details.name}: has no 'class_map' that names the gestures.")
    return {canonical(number): canonical(name) for number, name in names.items()}


def is_rest(gesture: str) -> bool:
    return bool(re.fullmatch(r"(\d+\W?)?(no[ _-]?(motion|movement|gesture)|rest|relax(ed)?)", gesture))
