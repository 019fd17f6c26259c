"""Small samples that still show the patterns when most rows are alike, as in a whole genome."""

import numpy as np

from mabs_dask.model.cells import Sample

# This share of the rows are a bulk if their cells are within this share of a letter of the median.
_BULK, _TIGHT = 0.75, 0.1
# A row stands out at this multiple of the bulk's squared distance. Fewer are taken for junk.
_STANDING_OUT, _LEAST_APART = 30, 8
_MEDIAN_ROWS = 500


def standing_out(whole: Sample, alphabet: np.ndarray) -> np.ndarray | None:
    """Which rows differ from the bulk, if there is one."""
    few = np.ma.masked_invalid(whole.thinned(_MEDIAN_ROWS).cells.masked)
    middle = np.ma.median(few, 0).filled(0).astype(np.float32)
    if (
        np.quantile(((few - middle) ** 2).mean(1).filled(0), _BULK)
        > (_TIGHT * np.diff(alphabet).min()) ** 2
    ):
        return None
    gaps = np.nan_to_num(whole.cells.masked - middle)
    distance = np.einsum("ij,ij->i", gaps, gaps)
    apart: np.ndarray = distance > _STANDING_OUT * np.quantile(distance, _BULK)
    return apart if apart.sum() >= _LEAST_APART else None


def informative(whole: Sample, apart: np.ndarray | None, size: int, least_bulk: int) -> Sample:
    """At most `size` rows. Two in three are among those `apart`, but for `least_bulk` others."""
    if apart is None:
        return whole.thinned(size)
    ranked = np.argsort(whole.priority, kind="stable")
    first = ranked[apart[ranked]][: int(size * 2 / 3)]
    rest = ranked[~apart[ranked]][: max(len(first) // 2, least_bulk)]
    return whole.take(np.sort(np.concatenate([first, rest]))).thinned(size)
