"""Background: unlabelled recordings of daily activity, in which nobody makes a gesture on purpose."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from emg.data.names import natural, some
from emg.data.recording import Description, Recording, Split
from emg.data.users import among, shuffled, split_of
from emg.errors import InputError
from emg.readers.base import Findings, Options, Reader
from emg.readers.formats.opening import open_sheets
from emg.readers.preparing.unlabelled import read_like
from emg.readers.source import File, list_files
from emg.readers.tables.pattern import TABLE_SUFFIXES, tables_among
from emg.readers.tables.rates import check_rate
from emg.readers.tables.sidecars import passed_over_notes, with_companions, without_other_files
from emg.readers.tables.spans import recordings

REST = "rest"
"""The label that the reader gives to every sample; `prepare` puts the data set's name for rest in its place."""

_LAYOUT = "--background names a folder that holds one folder of tables for each person."


class BackgroundReader(Reader):
    """The reader of `PERSON/FILE`. Each file is a session of its own."""

    name = "background"

    def __init__(self, options: Options, channels: int) -> None:
        super().__init__(options)
        self.channels = channels

    def select(self, files: Sequence[File]) -> list[File]:
        return list(files)

    def read(self, file: File, findings: Findings) -> Iterable[Recording]:
        try:
            sheets = open_sheets(file, self.options)
        except InputError:  # --variable and --first-line were given for the labelled files, which may be otherwise
            sheets = open_sheets(file, Options())
        for sheet in sheets:
            table, found = read_like(sheet, self.options, self.channels, file.name)
            findings.include(found)
            check_rate(table, f"--background: {file.name}", self.options.rate_hz, "the labelled recordings are at")
            findings.channels = [channel | {"verdict": "signal"} for channel in table.channels]
            yield from recordings(replace(table, annotations={}), file)


def background_files(source: Path) -> tuple[list[File], tuple[str, ...]]:
    """The tables in `source`, each with its person as the user, and a note of those passed over."""
    listed = list_files(source)
    files = with_companions(without_other_files(tables_among(listed)), listed)
    if not any(file.suffix in TABLE_SUFFIXES for file in files):
        raise InputError(f"{source}: holds no tables ({', '.join(TABLE_SUFFIXES)}). {_LAYOUT}")
    tops = {file.name.partition("/")[0] for file in files}
    is_zipped_folder = files[0].member is not None and len(tops) == 1
    paths = [file.name.partition("/")[2] if is_zipped_folder else file.name for file in files]
    if loose := [file.name for file, path in zip(files, paths, strict=True) if "/" not in path]:
        raise InputError(f"{source}: no person's folder holds {some(loose, 4)}. {_LAYOUT}")
    places = [path.split("/", 1) for path in paths]
    placed = [
        file.with_fields(user=person, session=session, label=REST)
        for file, (person, session) in zip(files, places, strict=True)
    ]
    return placed, passed_over_notes(tables_among(listed))


def check_takes_background(description: Description) -> None:
    if description.kind == "features":
        raise InputError("--background needs a data set of signal, but this one holds ready-made features.")
    if description.rest is None:
        raise InputError(
            f"--background is learnt as rest, but none of the gestures ({some(description.classes)}) is rest. "
            "Name it with --rest-label."
        )


def split_people(people: Sequence[str], labelled: Split, earlier: Split | None = None) -> Split:
    """A fifth of the people each for validation and test.

    Whoever is also a labelled user is in that user's part. The others keep any part that they had `earlier`.
    """
    train, val, test = (among(people, part) for part in (labelled.train, labelled.val, labelled.test))
    if earlier:
        unlabelled = set(people) - {*train, *val, *test}
        for part, before in ((train, earlier.train), (val, earlier.val), (test, earlier.test)):
            part += among(unlabelled, before)
    free = shuffled(set(people) - {*train, *val, *test})
    held = max(1, round(len(people) / 5))
    if free and not train:
        train.append(free.pop(0))
    last_for_test = 0 if test else 1
    while len(val) < held and len(free) > (last_for_test if val else 0):
        val.append(free.pop(0))
    while len(test) < held and free:
        test.append(free.pop(0))
    split = split_of(people, val, test)
    if empty := split.empty_parts:
        raise InputError(
            f"--background: of the people {some(sorted(people, key=natural))}, nobody is left for "
            f"{' or '.join(empty)}. Each of the three parts needs a person, and one who is named like a labelled "
            "user is in that user's part. Add people"
            + (", or choose a new --out: in this one, people keep the part that they had." if earlier else ".")
        )
    return split
