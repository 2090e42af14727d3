"""Preparing a data set from recordings."""

import os
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from emg.data.contractions import Trimmer
from emg.data.names import canonical, natural, some
from emg.data.options import PrepareOptions, with_prepare_keywords
from emg.data.quality import MUCH_LOST_NOTE
from emg.data.recording import Description, Recording, Span, Split
from emg.data.store import Contents, DataSet, open_dataset, write_contents
from emg.data.users import UserList, among, continued, override
from emg.errors import InputError, did_you_mean
from emg.readers.base import Reader
from emg.readers.datasets.libemg import Handler, OfflineDataHandler
from emg.readers.datasets.table import TableReader
from emg.readers.preparing.background import BackgroundReader, background_files, check_takes_background, split_people
from emg.readers.preparing.choose import check_options, choose
from emg.readers.preparing.renaming import new_names, parsed_renames, renamed, with_names
from emg.readers.preparing.staging import Progress, Shard, stage, staging_folder
from emg.readers.preparing.survey import Survey, survey
from emg.readers.tables.clock import same_rate

_MUCH_LOST = 0.2


@with_prepare_keywords
def prepare(
    source: Path | str | OfflineDataHandler, out: Path | str, *, progress: Progress | None = None, **keywords: Any
) -> DataSet:
    """Read a folder, file, zip archive or LibEMG `OfflineDataHandler` into a data set in the folder `out`.

    The keywords are the flags of `emg-tune data prepare`. `progress` is called with the number of files
    read and their total. An interrupted call continues where it stopped, and a data set that is already
    in `out` is replaced only on success. Its users keep their part, unless `val_users` or `test_users` moves them.
    """
    out = Path(out)
    if not next(path for path in (out, *out.absolute().parents) if path.exists()).is_dir():
        raise InputError(f"{out}: a file is in the way. --out names a folder.")
    given = PrepareOptions.of(keywords)
    options, renames = given.for_reading(), parsed_renames(given.rename)
    ignored, rest_label = options.ignore_label, given.rest_label
    if isinstance(source, str | os.PathLike):
        reader, files = choose(Path(source), given.format, options)
    else:
        reader = Handler(options, source)
        files = reader.select(())
    check_options(reader)
    activities, passed_over = ([], ()) if given.background is None else background_files(Path(given.background))

    with ExitStack() as staged:
        shards = stage(reader, files, staged.enter_context(staging_folder(out)), progress)
        found = survey(shards, ignored, options.rate_hz or reader.rate_hz)
        _check(found, given.skip_damaged)
        users = sorted(found.users, key=natural)
        earlier = _replaced_data_set(out)
        split, split_notes = _split(reader.split(users), earlier, given.val_users, given.test_users)
        if rest_label is not None:  # it may be given by its new name
            rest_label = next((old for old, new in renames.items() if new == canonical(rest_label)), rest_label)
        description = _describe(reader, found, users, rest_label)
        names = new_names(description.classes, renames)
        description = with_names(description, names)
        description = replace(
            description,
            ring=description.ring if given.ring is None else given.ring,
            notes=(*description.notes, *found.notes, *_notes(found, description.classes, split), *split_notes),
        )

        def named() -> Iterator[Recording]:
            return (renamed(recording, names) for recording in _recordings(shards, found, ignored))

        if given.trim and description.kind == "features":
            raise InputError("--trim needs the signal, and these files hold ready-made features. Leave it out.")
        recordings = map(Trimmer(named(), description.rate_hz, description.rest), named()) if given.trim else named()
        shape = (found.samples, found.channels)
        labelled = Contents(description, split, recordings, shape, found.dtype, found.names, found.unit)
        unlabelled = None
        if activities:
            check_takes_background(description)
            reader = BackgroundReader(replace(options, rate_hz=description.rate_hz), found.channels)
            shards = stage(reader, activities, staged.enter_context(staging_folder(out / "background")), progress)
            unlabelled = _background(
                shards, labelled, given.skip_damaged, passed_over, earlier.background if earlier else None
            )
        return write_contents(out, replace(labelled, options=given.given()), unlabelled)


def _replaced_data_set(out: Path) -> DataSet | None:
    """The readable data set of real people that is in `out`, if there is one."""
    try:
        data = open_dataset(out)
    except InputError:
        return None
    return None if data.description.simulated else data


def _split(
    fresh: Split, earlier: DataSet | None, val_users: UserList | None, test_users: UserList | None
) -> tuple[Split, list[str]]:
    """The split that goes on from the `earlier` data set's, and notes on what that changes."""
    if earlier is None:
        return override(fresh, val_users, test_users), []
    kept, notes = continued(earlier.split, fresh), []
    usual = kept if kept.train else fresh  # the training users may all have been taken away
    split = override(usual, val_users, test_users)
    if usual != fresh and (val_users is None or test_users is None):
        notes.append("Users keep the part that they had in this folder. A new folder may get another split.")
    if moved := among(split.test, earlier.split.train + earlier.split.val):
        notes.append(f"User(s) {some(moved)} moved to the test part. Any earlier search of this folder saw them.")
    return split, notes


