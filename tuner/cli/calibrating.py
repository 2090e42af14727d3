"""The command that calibrates a model for one wearer."""

from pathlib import Path
from typing import Annotated

import typer

from emg.errors import InputError
from tuner.cli.flags import Json
from tuner.cli.model_input import Channels, FirstLine, Ignored, Scale, Variable, read_for_model
from tuner.cli.output import emit, out


def calibrate(
    model: Annotated[Path, typer.Argument(help="A model that `test` saved.")],
    folder: Annotated[Path, typer.Argument(help="One wearer's recordings, with one repetition in each file.")],
    to: Annotated[Path, typer.Option("--out", help="The file for the calibrated model.")],
    pattern: Annotated[str, typer.Option(help="The files' paths, such as '{label}_{rep}.csv'.")] = "{label}.*",
    rename: Annotated[
        list[str] | None, typer.Option(metavar="OLD=NEW", help="The gesture that a label stands for. Repeatable.")
    ] = None,
    ignore_column: Ignored = None,
    channel: Channels = None,
    variable: Variable = None,
    first_line: FirstLine = None,
    scale: Scale = 1,
    as_json: Json = False,
) -> None:
    """Fit a model to one wearer, from a repetition of each gesture."""
    from emg.decoding.model import load_model
    from tuner.evaluation.model_copy import check_replaceable

    loaded = load_model(model)
    if to.exists() and to.samefile(model):
        raise InputError(f"--out {to}: is the model itself, which would be lost. Name another file.")
    if to.resolve().is_relative_to(folder.resolve()):  # then it may be one of the recordings
        check_replaceable(to)
    recordings, warnings = {}, []
    for gesture, paths in _files_by_gesture(folder, pattern, rename or [], loaded.classes, to).items():
        signals, own = read_for_model(loaded, paths, ignore_column, channel, variable, first_line, scale)
        recordings[gesture] = dict(zip(map(str, paths), signals, strict=True))
        warnings += own
    calibrated = loaded.calibrated(recordings)
    calibrated.save(to)
    counts = {gesture: len(recordings.get(gesture, ())) for gesture in loaded.classes}
    listed = ", ".join(f"{gesture} {count}" for gesture, count in counts.items())
    result = {"model": str(to), "repetitions": counts, "warnings": [*warnings, *calibrated.calibration_warnings]}
    emit(as_json, result, lambda _: out.print(f"Repetitions: {listed}\nWrote {to}"))


def _files_by_gesture(
    folder: Path, pattern: str, rename: list[str], classes: tuple[str, ...], to: Path
) -> dict[str, list[Path]]:
    from emg.data.names import canonical, some
    from emg.decoding.repetitions import gesture_named
    from emg.readers.preparing.labels import parsed_renames
    from emg.readers.source import list_files
    from emg.readers.tables.pattern import match, tables_among

    if "{label}" not in pattern:
        raise InputError(f"--pattern '{pattern}': needs {{label}}, which says what gesture a file holds.")
    everything = [file for file in list_files(folder) if file.path != to.absolute()]
    if not folder.is_dir() or any(file.member for file in everything):
        raise InputError(f"{folder}: must be a folder of recordings. Unpack any archive.")
    files = match(pattern, everything)
    if not (files := tables_among(files) or files):
        names = some(file.name for file in everything)
        raise InputError(f"{folder}: no file fits --pattern '{pattern}'. It holds {names}.")
    for field in ("user", "session"):
        if len(values := sorted({canonical(file.fields.get(field, "")) for file in files})) > 1:
            raise InputError(f"{folder}: holds the {field}s {some(values)}. Write one of them into --pattern.")
    names_of, labels = parsed_renames(rename), sorted({canonical(file.fields["label"]) for file in files})
    for old in names_of.keys() - labels:
        raise InputError(f"--rename: no file in {folder} has the label '{old}'. They have {some(labels, 20)}.")
    found: dict[str, list[Path]] = {}
    for file in files:
        label = file.fields["label"]
        try:
            gesture = classes[gesture_named(names_of.get(canonical(label), label), classes)]
        except InputError as error:
            raise InputError(f"{folder / file.name}: {error} Name it with --rename, or change --pattern.") from None
        found.setdefault(gesture, []).append(folder / file.name)
    return found
