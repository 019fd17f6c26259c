"""The number of components that the singular values suggest."""

import numpy as np
from numpy.typing import ArrayLike

from mabs_dask.errors import InputError
from mabs_dask.model.numbers import SINGLE_ROUNDING, TINY, noise_edge

# Factor analysis takes an eigendecomposition a step, so wider samples are thinned to this.
_MOST_COLUMNS = 96
_FACTOR_STEPS = 8
_ROWS_A_FACTOR = 4
# The largest singular value of a finite matrix of noise scatters about its limit.
_MARGIN = 1.25


def estimate_rank(
    singular_values: ArrayLike, shape: tuple[int, int], *, sum_of_squares: float | None = None
) -> int:
    """How many singular values of an n × M matrix stand above its noise; at least 1.

    The threshold is just above the Marchenko–Pastur edge, at the noise level of the values that
    are left. It misses fewer weak components than that of Gavish and Donoho, which minimises
    another loss, and it works up to m = M − 1. If only the leading values are given, pass the
    matrix's `sum_of_squares` too.
    """
    squares = np.sort(np.asarray(singular_values, float))[::-1] ** 2
    short, long = sorted(shape)
    if squares.ndim != 1 or not 0 < len(squares) <= short:
        raise InputError(f"a matrix of shape {shape} has between 1 and {short} singular values")
    if len(squares) < short and sum_of_squares is None:
        raise InputError(f"give all {short} singular values, or sum_of_squares")
    total = squares.sum() if sum_of_squares is None else sum_of_squares
    for rank in range(1, len(squares)):
        noise = (total - squares[:rank].sum()) / (short - rank)
        if squares[rank] <= max(
            _edge(short - rank, long - rank) * noise, SINGLE_ROUNDING * squares[0]
        ):
            return rank
    return len(squares)


def factor_rank(y: np.ndarray, most: int) -> int:
    """The rank of a sample of rows whose columns each have their own noise level, up to `most`.

    The singular values of `y` itself count every noisy column as a component. Factor analysis finds
    the noise levels, and the threshold is applied after scaling by them.
    """
    y = y[:, :: -(-y.shape[1] // _MOST_COLUMNS)]
    rows, columns = y.shape
    seen = ~np.isnan(y)
    y = np.where(seen, y, 0)
    products = y.T @ y / np.maximum(seen.T.astype(float) @ seen, 1)
    diagonal = products.diagonal() + SINGLE_ROUNDING * products.diagonal().mean() + TINY
    noise = diagonal
    # Beyond this many factors, the noise levels are not determined.
    for rank in range(1, min(most, (columns - 1) // 2, rows // _ROWS_A_FACTOR)):
        for _ in range(_FACTOR_STEPS):
            values, axes = np.linalg.eigh(products / np.sqrt(noise * noise[:, None]))
            rest = max(values[:-rank].mean(), SINGLE_ROUNDING**2)
            explained = axes[:, -rank:] ** 2 @ (values[-rank:] - rest) * noise
            noise = np.maximum(diagonal - explained, SINGLE_ROUNDING * diagonal)
        if values[-rank - 1] <= _edge(columns - rank, (rows - rank) * seen.mean() ** 2) * rest:
            return rank
    return most


def _edge(short: float, long: float) -> float:
    return _MARGIN * noise_edge(short, long)
