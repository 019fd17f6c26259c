"""The number of components that the singular values suggest."""

import numpy as np
from numpy.typing import ArrayLike

from mabs_dask.errors import InputError
from mabs_dask.model.numbers import SINGLE_ROUNDING, noise_edge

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
            _MARGIN * noise_edge(short - rank, long - rank) * noise, SINGLE_ROUNDING * squares[0]
        ):
            return rank
    return len(squares)
