"""NumPy's `.npy` files, read in place."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mabs_dask.io.reading.arrays.matrix import read_matrix
from mabs_dask.io.reading.blocks import Stored
from mabs_dask.io.reading.files import File, plain_path
from mabs_dask.io.reading.options import Options
from mabs_dask.io.stores.variables import lazy_variable


@dataclass(frozen=True)
class _Mapped:
    """Maps the file for each read: a memory map would be pickled whole, and keep its pages."""

    path: str
    shape: tuple[int, ...]
    dtype: np.dtype

    def __getitem__(self, index: Any) -> np.ndarray:
        return np.array(np.load(self.path, mmap_mode="r")[index])


def read_npy(file: File, options: Options) -> Stored:
    path = plain_path(file, options.scratch)
    try:
        array = np.lib.format.open_memmap(path, mode="r")
    except Exception as error:  # the header is a Python literal, which fails in many ways
        cause = (
            "the file is truncated" if "mmap length" in str(error) else str(error).split("\n")[0]
        )
        raise file.error(f"cannot be read as a .npy matrix: {cause[:100]}") from None
    y = lazy_variable(_Mapped(path, array.shape, array.dtype))
    return read_matrix("npy", file, {"y": y}, {}, options)
