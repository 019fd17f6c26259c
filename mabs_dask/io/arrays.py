"""In-memory and Dask-backed inputs, brought to the Dataset that every reader gives."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mabs_dask.errors import InputError

DIMS = ("variants", "samples")

# 32 MB of float32: large enough to hide a task's overhead, small enough for a 700 MB worker.
_BLOCK_CELLS = 8_000_000
# Labels and results cost memory by the row, however narrow the matrix.
_BLOCK_ROWS = 500_000


def block_rows(n_rows: int, n_columns: int, stored_rows: int = 1) -> int:
    """Rows in one task's block, in whole stored chunks unless one chunk is too large."""
    target = max(1, min(_BLOCK_ROWS, _BLOCK_CELLS // max(n_columns, 1)))
    stored_rows = max(1, min(stored_rows, n_rows))
    if stored_rows > 2 * target:
        return -(-stored_rows // -(-stored_rows // target))
    return max(1, min(n_rows, max(1, target // stored_rows) * stored_rows))
