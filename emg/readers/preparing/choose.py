"""Choosing the reader for a source."""

from pathlib import Path

from emg.data.options import FLAGS
from emg.errors import InputError
from emg.readers import READERS
from emg.readers.base import Options, Reader, UnsuitableError
from emg.readers.datasets.table import TableReader
from emg.readers.source import File, list_files
from emg.readers.tables.suggestion import advice

_GENERAL = ("features", "manifest", "table")  # they take any table, so they are never detected


def choose(source: Path, format: str | None, options: Options) -> tuple[Reader, list[File]]:
    """The reader that `format` names or whose layout `source` has, and the files that it will read."""
    files = list_files(source)
    if format is None and options.manifest:
        format = "manifest"
    elif format is None and (options.pattern or options.label_column or options.user_column or options.variable):
        is_bids = not (options.pattern or options.user_column) and READERS.load("bids")(options).select(files)
        format = "bids" if is_bids else "table"
    names = [format] if format else [name for name in READERS.paths if name not in _GENERAL]
    found = {}
    for name in names:
        kind = READERS.load(name)
        if not issubclass(kind, Reader):
            raise InputError(f"the format '{name}' is not a subclass of emg.readers.base.Reader.")
        reader = kind(options)
        if selected := reader.select(files):
            found[name] = reader, selected
    if len(found) > 1:
        raise InputError(f"{source}: holds several layouts ({', '.join(found)}). Name one's folder, or pass --format.")
    if not found:
        wanted = f"--pattern '{options.pattern}'" if options.pattern else f"the format '{format}'"
        cause = f"no file fits {wanted}" if format else "the layout is not recognised"
        raise UnsuitableError(f"{source}: {cause}. {advice(files)}")
    return found.popitem()[1]


def check_options(reader: Reader) -> None:
    """Refuse an option that the reader would pass over."""
    for option in (*TableReader.accepts, "manifest", "pinch"):
        if getattr(reader.options, option) and option not in reader.accepts:
            source = f"the format '{reader.name}'" if reader.name else "data from Python"
            raise InputError(f"{FLAGS[option]} does not apply to {source}. Leave it out.")
