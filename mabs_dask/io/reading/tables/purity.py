"""`--purity`: one number, a number for each name, or a table."""

import os
from collections.abc import Mapping
from numbers import Real

import numpy as np

from mabs_dask.errors import InputError
from mabs_dask.io.reading.options import Location, Options
from mabs_dask.io.reading.tables import cells, vocabulary
from mabs_dask.io.reading.tables.measures import read_purity
from mabs_dask.io.reading.tables.table import Table, below, find_row, open_side_table

_COLUMNS = (*vocabulary.PURITY, "acf", "aberrantcellfraction")


def read_purities(options: Options) -> float | tuple[dict[str, float], bool]:
    """One for all samples; or some by name, and whether a table gave them, which may have more."""
    given: object = options.purity
    if isinstance(given, Real) or (isinstance(given, str) and cells.is_number(given)):
        return _share(given)
    if isinstance(given, str) and "=" in given and "://" not in given and not os.path.exists(given):
        given = dict(pair.rpartition("=")[::2] for pair in given.split(",") if pair.strip())
    if isinstance(given, str | os.PathLike):
        return _from_table(given, options), True
    if isinstance(given, Mapping):
        return {str(name).strip(): _share(value) for name, value in given.items()}, False
    raise InputError(f"purity must be a number, a dict or a table, not {type(given).__name__}")


def _share(given: object) -> float:
    """As in a table, a value above 1 is a percentage."""
    value = cells.number(str(given), ".") if cells.is_number(str(given)) else np.nan
    if not 0 <= value <= 100:
        raise InputError(f"--purity must be between 0 and 1, not {str(given)!r}")
    return value / 100 if value > 1 else value


def _from_table(location: Location, options: Options) -> dict[str, float]:
    file, head, rest = open_side_table(location, options)
    index = find_row(head, lambda words: not words.isdisjoint(_COLUMNS))
    if index is not None:
        table = below(file, head, index, rest, None)
        column = table.require(*_COLUMNS)
        sample = table.find(*vocabulary.SAMPLES, "id", "name") or 0
    elif len(head[0].cells) == 2 and cells.is_number(head[0].cells[1]):
        table, sample, column = Table(file, ["", ""], head, rest, named=False), 0, 1
    else:
        raise file.error("a table of purities needs the columns sample and purity")
    named: dict[str, float] = {}
    for batch in table.with_decimal([column], []).batches():
        values = read_purity(batch, [column])[:, 0]
        for row, name in enumerate(batch.labels(sample)):
            if not np.isnan(values[row]) and named.setdefault(name, values[row]) != values[row]:
                raise batch.error(row, column, f"is a second purity of {name}")
    return named
