"""Which rows the search looks at. A fair few would show no variant where most sites have none."""

from dataclasses import replace

import numpy as np

from mabs_dask.model.cells import Sample
from mabs_dask.model.mixture import Family
from mabs_dask.model.sums import Labels

# This share of the rows are a bulk if their cells are within this share of a letter of the median.
_BULK, _TIGHT = 0.75, 0.1
# A row stands out at this multiple of the bulk's squared distance. Fewer are taken for junk.
_STANDING_OUT, _LEAST_APART = 30, 8
# Enough rows to show the bulk's centre and its noise, or what the rows that were set aside share.
_FEW = 200
# A race sees about this many cells, in at most these rows, and at least so many for each component.
_RACE_CELLS, _RACE_ROWS, _ROWS_A_COMPONENT = 2**15, 1500, 25


def search_rows(sample: Sample, family: Family, size: int) -> Sample:
    """At most `size` rows. Rare ones were over-sampled to be found, so here they count in full."""
    whole = replace(sample, weight=np.ones_like(sample.weight))
    if len(whole) <= size:
        return whole
    return whole.take(_chosen(whole, _telling(whole, family), size, size))


def including(sample: Sample, others: Sample, size: int) -> Sample:
    """With these rows too, spread evenly among the `size` that a search takes first."""
    rest = sample.take(np.flatnonzero(~np.isin(sample.rows, others.rows)))
    last = sample.first(size // 2).priority[-1]
    both = rest + replace(others, priority=np.linspace(0, last, len(others)))
    return both.take(np.argsort(both.rows))


def racing_rows(rows: Sample, family: Family, m: int, labels: Labels | None = None) -> Sample:
    """A few of the search's rows, with some of those that `labels` set aside."""
    size = max(min(_RACE_CELLS // len(family.means), _RACE_ROWS), _ROWS_A_COMPONENT * m, _FEW)
    chosen = _chosen(rows, _telling(rows, family), size, _FEW)
    if labels is not None:
        aside = np.flatnonzero(~labels.ordinary)
        chosen = np.union1d(chosen, aside[np.argsort(rows.priority[aside])[: _FEW // 2]])
    return rows.take(chosen)


def _chosen(rows: Sample, telling: np.ndarray | None, size: int, least_others: int) -> np.ndarray:
    """Up to two in three are `telling`, and the others are half as many, or `least_others`."""
    ranked = np.argsort(rows.priority, kind="stable")
    if telling is not None:
        first = ranked[telling[ranked]][: size * 2 // 3]
        ranked = np.append(first, ranked[~telling[ranked]][: max(len(first) // 2, least_others)])
    return np.sort(ranked[:size])


def _telling(rows: Sample, family: Family) -> np.ndarray | None:
    """The rows that differ from a bulk, and have their known letters; None where most do."""
    apart, given = _standing_out(rows, family.alphabet), given_rows(rows)
    return given if apart is None else apart if given is None else apart & given


def _standing_out(rows: Sample, alphabet: np.ndarray) -> np.ndarray | None:
    few = np.ma.masked_invalid(rows.cells[:: len(rows) // _FEW + 1].masked)
    middle = np.ma.median(few, 0).filled(0).astype(np.float32)
    spread = np.quantile(((few - middle) ** 2).mean(1).filled(0), _BULK)
    if spread > (_TIGHT * np.diff(alphabet).min()) ** 2:
        return None
    gaps = np.nan_to_num(rows.cells.masked - middle)
    distance = np.einsum("ij,ij->i", gaps, gaps)
    apart: np.ndarray = distance > _STANDING_OUT * np.quantile(distance, _BULK)
    return apart if apart.sum() >= _LEAST_APART else None


def given_rows(rows: Sample) -> np.ndarray | None:
    """The rows that have at least the usual number of known letters, if many have far fewer."""
    if rows.cells.known is None:
        return None
    counts = (~np.isnan(rows.cells.known)).sum(1)
    if not counts.any() or counts.mean() > _BULK * rows.cells.known.shape[1]:
        return None
    given: np.ndarray = counts >= np.median(counts[counts > 0])
    return None if given.all() else given
