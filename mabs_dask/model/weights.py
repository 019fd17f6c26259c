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
    gram: np.ndarray, cross: np.ndarray, previous: np.ndarray, constraint: str, with_bias: bool
) -> tuple[np.ndarray, np.ndarray]:
    """For each column j, the x that minimises ½·xᵀ·gram[j]·x − cross[:, j]·x.

    x is m weights and then a free bias, which is 0 unless `with_bias`. `gram` is (M, m + 1, m + 1)
    and `cross` (m + 1, M). What they leave undetermined stays as in `previous` (m, M), which is
    also the warm start and need not be feasible.
    """
    gram, cross, previous = (np.ascontiguousarray(a, np.float64) for a in (gram, cross, previous))
    return _solve_columns(gram, cross, previous, _KINDS[constraint], with_bias)


def project(weights: np.ndarray, constraint: str) -> np.ndarray:
    """The nearest weights that meet the constraint."""
    m, samples = weights.shape
    gram, cross = np.tile(np.eye(m + 1), (samples, 1, 1)), np.vstack([weights, np.zeros(samples)])
    return solve_with_bias(gram, cross, weights, constraint, False)[0]


@compiled
def _solve_columns(
    gram: np.ndarray, cross: np.ndarray, previous: np.ndarray, kind: int, with_bias: bool
) -> tuple[np.ndarray, np.ndarray]:
    m, samples = previous.shape
    # A subsimplex is a simplex with one more weight, the background, which costs nothing.
    size = m + 1 if kind == _SUBSIMPLEX else m
    g, b, x = np.zeros((size, size)), np.zeros(size), np.zeros(size)
    system, free = np.zeros((size + 1, size + 2)), np.zeros(size, np.bool_)
    result, bias = np.empty((m, samples)), np.zeros(samples)
    for j in range(samples):
        unit = TINY
        for a in range(m):
            unit = max(unit, gram[j, a, a])
        # The bias is unconstrained, so it is eliminated exactly.
        share = 1 / gram[j, m, m] if with_bias and gram[j, m, m] > 0 else 0.0
        total = 0.0
        for a in range(m):
            for c in range(m):
                g[a, c] = (gram[j, a, c] - share * gram[j, a, m] * gram[j, c, m]) / unit
            g[a, a] += _RIDGE
            b[a] = (cross[a, j] - share * gram[j, a, m] * cross[m, j]) / unit
            b[a] += _RIDGE * previous[a, j]
            x[a] = previous[a, j] if kind == _FREE else max(previous[a, j], 0.0)
            total += x[a]
        if kind == _SUBSIMPLEX:
            x[m] = max(1 - total, 0.0)
            total = max(total, 1.0)
        if kind != _FREE:
            for a in range(size):
                x[a] = x[a] / total if total > 0 else 1 / size
        _active_set(g, b, x, kind, system, free)
        bias[j] = share * cross[m, j]
        for a in range(m):
            result[a, j] = x[a]
            bias[j] -= share * gram[j, a, m] * x[a]
    return result, bias


@compiled
def _active_set(
    g: np.ndarray, b: np.ndarray, x: np.ndarray, kind: int, system: np.ndarray, free: np.ndarray
) -> None:
    """Move the feasible `x` to the minimum. `system` and `free` are work space."""
    size = len(x)
    for a in range(size):
        free[a] = kind == _FREE or x[a] > 0
    for _ in range(_MOST_TURNS * (size + 1)):
        # The optimality equations, with fixed weights at 0 and a multiplier for the sum.
        for a in range(size + 1):
            for c in range(size + 2):
                system[a, c] = 0.0
        for a in range(size):
            if free[a]:
                for c in range(size):
                    system[a, c] = g[a, c] if free[c] else 0.0
                system[a, size + 1] = b[a]
                system[a, size] = system[size, a] = 1.0 if kind != _FREE else 0.0
            else:
                system[a, a] = 1.0
        system[size, size + 1 if kind != _FREE else size] = 1.0
        _eliminate(system)

        length, blocking = 1.0, -1
        for a in range(size):
            target = system[a, size + 1]
            if kind != _FREE and free[a] and target < 0 and x[a] < length * (x[a] - target):
                length, blocking = x[a] / (x[a] - target), a
        for a in range(size):
            if free[a]:
                x[a] += length * (system[a, size + 1] - x[a])
                if kind != _FREE:
                    x[a] = max(x[a], 0.0)
        if blocking >= 0:
            x[blocking], free[blocking] = 0.0, False
            continue

        steepest, entering = -_FLAT, -1
        for a in range(size):
            if not free[a]:
                slope = system[size, size + 1] - b[a]
                for c in range(size):
                    slope += g[a, c] * x[c]
                if slope < steepest:
                    steepest, entering = slope, a
        if entering < 0:
            return
        free[entering] = True


@compiled
def _eliminate(system: np.ndarray) -> None:
    """Solve [A | b] with partial pivoting, leaving the solution in the last column."""
    size = len(system)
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
