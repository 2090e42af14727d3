"""MATLAB's .mat files. Those saved with `-v7.3` are HDF5. Strings, datetimes and tables cannot be read."""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from itertools import islice

from emg.readers.formats import hdf5
from emg.readers.formats.libraries import reading
from emg.readers.formats.limits import NUMBER_BYTES, OBJECT_BYTES, Allowance
from emg.readers.formats.signatures import format_of
from emg.readers.source import File

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15  # kinds of element
_CELL, _STRUCT, _OBJECT, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 5, 16, 17  # classes of matrix
_PIECE_BYTES = 2**14


def load_mat(file: File, variables: list[str] | None = None) -> dict[str, object]:
    """A MATLAB file's variables, with structs as dictionaries and axes of length 1 dropped."""
    from scipy.io import loadmat

    content = file.read()
    if format_of(content) == "HDF5":
        return hdf5.parse(content, file, variables, matlab=True)
    with reading(file, "MATLAB"):
        _check_unpacked_size(content, file)
        found = loadmat(io.BytesIO(content), variable_names=variables, simplify_cells=True)
    return {name: value for name, value in found.items() if not name.startswith("__")}


def _check_unpacked_size(content: bytes, file: File) -> None:
    """Measure the variables, since SciPy makes room for whatever size they state."""
    order = {b"IM": "<", b"MI": ">"}.get(content[_HEADER_BYTES - 2 : _HEADER_BYTES])
    if order is None:  # version 4 has neither compression nor cells
        return
    allowance = Allowance(file)
    for kind, element in _elements(memoryview(content)[_HEADER_BYTES:], order):
        if kind == _COMPRESSED:
            unpacker, unpacked = zlib.decompressobj(), bytearray()
            for start in range(0, len(element), _PIECE_BYTES):
                piece = unpacker.decompress(element[start : start + _PIECE_BYTES])
                allowance.charge(len(piece))
                unpacked += piece
            element = memoryview(unpacked)[8:]
        _charge_matrix(element, order, allowance, 1)


def _elements(content: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """The kind and content of each element. Up to four bytes may be stored within the tag."""
    position = 0
    while position + 8 <= len(content):
        kind, size = struct.unpack_from(order + "II", content, position)
        if kind >> 16:
            yield kind & 0xFFFF, content[position + 4 : position + 4 + (kind >> 16)]
            position += 8
        else:
            yield kind, content[position + 8 : position + 8 + size]
            position += 8 + size + (0 if kind == _COMPRESSED else -size % 8)


def _charge_matrix(content: memoryview, order: str, allowance: Allowance, depth: int) -> None:
    allowance.check_depth(depth)
    allowance.charge(in_memory=OBJECT_BYTES)
    parts = _elements(content, order)
    if len(head := [part for _, part in islice(parts, 2)]) < 2:
        return
    matrix_class = struct.unpack_from(order + "I", head[0])[0] & 0xFF
    if matrix_class not in (_SPARSE, _OPAQUE):
        count = abs(math.prod(struct.unpack(f"{order}{len(head[1]) // 4}i", head[1])))
        if matrix_class in (_CELL, _STRUCT, _OBJECT):
            allowance.charge(in_memory=count * OBJECT_BYTES)
        else:  # the bytes that hold the numbers have been counted, if they were compressed
            allowance.charge(in_memory=max(0, count * NUMBER_BYTES - len(content)))
    if matrix_class in (_CELL, _STRUCT, _OBJECT, _FUNCTION, _OPAQUE):
        for kind, part in parts:
            if kind == _MATRIX:
                _charge_matrix(part, order, allowance, depth + 1)
