"""The ways in which users hold one and the same array."""

import numpy as np
import pandas as pd


def _read_only(array, folder):
    array = array.copy()
    array.flags.writeable = False
    return array


def _memory_mapped(array, folder):
    np.save(folder / "array.npy", array)
    return np.load(folder / "array.npy", mmap_mode="r")


FORMS = {
    "nested lists": lambda array, folder: array.tolist(),
    "list of arrays": lambda array, folder: list(array),
    "Series of arrays": lambda array, folder: pd.Series(list(array)),
    "Fortran order": lambda array, folder: np.asfortranarray(array),
    "strided": lambda array, folder: np.repeat(array, 2, axis=-1)[..., ::2],
    "big-endian": lambda array, folder: array.astype(array.dtype.newbyteorder(">")),
    "nothing masked": lambda array, folder: np.ma.array(array),
    "read-only": _read_only,
    "memory-mapped": _memory_mapped,
}
