"""Reading the facts of the data, and the kind of noise, off the sample."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from mabs_dask.model.cells import Cells, Sample
from mabs_dask.model.likelihoods.copies import Copies
from mabs_dask.model.likelihoods.gaussian import Gaussian
from mabs_dask.model.likelihoods.outliers import LEAST_ROWS
from mabs_dask.model.likelihoods.reads import Reads
from mabs_dask.model.likelihoods.unseen_depth import unseen_depth
from mabs_dask.model.mixture import Family, Likelihood
from mabs_dask.model.numbers import SINGLE_ROUNDING

# Stands for the cells of a sample that has none.
_NO_CELLS = 1e-30
# An outlier may differ in a constant sample too, so each has this share of a typical variance.
_LEAST_SPREAD = 0.1
# Float32 shows no more decimals. A step above this share of a letter's is more likely exact data.
_MOST_DECIMALS, _COARSEST = 5, 0.02
# That distance is this quantile of those in the data, and at most a caller's usual threshold.
_LEAST_REPORTED, _WIDEST_EDGE = 0.02, 0.05
# Shares of reads have this many cells at a limit, and half their rows or this many distinct.
_OFTEN, _MANY_DISTINCT = 0.03, 300
_UNIFORM_VARIANCE = 12  # a step's square over that of its rounding error
# Values are shares of whole reads if nearly all are so to two decimals, or to a tenth of a read.
_CHECKED_ROWS, _NEARLY_ALL, _TWO_DECIMALS, _PART_OF_A_READ = 2000, 0.9, 0.005, 0.1


def describe_family(
    sample: Sample,
    alphabet: np.ndarray,
    constraint: str,
    *,
    hard: bool,
    with_bias: bool,
    complete: bool,
    purity: np.ndarray | None = None,
) -> Family:
    seen = sample.cells.seen
    y = sample.cells.y if seen.all() else np.where(seen, sample.cells.y, np.float32(0))
    cells = np.maximum(sample.weight @ seen, _NO_CELLS).astype(np.float64)
    mean = sample.weight @ y / cells
    variance = sample.weight @ np.square((y - mean.astype(np.float32)) * seen) / cells
    size = float(np.median(mean**2 + variance)) or float(np.mean(mean**2 + variance)) or 1.0
    return Family(
        alphabet=alphabet,
        constraint=constraint,
        hard=hard,
        with_bias=with_bias,
        complete=complete,
        outliers=not hard and int(seen.any(1).sum()) >= LEAST_ROWS,
        means=mean,
        variances=np.maximum(
            variance, _LEAST_SPREAD * np.median(variance) + SINGLE_ROUNDING * size
        ),
        least_variance=SINGLE_ROUNDING**2 * size,
        purity=purity,
        copy_width=sample.cells.copy_width,
    )


def choose_likelihood(sample: Sample, family: Family, tumour: bool = False) -> Likelihood:
    """Fractions of a `tumour`, like those with copy numbers, are always shares of reads."""
    cells, alphabet = sample.cells, family.alphabet
    seen = cells.seen
    low = min(alphabet[0], cells.y.min(where=seen, initial=0))
    high = max(alphabet[-1], cells.y.max(where=seen, initial=0))
    fractions = bool(low >= 0 and high <= 1 and family.constraint != "none" and not family.hard)
    depth = 0.0 if cells.depth is None else float(np.median(cells.depth[seen]))
    few = sample.thinned(_CHECKED_ROWS).cells
    copies = first_copies(family, [name for name, x in vars(cells).items() if x is not None])
    always = tumour or copies is not None
    if fractions and (always or (_counted(few) if depth else _sequenced(few))):
        typical = max(depth or unseen_depth(few, _last_decimal(few)), 1.0)
        reads = Reads(typical, np.empty(0), copies=copies, assumed=not depth, somatic=tumour)
        return reads.started(family, family.spread)
    rounding = 0.0 if family.hard else _rounding(few, family)
    edge = _edge(few.values[few.seen]) if fractions else 0.0
    unset = Gaussian(fractions, depth, np.empty(0), np.empty(0), rounding=rounding, edge=edge)
    return unset.started(family, family.spread)


def first_copies(family: Family, given: Collection[str]) -> Copies | None:
    """`given` names the fields of `Cells` that the data has."""
    if not family.copy_width or family.alphabet[0] != 0:
        return None
    purity = np.full(len(family.means), np.nan) if family.purity is None else family.purity
    ready_made = "var_read_prob" in given and not {"major_cn", "minor_cn"} & set(given)
    return replace(Copies.first(purity, family.alphabet), ready_made=ready_made)


def _sequenced(cells: Cells) -> bool:
    """Whether fractions without depths look like shares of reads: noisy, but often just 0 or 1."""
    at_limit = (cells.y == 0) | (cells.y == 1)
    varying = np.nan_to_num(cells.y[(cells.seen & ~at_limit).any(1)])
    noisy = len(np.unique(varying, axis=0)) >= min(len(varying) / 2, _MANY_DISTINCT) > 0
    return noisy and bool(at_limit.sum() >= _OFTEN * cells.seen.sum())


def _edge(values: np.ndarray) -> float:
    """The square of the least distance from 0 or 1 at which a fraction is still reported."""
    distances = np.minimum(values, 1 - values)
    inner = distances[distances > 0]
    least = float(np.quantile(inner, _LEAST_REPORTED)) if len(inner) else 1.0
    return min(least, _WIDEST_EDGE) ** 2


def _rounding(cells: Cells, family: Family) -> float:
    """The variance that rounding adds to the values."""
    step = min(_last_decimal(cells), _COARSEST * np.diff(family.alphabet).min())
    return float(step**2 / _UNIFORM_VARIANCE)


def _last_decimal(cells: Cells) -> float:
    """The unit of the last decimal that the values were written with, or 0."""
    values = cells.values[cells.seen]
    for decimals in range(_MOST_DECIMALS + 1):
        if np.allclose(values, values.round(decimals), rtol=SINGLE_ROUNDING / 4, atol=0):
            return 10.0**-decimals
    return 0.0


def _counted(cells: Cells) -> bool:
    """Whether the depths are numbers of reads, and not weights of another kind."""
    if cells.depth is None or not cells.seen.any():
        return False
    y, depth = cells.y[cells.seen], cells.depth[cells.seen]
    gap = np.abs(y * depth - (y * depth).round())
    whole = (gap <= np.maximum(_TWO_DECIMALS * depth, _PART_OF_A_READ)) & (depth == depth.round())
    return bool(whole.mean() >= _NEARLY_ALL)
