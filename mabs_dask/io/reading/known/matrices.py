"""Known genotypes as a matrix of numbers: an array, a store, or an earlier result's sources."""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

import dask
import numpy as np
import xarray as xr

from mabs_dask.io.reading.arrays.layout import stored_rows
from mabs_dask.io.reading.blocks import SITE, Block
from mabs_dask.io.reading.files import File
from mabs_dask.io.reading.known.panel import DOUBTFUL, RECORD, Holds, Panel, as_block, piece_rows
from mabs_dask.io.reading.notes import warn
from mabs_dask.io.reading.tables.cells import word
from mabs_dask.io.reading.tables.vocabulary import COORDINATES

# A known entry is never revised, so an estimate must be this likely to be right to count as one.
SURE = 0.95


def row_labels(data: xr.Dataset) -> dict[str, Any]:
    """The coordinates by which rows can be matched, under our names. They may be lazy."""
    given = {word(str(name)): x for name, x in data.coords.items() if x.dims == ("variants",)}
    labels = {}
    for name in (*SITE, "variants"):
        if found := [alias for alias in COORDINATES[name] if alias in given]:
            labels[name] = given[found[0]].data
    # The levels of a DataFrame's index that have no names.
    levels = [x.values for name, x in given.items() if name.removeprefix("variants").isdecimal()]
    if levels and "variants" not in labels:
        labels["variants"] = joined_levels(levels)
    return labels | ({"id": given["id"].data} if "id" in given else {})


def joined_levels(levels: Iterable[Iterable[object]]) -> np.ndarray:
    """One label for each row. That of a contig and a position spells their site."""
    return np.array([":".join(map(str, parts)) for parts in zip(*levels, strict=True)], object)


def matrix_panel(data: xr.Dataset, file: File) -> Panel:
    """`data` is what `as_data` makes of the matrix, whose samples are the components."""
    matrix, labels = data["y"].data, row_labels(data)
    n_rows, width = matrix.shape

    def blocks(tally: Counter[str]) -> Iterator[Block]:
        tally[RECORD] += n_rows
        for start in range(0, n_rows, rows := piece_rows(width, stored_rows(data["y"].variable))):
            part = slice(start, end := min(start + rows, n_rows))
            values, read = dask.compute(matrix[part], {n: x[part] for n, x in labels.items()})
            yield as_block(np.asarray(values, np.float32), read, np.arange(start, end))

    names = None
    if "samples" in data.coords and data["samples"].values.tolist() != list(range(width)):
        names = tuple(map(str, data["samples"].values))
    return Panel(file.name, width, names, Holds.NUMBERS, blocks, matrix=matrix, in_place=True)


def sure_sources(result: xr.Dataset, file: File) -> xr.DataArray:
    """The sources of a result or a prediction, marked where they are in doubt."""
    if "windows" in result.dims:
        warn(
            "{} was fitted in windows, so a component that was not known to it may be "
            "another haplotype in each",
            file.name,
        )
    sources = result["sources"].astype(np.float32)
    sure = xr.Variable((), True)
    for name in ("entry_confidence", "confidence"):
        if name in result.variables:
            sure = result[name].variable >= SURE
            break
    if "outlier" in result.variables:
        sure = sure & ~result["outlier"].variable.astype(bool)
    return sources.copy(data=sources.variable.where(sure, DOUBTFUL).data)
