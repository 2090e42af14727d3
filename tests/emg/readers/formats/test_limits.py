"""Small files that stand for huge contents are refused before they are unpacked."""

import gzip
import io
import struct
import tracemalloc
import zipfile
import zlib

import edfio
import h5py
import numpy as np
import openpyxl
import pyarrow as pa
import pytest
from intake import csv, noise, write
from pyarrow import parquet
from scipy.io import savemat

from emg.errors import InputError
from emg.readers.preparing.unlabelled import read_signal
from emg.readers.source import list_files

SIGNAL = noise(0, 2000)
LONG = "x" * 2**16


def parquet_texts(path, nested=False, **options):
    texts = pa.DictionaryArray.from_arrays(np.zeros(len(SIGNAL), np.int32), [LONG])
    texts = texts.cast(pa.string()) if options else texts
    texts = pa.FixedSizeListArray.from_arrays(texts, 1) if nested else texts
    table = pa.table({**dict(zip("abc", SIGNAL.T, strict=True)), "note": texts})
    parquet.write_table(table, path, store_schema=False, compression="zstd", **options)


def hdf5_with(path, *shape, **options):
    with h5py.File(path, "w") as file:
        file["emg"] = SIGNAL
        file.create_dataset("more", shape, **options)


def hdf5_links(path):
    with h5py.File(path, "w") as file:
        file["emg"] = SIGNAL
        for level in range(14, -1, -1):
            group = file.create_group(str(level))
            if level < 14:
                group["left"] = group["right"] = file[str(level + 1)]
                del file[str(level + 1)]


def workbook(path, old, new):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for row in SIGNAL[:50].tolist():
        book.active.append(row)
    book.save(content)
    with zipfile.ZipFile(content) as source, zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as target:
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(old, new))


def mat_cells(path):
    """A cell array within a struct, which states far more cells than it holds."""
    savemat(path, {"emg": SIGNAL, "more": {"cells": np.full((7, 11), 1, object)}})
    write(path, path.read_bytes().replace(struct.pack("<ii", 7, 11), struct.pack("<ii", 7000, 1100)))


def edf_uneven(path):
    signals = [edfio.EdfSignal(np.arange(rate) % 7.0, rate) for rate in (50_000, *[2] * 200)]
    edfio.Edf(signals).write(path)


def wfdb_skewed(path):
    write(path, "skew 1 500 100\nskew.dat 16:20000000 200 16 0 0 0 0 emg\n")
    write(path.with_suffix(".dat"), SIGNAL[:100, 0].astype("<i2").tobytes())


WRITERS = {
    "dictionary.parquet": parquet_texts,
    "lists.parquet": lambda path: parquet_texts(path, nested=True),
    "prefixes.parquet": lambda path: parquet_texts(
        path, use_dictionary=False, column_encoding={"note": "DELTA_BYTE_ARRAY"}
    ),
    "bytes.h5": lambda path: hdf5_with(path, 2 * 10**7, dtype="i1"),
    "strings.h5": lambda path: hdf5_with(path, 10**6, dtype="S1"),
    "filled.h5": lambda path: hdf5_with(path, 2000, dtype=h5py.string_dtype(), fillvalue=LONG),
    "chunks.h5": lambda path: hdf5_with(path, 10**5, dtype="i1", chunks=(1,)),
    "links.h5": hdf5_links,
    "row.xlsx": lambda path: workbook(path, b'<row r="50"', b'<row r="1100000"'),
    "bytes.mat": lambda path: savemat(path, {"emg": SIGNAL, "more": np.zeros(10**7, "i1")}, do_compression=True),
    "cells.mat": mat_cells,
    "uneven.edf": edf_uneven,
    "skew.hea": wfdb_skewed,
    "zeros.csv.gz": lambda path: write(path, gzip.compress(b"0" * 2**25)),
    "lines.csv.gz": lambda path: write(path, gzip.compress(b"1\n" * 2**22)),
    "columns.csv.gz": lambda path: write(path, gzip.compress((b"1," * 2_000_000 + b"1\n") * 4)),
    "bytes.npz": lambda path: np.savez_compressed(path, emg=SIGNAL, more=np.zeros(10**7, "i1")),
    "wide.csv": lambda path: write(path, ",".join(map(str, noise(0, 1, 3000)[0])) + "\nx" * 3000),
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_small_file_with_huge_contents_is_refused(tmp_path, name):
    WRITERS[name](tmp_path / name)
    assert (tmp_path / name).stat().st_size < 300_000
    with pytest.raises(InputError) as refusal:
        read_signal(tmp_path / name, 3)
    assert "the limit of" in str(refusal.value)[:400]


@pytest.mark.parametrize("method", [zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA, zipfile.ZIP_DEFLATED])
def test_an_archive_is_unpacked_no_further_than_it_states(tmp_path, method):
    start, size = b"1,2\n" * 10, 2**26 if method == zipfile.ZIP_BZIP2 else 2**10
    with zipfile.ZipFile(tmp_path / "a.zip", "w", method) as archive:
        archive.writestr("a.csv", start + bytes(size))
        entry = archive.getinfo("a.csv")
        entry.file_size, entry.CRC = len(start), zlib.crc32(start)
    tracemalloc.start()
    content = list_files(tmp_path / "a.zip")[0].read()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert content == start
    assert peak < 2**25


def test_the_files_of_an_archive_share_its_limit(tmp_path):
    packed = gzip.compress(b"1,2,3,4\n" * 2**21)
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for number in range(120):
            archive.writestr(f"{number}.csv.gz", packed)
        archive.writestr("sound.csv.gz", gzip.compress(sound := csv(SIGNAL).encode()))
    *huge, last = list_files(tmp_path / "a.zip")
    for file in huge:
        with pytest.raises(InputError, match="the limit of"):
            file.read()
    assert last.read() == sound
