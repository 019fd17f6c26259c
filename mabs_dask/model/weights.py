"""Exact least squares for each column of ω under its constraint, by a primal active-set method."""

import numpy as np

from mabs_dask.model.compiled import compiled
from mabs_dask.model.numbers import TINY

_FREE, _SIMPLEX, _SUBSIMPLEX = range(3)
_KINDS = {"none": _FREE, "simplex": _SIMPLEX, "subsimplex": _SUBSIMPLEX}
# Relative to the largest diagonal entry: a pull towards the previous weights, which settles what
# the sums leave open, and a slope too slight to free a weight from 0.
_RIDGE, _FLAT = 1e-12, 1e-13
# An active set frees and fixes each weight once or twice. This bounds cycling through rounding.
_MOST_TURNS = 10


def solve_with_bias(
    gram: np.ndarray,
    cross: np.ndarray,
    previous: np.ndarray,
    constraint: str,
    with_bias: bool,
    sizes: np.ndarray | None = None,
    least_gain: np.ndarray | float = 0.0,
) -> tuple[np.ndarray, np.ndarray]:
    """For each column j, the x that minimises ½·xᵀ·gram[j]·x − cross[:, j]·x.

    x is m weights and then a free bias, which is 0 unless `with_bias`. `gram` is (M, m + 1, m + 1),
    or has one matrix for all, and `cross` is (m + 1, M). What they leave undetermined stays as in
    `previous` (m, M), which is also the warm start and need not be feasible. With `sizes`, column j
    has only its first `sizes[j]` weights. A weight leaves 0 only to gain more than `least_gain`.
    """
    gram, cross, previous = (np.ascontiguousarray(a, np.float64) for a in (gram, cross, previous))
    sizes = np.full(cross.shape[1], len(previous)) if sizes is None else sizes.astype(np.int64)
    least = np.zeros(len(sizes)) + least_gain
    return _solve_columns(gram, cross, previous, sizes, least, _KINDS[constraint], with_bias)


def project(weights: np.ndarray, constraint: str) -> np.ndarray:
    """The nearest weights that meet the constraint."""
    m, samples = weights.shape
    gram, cross = np.eye(m + 1)[None], np.vstack([weights, np.zeros(samples)])
    return solve_with_bias(gram, cross, weights, constraint, False)[0]


@compiled
def _solve_columns(
    grams: np.ndarray,
    cross: np.ndarray,
    previous: np.ndarray,
    sizes: np.ndarray,
    least_gain: np.ndarray,
    kind: int,
    with_bias: bool,
) -> tuple[np.ndarray, np.ndarray]:
    last, samples = previous.shape
    g, b, x = np.zeros((last + 1, last + 1)), np.zeros(last + 1), np.zeros(last + 1)
    system, free = np.zeros((last + 2, last + 3)), np.zeros(last + 1, np.int64)
    result, bias = np.zeros((last, samples)), np.zeros(samples)
    for j in range(samples):
        gram, m = grams[min(j, len(grams) - 1)], sizes[j]
        # A subsimplex is a simplex with one more weight, the background, which costs nothing.
        size = m + 1 if kind == _SUBSIMPLEX else m
        unit = TINY
        for a in range(m):
            unit = max(unit, gram[a, a])
        # The bias is unconstrained, so it is eliminated exactly.
        share = 1 / gram[last, last] if with_bias and gram[last, last] > 0 else 0.0
        total = 0.0
        for a in range(m):
            for c in range(m):
                g[a, c] = (gram[a, c] - share * gram[a, last] * gram[c, last]) / unit
            g[a, a] += _RIDGE
            g[a, m] = g[m, a] = 0.0
            b[a] = (cross[a, j] - share * gram[a, last] * cross[last, j]) / unit
            b[a] += _RIDGE * previous[a, j]
            x[a] = previous[a, j] if kind == _FREE else max(previous[a, j], 0.0)
            total += x[a]
        g[m, m] = b[m] = 0.0
        if kind == _SUBSIMPLEX:
            x[m] = max(1 - total, 0.0)
            total = max(total, 1.0)
        if kind != _FREE:
            for a in range(size):
                x[a] = x[a] / total if total > 0 else 1 / size
        _active_set(g, b, x, size, least_gain[j] / unit, kind, system, free)
        bias[j] = share * cross[last, j]
        for a in range(m):
            result[a, j] = x[a]
            bias[j] -= share * gram[a, last] * x[a]
    return result, bias


@compiled
def _active_set(
    g: np.ndarray,
    b: np.ndarray,
    x: np.ndarray,
    size: int,
    least_gain: float,
    kind: int,
    system: np.ndarray,
    free: np.ndarray,
) -> None:
    """Move the first `size` of the feasible `x` to the minimum. The last two are work space."""
    count = 0
    for a in range(size):
        free[count] = a
        count += kind == _FREE or x[a] > 0
    for _ in range(_MOST_TURNS * (size + 1)):
        # The optimality equations of the free weights, with a multiplier for their sum.
        for a in range(count):
            for c in range(count):
                system[a, c] = g[free[a], free[c]]
            system[a, count] = system[count, a] = 1.0 if kind != _FREE else 0.0
            system[a, count + 1] = b[free[a]]
        system[count, count] = 0.0 if kind != _FREE else 1.0
        system[count, count + 1] = 1.0 - system[count, count]
        _eliminate(system, count + 1)

        length, blocking = 1.0, -1
        for a in range(count):
            target, now = system[a, count + 1], x[free[a]]
            if kind != _FREE and target < 0 and now < length * (now - target):
                length, blocking = now / (now - target), a
        for a in range(count):
            moved = x[free[a]] + length * (system[a, count + 1] - x[free[a]])
            x[free[a]] = moved if kind == _FREE else max(moved, 0.0)
        if blocking >= 0:
            count -= 1
            x[free[blocking]], free[blocking] = 0.0, free[count]
            continue

        own = 0.0  # xᵀ·g·x
        for a in range(count):
            own += x[free[a]] * (b[free[a]] - system[count, count + 1])
        steepest, entering = -_FLAT, -1
        for a in range(size if count < size else 0):
            shared, held = 0.0, False
            for c in range(count):
                shared += g[a, free[c]] * x[free[c]]
                held |= free[c] == a
            # Along the way from x to this weight alone.
            slope, bend = system[count, count + 1] - b[a] + shared, g[a, a] - 2 * shared + own
            if slope < steepest and slope * slope >= 2 * least_gain * bend and not held:
                steepest, entering = slope, a
        if entering < 0:
            return
        free[count] = entering
        count += 1


@compiled
def _eliminate(system: np.ndarray, size: int) -> None:
    """Solve [A | b] of this size with partial pivoting, leaving the solution in place of b."""
    for a in range(size):
        pivot = a
        for r in range(a + 1, size):
            if abs(system[r, a]) > abs(system[pivot, a]):
                pivot = r
        for c in range(a, size + 1):
            system[a, c], system[pivot, c] = system[pivot, c], system[a, c]
        if system[a, a] == 0:
            system[a, a] = _RIDGE
        for r in range(a + 1, size):
            factor = system[r, a] / system[a, a]
            if factor != 0:
                for c in range(a + 1, size + 1):
                    system[r, c] -= factor * system[a, c]
    for a in range(size - 1, -1, -1):
        for c in range(a + 1, size):
            system[a, size] -= system[a, c] * system[c, size]
        system[a, size] /= system[a, a]
