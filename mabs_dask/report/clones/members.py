"""The variants by which each clone is known."""

import numpy as np
import xarray as xr

from mabs_dask.io.exporting.columns import read_rows, strings
from mabs_dask.io.exporting.labels import GENES, label, meaningful, row_names

# Names come from this many of the first rows, so that the time does not grow with their number.
SEARCHED_ROWS = 100_000
_DRIVER = ("driver", "is_driver", "is.driver")
_YES = ("true", "t", "yes", "y", "1", "1.0")


def member_names(result: xr.Dataset, most: int) -> list[list[str]]:
    """Up to `most` for each clone and then for the outliers.

    First come those that the input marks as drivers, then those with a gene, then the surest.
    """
    driver, gene = label(result, _DRIVER), label(result, GENES)
    head = result.isel(variants=slice(SEARCHED_ROWS))
    rows = read_rows(head, ["clone", "confidence", driver, gene], slice(None))
    keys = [-rows["confidence"].values.round(2)]
    if gene:
        keys.append(np.array(meaningful(rows[gene].values)) == "")
    if driver:
        keys.append(~np.isin([text.lower() for text in strings(rows[driver].values)], _YES))
    ranked = np.lexsort(keys)
    clone = rows["clone"].values[ranked]
    chosen = [ranked[clone == i][:most] for i in (*range(result.sizes["components"]), -1)]
    shown = np.sort(np.concatenate(chosen))
    names = dict(zip(shown, row_names(head, shown), strict=True))
    return [[names[row] for row in members] for members in chosen]