def _background(
    shards: Sequence[Shard], labelled: Contents, skip_damaged: bool, notes: Sequence[str], earlier: DataSet | None
) -> Contents:
    found, channels = survey(shards, (), labelled.description.rate_hz), labelled.shape[1]
    if found.samples and found.channels != channels:
        raise InputError(
            f"--background: its tables hold {found.channels} channels, but the labelled recordings hold {channels}. "
            "Record both with the same electrodes, and remove any other columns."
        )
    if found.unit and labelled.unit and found.unit != labelled.unit:
        raise InputError(f"--background: its signal is in {found.unit}, but the labelled one is in {labelled.unit}.")
    names, wanted = (list(map(canonical, each)) for each in (found.names, labelled.channel_names))
    if names != wanted and sorted(names) == sorted(wanted):
        raise InputError(f"--background: its channels run {some(names)}, but the labelled ones run {some(wanted)}.")
    try:
        _check(found, skip_damaged)
    except InputError as error:
        raise InputError(f"--background: {error}") from None
    description = replace(labelled.description, notes=(*notes, *found.notes, *_damage_notes(found)))
    recordings = (
        replace(recording, spans=(Span(0, len(recording.signal), str(description.rest)),))
        for recording in _recordings(shards, found, ())
    )
    split = split_people(list(found.users), labelled.split, earlier.split if earlier else None)
    return Contents(description, split, recordings, (found.samples, channels), found.dtype, found.names, found.unit)


def _check(found: Survey, skip_damaged: bool) -> None:
    if found.damaged and not (skip_damaged and found.samples):
        remedy = "Mend them, or pass --skip-damaged to leave them out."
        if not found.samples:
            remedy = "Nothing else is left to read."
        elif found.lost_share > _MUCH_LOST:
            remedy = (
                f"That costs about {found.lost_share:.0%} of the signal, too much to leave out. "
                "Check that the options fit these files, or mend them."
            )
        raise InputError("\n  ".join([f"{found.losses()} cannot be read. {remedy}", *found.problems()]))
    if not found.samples:
        raise InputError("The source holds no labelled samples, or --ignore-label drops them all.")


def _describe(reader: Reader, found: Survey, users: list[str], rest_label: str | int | None) -> Description:
    ignored = reader.options.ignore_label
    if reader.options.rate_hz and found.rate_hz and not same_rate(reader.options.rate_hz, found.rate_hz):
        raise InputError(
            f"The files are sampled at {found.rate_hz:.7g} Hz, but --rate is {reader.options.rate_hz:.7g} Hz."
        )
    rate_hz = reader.options.rate_hz or found.rate_hz or reader.rate_hz
    if rate_hz is None:
        raise InputError("The files do not say their sampling rate. Pass --rate HZ.")
    spelt = {canonical(gesture): gesture for gesture in sorted(found.gestures, key=natural)}
    for label in ignored:
        if label and label not in spelt:
            raise InputError(f"--ignore-label: no sample is labelled '{label}'. {did_you_mean(label, spelt)}")
    gestures = {gesture for gesture in found.gestures if canonical(gesture) not in ignored}
    description = reader.describe(users, gestures, float(rate_hz))
    if unlisted := gestures - set(description.classes):
        raise InputError(f"The format '{reader.name}' does not list the gesture '{unlisted.pop()}' it read.")
    rest = description.rest if description.rest in gestures else None
    if rest_label is not None:
        numbered = reader.guided_names() if isinstance(reader, TableReader) else {}
        rest = spelt.get(canonical(rest_label)) or numbered.get(canonical(rest_label))
        if rest not in gestures:
            hint = did_you_mean(str(rest_label), sorted(gestures, key=natural))
            raise InputError(f"--rest-label: no gesture that is kept is called '{rest_label}'. {hint}")
    classes = tuple(name for name in description.classes if name in gestures)
    return replace(description, classes=classes, rest=rest)


def _damage_notes(found: Survey) -> Iterator[str]:
    if found.damaged:
        yield found.damage_note()
    if found.lost_share > _MUCH_LOST:
        yield f"{MUCH_LOST_NOTE}: about {found.lost_share:.0%}. Without --skip-damaged, `data prepare` lists why."


def _notes(found: Survey, classes: Sequence[str], split: Split) -> Iterator[str]:
    yield from _damage_notes(found)
    spellings = defaultdict(list)
    for gesture in sorted(classes):
        spellings[re.sub(r"(?<=[^\W\d_])[\s_.-]+", "", gesture)].append(f"'{gesture}'")
    for alike in spellings.values():
        if len(alike) > 1:
            yield f"{' and '.join(alike)} are read as different gestures. If they are one, join them with --rename."
    parts = {"training": split.train, "validation": split.val, "test": split.test}
    if len(found.users) == 1:
        yield "There is one user only, so results will not be cross-user."
    if (empty := [name for name, users in parts.items() if not users]) and (len(found.users) > 1 or not split.train):
        yield f"There are no {' or '.join(empty)} users. Choose the parts with --val-users and --test-users."


def _recordings(shards: Sequence[Shard], found: Survey, ignored: Sequence[str]) -> Iterator[Recording]:
    discarded = found.discarded
    for shard in shards:
        for file, recording in shard.recordings():
            spans = tuple(span for span in recording.spans if canonical(span.gesture) not in ignored)
            if spans and file not in discarded:
                yield replace(recording, signal=recording.signal[:, found.columns], spans=spans)
