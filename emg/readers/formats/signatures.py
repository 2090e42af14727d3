"""Telling what a binary file is by its first bytes."""

import re

from emg.text import is_wide

_SIGNATURES = {
    "HDF5": rb"(.{512})?\x89HDF\r\n\x1a\n",
    "MATLAB": rb"MATLAB \d\.\d MAT-file",
    "NumPy": rb"\x93NUMPY",
    "Parquet": rb"PAR1\x15",
    "XDF": rb"XDF:\x01",
    "EDF": rb"0 {7}.{160}\d\d\.\d\d\.\d{4}\.\d\d\.\d\d|\xffBIOSEMI",
    "C3D": rb"[\x01-\x08]\x50.{0,30}\0",
    "AcqKnowledge": rb"\0\0(\0\0\0[\x1e-\xc8]|[\x1e-\xc8]\0\0\0)",
    "zip": rb"PK\x03\x04",
    "gzip": rb"\x1f\x8b\x08",
    "bzip2": rb"BZh\d1AY&SY",
    "xz": rb"\xfd7zXZ\0",
    "Zstandard": rb"\x28\xb5\x2f\xfd",
    "7-Zip": rb"7z\xbc\xaf\x27\x1c",
    "RAR": rb"Rar!\x1a\x07",
    "tar": rb".{257}ustar[\0 ]",
    "old Microsoft Office": rb"\xd0\xcf\x11\xe0",
    "PDF": rb"%PDF-\d",
    "PNG": rb"\x89PNG",
    "JPEG": rb"\xff\xd8\xff",
    "WAV": rb"RIFF.{4}WAVE",
    "SQLite": rb"SQLite format 3\0",
    "Python pickle": rb"\x80[\x02\x03][c}\](]|\x80[\x04\x05]\x95",
    "Arrow or Feather": rb"ARROW1\0|FEA1\0",
    "NetCDF": rb"CDF[\x01\x02\x05]",
    "TDMS": rb"TDSm.\0",
    "GDF": rb"GDF \d\.\d",
    "TMSi Poly5": rb"POLY SAMPLE FILE",
    "Axon ABF": rb"ABF[2 ].?\0",
    "Spike2": rb".\0\(C\) CED",
}
_INSPECTED_BYTES = 1024
_CONTROL = bytes(set(range(32)) - set(b"\t\n\v\f\r\x1a\x1b"))


def format_of(content: bytes) -> str | None:
    start = content[:_INSPECTED_BYTES]
    return next((name for name, regex in _SIGNATURES.items() if re.match(regex, start, re.DOTALL)), None)


def is_binary(content: bytes) -> bool:
    """Whether the file starts with more control characters than a text with a little damage has."""
    start = content[:_INSPECTED_BYTES]
    if not is_wide(content) and start[:256].count(0) > 2:
        return True
    start = start.replace(b"\0", b"")  # wide text has them, and a logger that lost power leaves a run of them
    return len(start) - len(start.translate(None, _CONTROL)) > max(2, len(start) / 20)
