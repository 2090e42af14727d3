"""Giving gestures other names than the files do."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

from emg.data.names import canonical
from emg.data.recording import Description, Recording
from emg.errors import InputError, did_you_mean


def parsed_renames(rename: Iterable[str]) -> dict[str, str]:
    """The new name of each label in texts of the form `OLD=NEW`, both in their canonical spelling."""
    names: dict[str, str] = {}
    for old, new in (text.rpartition("=")[::2] for text in rename):
        if not (old.strip() and new.strip()):
            raise InputError(f"--rename takes OLD=NEW, such as 3=fist, not '{f'{old}={new}'.strip('=')}'.")
        if names.setdefault(canonical(old), canonical(new)) != canonical(new):
            raise InputError(f"--rename: '{old}' cannot become both '{names[canonical(old)]}' and '{new}'.")
    return names


def new_names(classes: tuple[str, ...], renames: Mapping[str, str]) -> dict[str, str]:
    """Each of `classes` with its name from now on. One that joins another gesture takes that one's spelling."""
    spelt = {canonical(name): name for name in classes}
    for old in renames:
        if old not in spelt:
            raise InputError(f"--rename: no gesture that is kept is called '{old}'. {did_you_mean(old, classes)}")
    wanted = {name: renames.get(canonical(name)) for name in classes}
    return {name: spelt.get(new, new) if new else name for name, new in wanted.items()}


def with_names(description: Description, names: Mapping[str, str]) -> Description:
    """Rest stays rest under any name. Where there was none, a gesture becomes it by being renamed `rest`."""
    classes = tuple(dict.fromkeys(names.values()))
    named_rest = "rest" if "rest" in classes and "rest" not in description.classes else None
    return replace(description, classes=classes, rest=names[description.rest] if description.rest else named_rest)


def renamed(recording: Recording, names: Mapping[str, str]) -> Recording:
    return replace(recording, spans=tuple(replace(span, gesture=names[span.gesture]) for span in recording.spans))
