"""What the export formats share: reading a result block by block, and columns of text."""

from collections.abc import Callable, Iterator, Sequence
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mabs_dask.errors import RunError

# Every cell of a block becomes a Python string, so a wide block has fewer rows.
BLOCK_ROWS, BLOCK_CELLS = 50_000, 1_000_000
PROBABILITY_DECIMALS = 6


def block_rows(width: int) -> int:
    return max(1, min(BLOCK_ROWS, BLOCK_CELLS // max(width, 1)))


def load(part: xr.Dataset) -> xr.Dataset:
    """Read a bounded part of a result into memory."""
    try:
        return part.compute()
    except (OSError, RuntimeError, ValueError, EOFError) as error:
        raise RunError(f"the result could not be read, and may be damaged: {error}") from error


def read_rows(result: xr.Dataset, names: Sequence[str], rows: np.ndarray | slice) -> xr.Dataset:
    """Those of `names` that the result has, at `rows` only."""
    # Not a new Dataset of these variables: it would load all row labels, to index them.
    others = [name for name in result.variables if name not in names]
    return load(result.drop_vars(others).isel(variants=rows, missing_dims="ignore"))


def row_blocks(
    result: xr.Dataset, names: Sequence[str], rows: int | None = None
) -> Iterator[tuple[int, xr.Dataset]]:
    """The variables in `names`, a block of rows at a time, each with its first row's position."""
    cells = sum(result.variables[name].size for name in names)
    rows = rows or block_rows(cells // max(result.sizes["variants"], 1))
    chunks = (result.variables[name].chunksizes.get("variants", ()) for name in names)
    # Read by the largest stored chunk, so that none is decoded again for each block.
    step = max([rows, *chain.from_iterable(chunks)])
    for start in range(0, result.sizes["variants"], step):
        stored = read_rows(result, names, slice(start, start + step))
        for offset in range(0, stored.sizes["variants"], rows):
            yield start + offset, stored.isel(variants=slice(offset, offset + rows))


def spell(values: np.ndarray, text: Callable[[Any], str], missing: str) -> list[str]:
    """`text` of each value, worked out once for each distinct one."""
    codes, distinct = pd.factorize(values)
    words = np.array([*map(text, distinct), missing], dtype=object)
    return words[codes].tolist()


def numbers(values: np.ndarray, missing: str) -> list[str]:
    """The shortest text that reads back as each number, at the precision it is stored in."""
    if values.dtype.kind in "iu":
        return list(map(str, values.tolist()))
    return spell(values, lambda value: str(value + 0).removesuffix(".0"), missing)


def probabilities(values: np.ndarray, missing: str) -> list[str]:
    return numbers(values.astype(float).round(PROBABILITY_DECIMALS), missing)


def strings(values: np.ndarray) -> list[str]:
    """Labels of any type as text; a missing one is empty."""
    items = values.tolist() if values.dtype.kind != "M" else list(values)
    if set(map(type, items)) <= {str}:
        return items
    return [_string(item) for item in items]


def _string(item: Any) -> str:
    if isinstance(item, bytes):
        return item.decode(errors="replace")
    return "" if pd.isna(item) is True else str(item)


def lines(columns: Sequence[Sequence[str]], separator: str) -> str:
    return "\n".join(map(separator.join, zip(*columns, strict=True))) + "\n"
