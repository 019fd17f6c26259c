"""Comparing two solutions, whose components come in no particular order."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mabs_dask.errors import InputError
from mabs_dask.model.compiled import compiled
from mabs_dask.model.constellation import complex_letters, constellation
from mabs_dask.model.mixture import Mixture
from mabs_dask.model.sums import Moments, SparseMoments

# A few units in the last place of a float32.
_ROUNDING = 3e-7


@dataclass(frozen=True)
class Match:
    """`weights[order] * signs[:, None]` and `sources[:, order] * signs` line up with the
    reference; `rmse` is the root mean square difference of the weights once they do. Complex
    streams have turns for `signs`, and their sources are divided by them."""

    order: np.ndarray
    signs: np.ndarray
    rmse: float


def match(
    reference: ArrayLike, weights: ArrayLike, *, signed: bool = False, alphabet: Any = None
) -> Match:
    """The relabelling of `weights` (m, M) that comes nearest to `reference` (m, M).

    With `signed`, a component may also change its sign, which is arbitrary for a symmetric
    alphabet under `constraint="none"`. With a complex `alphabet`, it may take any turn that maps
    the letters onto themselves.
    """
    kind = complex if np.iscomplexobj(reference) or np.iscomplexobj(weights) else float
    first, second = np.asarray(reference, kind), np.asarray(weights, kind)
    turns = np.array([1.0, -1.0][: 1 + signed])
    if alphabet is not None:
        if (letters := complex_letters(alphabet)) is None:
            raise InputError("match takes only a complex alphabet; for a real one use signed=True")
        turns = constellation(tuple(letters)).turns
    if first.ndim != 2 or first.shape != second.shape:
        raise InputError(
            f"weights to match must be matrices of one shape; got {first.shape} and {second.shape}"
        )
    by_turn = np.array([(np.abs(first[:, None] - x * second) ** 2).mean(2) for x in turns])
    costs = by_turn.min(0)
    rows, order = np.arange(len(costs)), assign(costs)
    signs = turns[by_turn[:, rows, order].argmin(0)]
    return Match(order, signs, float(np.sqrt(costs[rows, order].mean())))


def assign(costs: np.ndarray) -> np.ndarray:
    """For each row a column of its own, at the least total cost."""
    nearest = costs.argmin(1)
    if len(set(nearest.tolist())) == len(costs):
        return nearest
    from scipy.optimize import linear_sum_assignment  # slow to import, and seldom needed

    columns: np.ndarray = linear_sum_assignment(costs)[1]
    return columns


def shift(a: Mixture, b: Mixture, moments: Moments) -> float:
    """How far apart two fits' weights are, in the standard errors of a fit that knows F.

    A gap at the level of float32 rounding counts as none, however little noise there is.
    """
    gap = moments.within(a.coefficients - b.coefficients)
    squares, widest = _squares(gap, moments.gram)
    if widest <= _ROUNDING * np.abs(a.weights).max():
        return 0.0
    moving = moments.support.sizes.sum() if isinstance(moments, SparseMoments) else a.weights.size
    return float((max(squares, 0.0) / moving) ** 0.5)


@compiled
def _squares(gap: np.ndarray, gram: np.ndarray) -> tuple[float, float]:
    """Σ gapᵀ·gram·gap over the samples, and the widest gap."""
    size, samples = gap.shape
    squares = widest = 0.0
    for j in range(samples):
        for a in range(size):
            widest = max(widest, abs(gap[a, j]))
            for b in range(size):
                squares += gap[a, j] * gram[j, a, b] * gap[b, j]
    return squares, widest


def chain_components(windows: Sequence[np.ndarray | None], known: int = 0) -> list[np.ndarray]:
    """For each window's weights, the columns of a joint result that its components take.

    The first `known` keep their places. Any other takes the column whose latest weights are nearest
    its own. There are as many as the largest window needs, ordered by falling mean weight.
    """
    fitted = [weights for weights in windows if weights is not None]
    latest = np.zeros((max(map(len, fitted)), fitted[0].shape[1]))
    totals = np.zeros(len(latest))
    slots = []
    for weights in windows:
        slot = np.empty(0, np.intp)
        if weights is not None:
            costs = ((weights[known:, None] - latest[known:]) ** 2).sum(2)
            slot = np.append(np.arange(known), known + assign(costs) if costs.size else slot)
            latest[slot] = weights
            totals[slot] += weights.mean(1)
        slots.append(slot)
    totals[:known] = np.inf
    rank = np.argsort(np.argsort(-totals, kind="stable"))
    return [rank[slot] for slot in slots]
