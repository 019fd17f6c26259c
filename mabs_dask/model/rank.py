"""The number of components that the singular values suggest."""

import numpy as np
from numpy.typing import ArrayLike

from mabs_dask.errors import InputError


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
        # The margin allows for samples that are not quite equally noisy.
        edge = 1.25 * (1 + np.sqrt((short - rank) / (long - rank))) ** 2
        if squares[rank] <= max(edge * noise, 1e-6 * squares[0]):
            return rank
    return len(squares)
