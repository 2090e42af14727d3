"""What `data prepare` reads, from the docstrings of its readers."""

from docs.generator.docstrings import of_module, of_part
from docs.generator.markdown import paragraphs, prose, table
from emg.readers import READERS

_FILE_TYPES = {
    "openbci": "OpenBCI",
    "brainflow": "BrainFlow",
    "opensignals": "OpenSignals",
    "delsys": "Delsys",
    "noraxon": "Noraxon",
    "edf": "EDF, BDF",
    "wfdb_record": "WFDB",
    "c3d_record": "C3D",
    "xdf": "XDF",
    "acq": "AcqKnowledge",
    "matlab": "MATLAB",
    "hdf5": "HDF5",
    "npy": "NumPy",
    "parquet": "Parquet",
    "xlsx": "Excel",
}
_RULES = {
    "Text": ("readers.tables.dialect",),
    "Channels": ("readers.tables.channels",),
    "Rates and lengths": ("readers.tables.timing", "readers.tables.clock"),
    "Recordings": ("readers.tables.spans", "readers.tables.counters"),
    "Warnings": ("data.plausibility", "data.quality"),
    "Limits": ("readers.formats.limits",),
}


def layouts() -> str:
    return table(("`--format`", "Files"), [(f"`{name}`", prose(of_part(READERS.load(name)))) for name in READERS.paths])


def file_types() -> str:
    rows = [(title, prose(of_module(f"emg.readers.formats.{module}"))) for module, title in _FILE_TYPES.items()]
    return table(("Type", "What is read"), rows)


def rules() -> str:
    blocks = []
    for title, modules in _RULES.items():
        blocks += [f"### {title}", *(prose(_rule(of_module(f"emg.{module}"))) for module in modules)]
    return paragraphs(*blocks)


def _rule(docstring: str) -> str:
    """What follows the docstring's summary, or else the summary."""
    summary, _, body = docstring.partition("\n\n")
    return body or summary
