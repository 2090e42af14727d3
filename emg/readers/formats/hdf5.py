"""HDF5 files, among them MATLAB's version 7.3. Links to other files are never followed."""

import io
import math

import h5py
import numpy as np

from emg.errors import InputError
from emg.readers.formats.libraries import reading
from emg.readers.formats.limits import NUMBER_BYTES, OBJECT_BYTES, Allowance
from emg.readers.formats.variables import MATLAB_OBJECT
from emg.readers.source import File

_ITEM_BYTES = 2**12  # charged for each group and array, and a quarter of it for each chunk of an array
_FEWEST_AT_ONCE = 256


def load(file: File) -> dict[str, object]:
    return parse(file.read(), file, None, matlab=False)


def parse(content: bytes, file: File, variables: list[str] | None, matlab: bool) -> dict[str, object]:
    """The arrays and attributes, with groups as dictionaries and axes of length 1 dropped."""
    with reading(file, "MATLAB" if matlab else "HDF5"), h5py.File(io.BytesIO(content), "r") as root:
        return _Loader(file, root, matlab).group(root, 0, variables)


class _Loader:
    def __init__(self, file: File, root: h5py.File, matlab: bool) -> None:
        self._file, self._root, self._matlab = file, root, matlab
        self._allowance = Allowance(file)
        self._known: dict[int, tuple[object, int]] = {}

    def group(self, group: h5py.Group, depth: int, wanted: list[str] | None = None) -> dict[str, object]:
        found = self._attributes(group)
        for name in group:
            is_wanted = name in wanted if wanted else not name.startswith("#")  # MATLAB keeps cells in #refs#
            if is_wanted and isinstance(group.get(name, getlink=True), h5py.HardLink):
                found[name] = self._value(group[name], depth + 1)
                if isinstance(group[name], h5py.Dataset):
                    found |= {f"{name}/{key}": value for key, value in self._attributes(group[name]).items()}
        return found

    def _value(self, item: h5py.HLObject, depth: int) -> object:
        """The item's content. One that several links lead to is read once, but charged each time."""
        self._allowance.check_depth(depth)
        address = h5py.h5o.get_info(item.id).addr
        if address in self._known:
            value, cost = self._known[address]
            self._allowance.charge(in_memory=cost)
            return value
        before = self._allowance.in_memory
        self._allowance.charge(in_memory=_ITEM_BYTES)
        value = self._read(item, depth)
        self._known[address] = value, self._allowance.in_memory - before
        return value

    def _read(self, item: h5py.HLObject, depth: int) -> object:
        if "MATLAB_object_decode" in item.attrs:
            return MATLAB_OBJECT
        if isinstance(item, h5py.Group):
            return self.group(item, depth)
        if not isinstance(item, h5py.Dataset) or item.shape is None or item.attrs.get("MATLAB_empty"):
            return None
        if item.external or item.is_virtual:
            raise InputError(f"{self._file.name}: '{item.name}' is stored in other files, which are not read.")
        array = self._array(item).T if self._matlab else self._array(item)
        if item.attrs.get("MATLAB_class") in (b"char", "char"):
            return _plain(np.array(["".join(map(chr, row)).strip() for row in np.atleast_2d(array)]))
        if h5py.check_ref_dtype(item.dtype):
            cells = np.empty(array.shape, object)
            for index, reference in np.ndenumerate(array):
                cells[index] = self._value(self._root[reference], depth + 1) if reference else None
            return cells.squeeze()
        return _plain(array)

    def _array(self, item: h5py.Dataset) -> np.ndarray:
        self._allowance.charge(item.nbytes, item.size * _item_bytes(item.dtype))
        if item.chunks:  # each is unpacked whole, also where it reaches beyond the array
            count = math.prod(math.ceil(length / chunk) for length, chunk in zip(item.shape, item.chunks, strict=True))
            beyond = max(0, math.prod(item.chunks) * item.dtype.itemsize - item.nbytes)
            self._allowance.charge(in_memory=beyond + count * _ITEM_BYTES // 4)
        if not (item.dtype.hasobject and item.shape and item.size):
            return np.asarray(item[()])
        # Every item of variable length may be as long as the file, so they are measured a few at a time.
        axis, pieces = int(np.argmax(item.shape)), []
        step = max(_FEWEST_AT_ONCE, self._allowance.limit // self._file.size) * item.shape[axis] // item.size or 1
        for start in range(0, item.shape[axis], step):
            pieces.append(item[(*[slice(None)] * axis, slice(start, start + step))])
            self._allowance.charge(_held_bytes(pieces[-1]))
        return np.concatenate(pieces, axis)

    def _attributes(self, item: h5py.HLObject) -> dict[str, object]:
        found = {}
        for key, value in () if self._matlab else item.attrs.items():
            array = np.asarray(value)
            self._allowance.charge(in_memory=OBJECT_BYTES + array.size * _item_bytes(array.dtype) + _held_bytes(array))
            found[key] = _plain(array)
        return found


def _item_bytes(dtype: np.dtype) -> int:
    """What one item of an array takes, once its numbers are floats and its texts are strings."""
    if dtype.names:
        return sum(_item_bytes(dtype[name]) for name in dtype.names)
    if dtype.subdtype:
        return math.prod(dtype.shape) * _item_bytes(dtype.base)
    return max(NUMBER_BYTES, dtype.itemsize) + (OBJECT_BYTES if dtype.kind in "SO" else 0)


def _held_bytes(array: np.ndarray) -> int:
    """The size of the items of variable length in `array`."""
    if array.dtype.names:
        return sum(_held_bytes(array[name]) for name in array.dtype.names)
    cells = array.flat if array.dtype.hasobject else ()
    return sum(len(cell) if isinstance(cell, bytes | str) else getattr(cell, "nbytes", 0) for cell in cells)


def _plain(array: np.ndarray) -> object:
    """The array with text for bytes, or its one value."""
    if array.dtype.kind in "SO":
        texts = [cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell) for cell in array.flat]
        array = np.array(texts, object).reshape(array.shape)
    return array.item() if array.size == 1 else array.squeeze()
