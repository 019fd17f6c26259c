"""The depth behind fractions that came without one.

A share of few reads is often exactly a half, a third or a fifth, and one of many reads seldom is.
For y = a/d and a simple fraction p/q, q·y − p is a whole multiple of 1/d. So of the cells with
|q·y − p| < w, a share of about 1/(2w·d) lie at p/q itself.
"""

import math

import numpy as np
from scipy.special import gammainccinv

from mabs_dask.model.cells import Cells
from mabs_dask.model.numbers import SINGLE_ROUNDING

# For fractions that show no depth. Few studies have more, so the overdispersion sets the noise.
_DEEP = 10_000.0
_SIMPLE = [(p, q) for q in range(2, 6) for p in range(1, q) if math.gcd(p, q) == 1]
_NEAR = 0.15  # w
# This many exact cells give the depth within a fifth.
_LEAST_EXACT = 25
# Rounding makes cells exact too, so this many times as many are needed as it would make.
_OVER_ROUNDING = 2.0
# The overdispersion can add noise but not remove it, so the depth errs on the high side.
_MARGIN = 2.0
_CHANCE = 0.01  # that any group of cells is taken for deeper than it is


def unseen_depth(cells: Cells, step: float) -> float:
    """A whole depth that few cells exceed. `step` is the unit of their last decimal, or 0."""
    y = np.where(cells.seen, cells.y, np.nan)
    exact = np.empty((len(_SIMPLE), y.shape[1]))
    density = np.empty_like(exact)  # cells per unit of q·y
    for i, (p, q) in enumerate(_SIMPLE):
        distance = np.abs(q * y - p)
        exact[i] = (distance <= q * max(step / 2, SINGLE_ROUNDING)).sum(0)
        density[i] = (distance < _NEAR).sum(0) / (2 * _NEAR)
    denominators = np.array([q for _, q in _SIMPLE])
    # A caller's genotypes, or a cap on the values, can pile cells up at one fraction.
    rest = np.arange(len(_SIMPLE)) != exact.sum(1).argmax()
    found, rounded = exact[rest].sum(), step * denominators[rest] @ density[rest].sum(1)
    if found < max(_LEAST_EXACT, _OVER_ROUNDING * rounded):
        return _DEEP
    depth = max(
        density[rest].sum() / found,
        _deepest(exact[rest].sum(0), density[rest].sum(0)),
        # One depth for all cells, as after subsampling, favours the denominators that divide it.
        _deepest(*(np.bincount(denominators, x.sum(1)) for x in (exact, density))),
    )
    whole = math.ceil(_MARGIN * depth)
    # They may all divide it. Such cells show few values, and no more steps than they have reads.
    steps = len(np.unique(cells.y[cells.seen])) - 1
    return float(min(steps if whole < steps < _MARGIN * whole else whole, _DEEP))


def _deepest(exact: np.ndarray, density: np.ndarray) -> float:
    """A depth that one of these groups of cells surely has, by Poisson's upper limits."""
    return float((density / gammainccinv(exact + 1, _CHANCE / len(exact))).max())
