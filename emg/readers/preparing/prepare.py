"""Preparing a data set from recordings."""

import logging
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from emg.data.names import canonical, natural, some, spelt_alike
from emg.data.options import PrepareOptions, with_prepare_keywords
from emg.data.plausibility import channel_period, misreadings, packed_rows
from emg.data.quality import MUCH_LOST_NOTE
from emg.data.recording import Recording, Span, Split
from emg.data.store import Contents, DataSet, check_out_folder, open_dataset, write_contents
from emg.data.trimming import trimmed
from emg.data.users import UserList, among, continued, override
from emg.errors import InputError
from emg.readers.base import Reader, UnsuitableError, same_rate
from emg.readers.datasets.in_memory import reader_of
from emg.readers.preparing.background import BackgroundReader, background_files, check_takes_background, split_people
from emg.readers.preparing.choose import check_options, choose
from emg.readers.preparing.labels import describe, parsed_renames, renamed
from emg.readers.preparing.staging import Progress, Shard, stage, staging_folder
from emg.readers.preparing.survey import Survey, survey

_log = logging.getLogger("emg-tune")

_MUCH_LOST = 0.2
_MANY_LABELS = 30
_OTHER_MEANS = "Any layout can be listed in a table for --manifest, or be given to `tuner.prepare` as arrays in Python."


@with_prepare_keywords
def prepare(
    source: Any,
    out: Path | str,
    *,
    progress: Progress | None = None,
    warn: Callable[[str], None] = _log.warning,
    **keywords: Any,
) -> DataSet:
    """Read recordings into a data set in the folder `out`. The keywords are the flags of `emg-tune data prepare`.

    `source` is a folder, file or zip archive, an iterable of (signal, label, user), a DataFrame or a LibEMG handler.
    `progress` is called with the number of files read and their total, and `warn` with each sign of a misreading.
    An interrupted call continues where it stopped, and a data set that is already in `out` is replaced only on
    success. Its users keep their part, unless `val_users` or `test_users` moves them.
    """
    out, given = Path(out), PrepareOptions.of(keywords)
    check_out_folder(out)
    try:
        data = _prepare(source, out, given, progress)
    except UnsuitableError as error:
        if given.manifest or not isinstance(source, str | os.PathLike):
            raise
        raise UnsuitableError(f"{error}\n{_OTHER_MEANS}") from None
    for warning in misreadings(data):
        warn(warning)
    return data


def _prepare(source: Any, out: Path, given: PrepareOptions, progress: Progress | None) -> DataSet:
    options = given.for_reading()
    if isinstance(source, str | os.PathLike):
        reader, files = choose(Path(source), given.format, options)
    else:
        reader = reader_of(source, options)
        files = reader.select(())
    # Whatever the paths show to be wrong is refused before the files are read.
    check_options(reader)
    parsed_renames(given.rename)
    if labels := reader.named_in_paths(files, "label"):
        describe(reader, labels, (), 1.0, given)
    if people := reader.named_in_paths(files, "user"):
        override(Split(tuple(people), (), ()), given.val_users, given.test_users)
    activities, passed_over = ([], ()) if given.background is None else background_files(Path(given.background))

    with ExitStack() as staged:
        shards = stage(reader, files, staged.enter_context(staging_folder(out)), progress)
        found = survey(shards, options.ignore_label, options.rate_hz or reader.rate_hz)
        _check(found, given.skip_damaged)
        users = sorted(found.users, key=natural)
        earlier = _replaced_data_set(out)
        split, split_notes = _split(reader.split(users), earlier, given.val_users, given.test_users)
        description, names = describe(reader, found.gestures, users, _rate_hz(reader, found), given)
        notes = [*description.notes, *found.notes, *_notes(found, description.classes, split), *split_notes]

        def named() -> Iterator[Recording]:
            return (renamed(recording, names) for recording in _recordings(shards, found))

        recordings = named()
        if description.kind == "signal":
            _check_sense(reader, found, named())
        if given.trim:
            recordings, trimming_notes = trimmed(named, description)
            notes += trimming_notes
        description = replace(
            description, ring=description.ring if given.ring is None else given.ring, notes=tuple(notes)
        )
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


def _check_sense(reader: Reader, found: Survey, recordings: Iterator[Recording]) -> None:
    """Refuse what cannot have been meant. `misreadings` warns of what only may not."""
    if len(found.gestures) >= _MANY_LABELS and found.spans > found.samples / 2:
        raise UnsuitableError(
            f"The label changes with nearly every sample, and has {len(found.gestures):,} values "
            f"({some(sorted(found.gestures, key=natural), 4)}). It is a time, index or signal: check --label-column."
        )
    is_guessed = "channel" in reader.accepts and not reader.options.channel
    if is_guessed and (period := channel_period(recording.signal for recording in recordings)):
        raise UnsuitableError(
            f"{packed_rows(found.channels, period)} If they are all electrodes, name them with --channel."
        )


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
        for recording in _recordings(shards, found)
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
        kind = UnsuitableError if found.lost_share > _MUCH_LOST else InputError  # then the layout is the likely cause
        raise kind("\n  ".join([f"{found.losses()} cannot be read. {remedy}", *found.problems()]))
    if not found.samples:
        raise InputError("The source holds no labelled samples, or --ignore-label drops them all.")


def _rate_hz(reader: Reader, found: Survey) -> float:
    given_hz = reader.options.rate_hz
    if given_hz and found.rate_hz and not same_rate(given_hz, found.rate_hz):
        raise InputError(f"The files are sampled at {found.rate_hz:.7g} Hz, but --rate is {given_hz:.7g} Hz.")
    if not (rate_hz := given_hz or found.rate_hz or reader.rate_hz):
        raise InputError("The files do not say their sampling rate. Pass --rate HZ.")
    return float(rate_hz)


def _damage_notes(found: Survey) -> Iterator[str]:
    if found.damaged:
        yield f"Left out as damaged: {found.losses()} ({some(findings.file for findings in found.damaged)})."
    if found.lost_share > _MUCH_LOST:
        yield f"{MUCH_LOST_NOTE}: about {found.lost_share:.0%}. Without --skip-damaged, `data prepare` lists why."


def _notes(found: Survey, classes: Sequence[str], split: Split) -> Iterator[str]:
    yield from _damage_notes(found)
    for alike in spelt_alike(classes):
        yield f"{alike} are read as different gestures. If they are one, join them with --rename."
    if len(found.users) == 1:
        yield "There is one user only, so results will not be cross-user."
    if (empty := split.empty_parts) and (len(found.users) > 1 or not split.train):
        yield f"There are no {' or '.join(empty)} users. Choose the parts with --val-users and --test-users."


def _recordings(shards: Sequence[Shard], found: Survey) -> Iterator[Recording]:
    discarded = found.discarded
    for shard in shards:
        for file, recording in shard.recordings():
            spans = tuple(span for span in recording.spans if span.gesture not in found.ignored)
            if spans and file not in discarded:
                yield replace(recording, signal=recording.signal[:, found.columns], spans=spans)
