"""NumPy's .npy and .npz files. No pickle is ever loaded."""

import io

import numpy as np

from emg.errors import InputError
from emg.readers.formats.libraries import reading
from emg.readers.formats.limits import NUMBER_BYTES, Allowance, unzipped
from emg.readers.source import File


def load(file: File) -> dict[str, object]:
    return {"data": _array(file.read(), file, Allowance(file))}


def load_archive(file: File) -> dict[str, object]:
    allowance, found = Allowance(file), {}
    with reading(file, ".npz"):
        for name, content in unzipped(file):
            array = _array(content, file, allowance)
            found[name.removesuffix(".npy")] = array.item() if array.size == 1 else array.squeeze()
    return found


def _array(content: bytes, file: File, allowance: Allowance) -> np.ndarray:
    try:
        array = np.lib.format.read_array(io.BytesIO(content), allow_pickle=False)
    except Exception as error:  # NumPy's header parser raises many kinds
        cause = "it holds pickled objects, which are never loaded" if "pickle" in str(error) else error
        raise InputError(f"{file.name}: not a whole .npy array of numbers ({cause}).") from None
    allowance.charge(in_memory=NUMBER_BYTES * array.size)
    return np.char.decode(array, errors="replace") if array.dtype.kind == "S" else array
