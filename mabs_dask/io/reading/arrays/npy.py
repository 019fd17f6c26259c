"""NumPy's `.npy` files, read in place."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mabs_dask.io.reading.arrays.matrix import Rows, as_stored, check_matrix, float_type
from mabs_dask.io.reading.blocks import Stored
from mabs_dask.io.reading.files import File, plain_path
from mabs_dask.io.reading.options import Options


@dataclass(frozen=True)
class _Mapped:
    """Maps the file for each read: a memory map would be pickled whole, and keep its pages."""

    path: str
    shape: tuple[int, ...]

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
    check_matrix(file, array.shape, array.dtype)
    y = Rows(_Mapped(path, array.shape), file.name, float_type(array.dtype), options.transpose)
    return as_stored("npy", file, {"y": y}, options)
