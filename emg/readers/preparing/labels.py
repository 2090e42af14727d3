"""The gestures of a data set: which labels are left out, what the others are called, and which is rest."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from emg.data.names import canonical, matching, natural
from emg.data.options import PrepareOptions
from emg.data.recording import Description, Recording
from emg.errors import InputError, did_you_mean
from emg.readers.base import Reader


def parsed_renames(rename: Iterable[str]) -> dict[str, str]:
    """The new name of each label in texts of the form `OLD=NEW`, both in their canonical spelling."""
    names: dict[str, str] = {}
    for old, new in (text.rpartition("=")[::2] for text in rename):
        if not (old.strip() and new.strip()):
            raise InputError(f"--rename takes OLD=NEW, such as 3=fist, not '{f'{old}={new}'.strip('=')}'.")
        if names.setdefault(canonical(old), canonical(new)) != canonical(new):
            raise InputError(f"--rename: '{old}' cannot become both '{names[canonical(old)]}' and '{new}'.")
    return names


def describe(
    reader: Reader, labels: set[str], users: Sequence[str], rate_hz: float, given: PrepareOptions
) -> tuple[Description, dict[str, str]]:
    """The description of recordings with these `labels`, and the new name of each label that is kept."""
    kept = set(labels)
    for item in reader.options.ignore_label:
        if item and not matching([item], labels):
            hint = did_you_mean(item, sorted(labels, key=natural))
            raise InputError(f"--ignore-label: no sample is labelled '{item}'. {hint}")
        kept -= matching([item], labels)
    description = reader.describe(users, kept, rate_hz)
    if unlisted := kept - set(description.classes):
        raise InputError(f"The format '{reader.name}' does not list the gesture '{unlisted.pop()}' it read.")
    classes = [name for name in description.classes if name in kept]
    spelt = {canonical(name): name for name in classes}
    known = {number: name for number, name in reader.gestures_by_number().items() if name in kept} | spelt

    def gesture(flag: str, label: str) -> str:
        if canonical(label) not in known:
            raise InputError(f"{flag}: no gesture that is kept is called '{label}'. {did_you_mean(label, classes)}")
        return known[canonical(label)]

    # A gesture that joins another takes that one's spelling.
    renames = {gesture("--rename", old): spelt.get(new, new) for old, new in parsed_renames(given.rename).items()}
    names = {name: renames.get(name, name) for name in classes}
    if given.rest_label is None:
        rest = _rest_after(names, description.rest)
    else:  # it may be given by its new name
        new = [name for name in renames.values() if canonical(name) == canonical(given.rest_label)]
        rest = new[0] if new else names[gesture("--rest-label", given.rest_label)]
    return replace(description, classes=tuple(dict.fromkeys(names.values())), rest=rest), names


def _rest_after(names: Mapping[str, str], rest: str | None) -> str | None:
    """Rest stays rest under a new name, unless another gesture gets its old one, or the name `rest`."""
    if rest in names and rest in names.values():
        return rest
    return "rest" if "rest" in names.values() and "rest" not in names else names.get(rest or "")


def renamed(recording: Recording, names: Mapping[str, str]) -> Recording:
    return replace(recording, spans=tuple(replace(span, gesture=names[span.gesture]) for span in recording.spans))
