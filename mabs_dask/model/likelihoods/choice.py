"""Reading the facts of the data, and the kind of noise, off the sample."""

import numpy as np

from mabs_dask.model.cells import Sample
from mabs_dask.model.likelihoods.gaussian import Gaussian
from mabs_dask.model.mixture import Family, Likelihood
from mabs_dask.model.numbers import SINGLE_ROUNDING

# Stands for the cells of a sample that has none.
_NO_CELLS = 1e-30
# An outlier may differ in a constant sample too, so each has this share of a typical variance.
_LEAST_SPREAD = 0.1


def describe_family(
    sample: Sample,
    alphabet: np.ndarray,
    constraint: str,
    *,
    hard: bool,
    with_bias: bool,
    complete: bool,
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
        means=mean,
        variances=np.maximum(
            variance, _LEAST_SPREAD * np.median(variance) + SINGLE_ROUNDING * size
        ),
        least_variance=SINGLE_ROUNDING**2 * size,
    )


def choose_likelihood(sample: Sample, family: Family) -> Likelihood:
    cells, alphabet = sample.cells, family.alphabet
    seen = cells.seen
    low = min(alphabet[0], cells.y.min(where=seen, initial=0))
    high = max(alphabet[-1], cells.y.max(where=seen, initial=0))
    fractions = bool(low >= 0 and high <= 1 and family.constraint != "none" and not family.hard)
    depth = 0.0 if cells.depth is None else float(np.median(cells.depth[seen]))
    return Gaussian(fractions, depth, np.empty(0), np.empty(0)).started(family, family.spread)
