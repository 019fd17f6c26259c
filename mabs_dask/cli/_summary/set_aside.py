"""The reads of a few variants that were set aside."""

from collections.abc import Iterator

import xarray as xr

from mabs_dask.cli._summary.layout import grid, sample_names, shown, that_fit
from mabs_dask.io.exporting.set_aside import cells_are, counts, examples

_MOST_ROWS = 5


def example_lines(result: xr.Dataset) -> Iterator[str]:
    if not (rows := examples(result, _MOST_ROWS)):
        return
    samples, left = sample_names(result), (0, 1)
    columns = [
        ["variant", *shown(x.name for x in rows)],
        ["reason", *shown(x.reason for x in rows)],
    ]
    cells = ([name, *(x.cells[j] for x in rows)] for j, name in enumerate(samples))
    taken, total = that_fit(columns, cells, left), sum(counts(result).values())
    yield f"set aside: {cells_are(result)}"
    yield from grid(columns + taken, left)
    if len(rows) < total or len(taken) < len(samples):
        part = f", in {len(taken)} of {len(samples):,} samples" * (len(taken) < len(samples))
        yield f"These are {len(rows)} of {total:,}{part}; mabs report shows more."
