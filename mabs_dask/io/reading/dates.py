"""The dates of samples, from a table of them."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from mabs_dask.errors import InputError
from mabs_dask.io.reading.blocks import listing
from mabs_dask.io.reading.detection import stage
from mabs_dask.io.reading.files import locate
from mabs_dask.io.reading.options import Options
from mabs_dask.io.reading.tables.table import open_rows


def read_dates(dates: Any, samples: Sequence[str]) -> np.ndarray:
    """Each sample's day, or NaT. A table needs a column of the samples' names, and one with "date"
    in its own name."""
    if isinstance(dates, str | os.PathLike):
        file = stage(locate(dates), None)
        header, *rows = [row.cells for row in open_rows(file, Options())] or [[]]
        table, where = pd.DataFrame(rows).reindex(columns=range(len(header))), file.name
        table = table.set_axis(header, axis=1)
    else:
        table = dates if isinstance(dates, pd.DataFrame) else pd.Series(dates).to_frame("date")
        table, where = table.reset_index(), "dates"
    columns = [
        column.fillna("").astype(str).str.strip() for _, column in table.astype(object).items()
    ]
    dated = [x for x in columns if "date" in str(x.name).lower()]
    if len(dated) != 1 and len(dated := [x for x in dated if str(x.name).lower() == "date"]) != 1:
        raise InputError(f"{where} needs one column named date; it has {listing(map(str, table))}")
    # Of equals the last, since the first of a DataFrame is its index.
    names = max(reversed(columns), key=lambda column: column.isin(samples).sum())
    if not (ours := names.isin(samples)).any():
        raise InputError(f"{where} names none of the samples, which are {listing(samples, 4)}")
    texts = dated[0][ours].set_axis(names[ours]).replace(["NA", "NaT"], "")
    days = pd.to_datetime(texts.str[: len("2024-01-31")], format="%Y-%m-%d", errors="coerce")
    if len(wrong := texts[days.isna() & (texts != "")]):
        raise InputError(f"{where}: {wrong.iloc[0]!r} is no date such as 2024-01-31")
    if len(twice := days.index[days.groupby(level=0).transform("nunique") > 1]):
        raise InputError(f"{where} gives {twice[0]} more than one date")
    return np.asarray(days.groupby(level=0).max().reindex(samples), "datetime64[D]")
