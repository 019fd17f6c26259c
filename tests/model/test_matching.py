from itertools import permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mabs_dask as mabs
from mabs_dask.model.matching import chain_components


@given(seed=st.integers(0, 10**6), m=st.integers(1, 5), signed=st.booleans())
def test_the_match_is_the_best_of_all_permutations(seed, m, signed):
    first, second = np.random.default_rng(seed).normal(size=(2, m, 3))

    def cost(order):
        squares = [((first - sign * second[list(order)]) ** 2).mean(1) for sign in (1, -1)]
        return np.min(squares[: 1 + signed], axis=0).mean()

    found = mabs.match(first, second, signed=signed)
    assert found.rmse**2 == pytest.approx(min(map(cost, permutations(range(m)))))
    lined_up = second[found.order] * found.signs[:, None]
    assert np.mean((first - lined_up) ** 2) == pytest.approx(found.rmse**2)


def test_other_shapes_cannot_be_matched():
    with pytest.raises(mabs.InputError, match="one shape"):
        mabs.match(np.ones((2, 3)), np.ones((3, 3)))


def test_components_keep_their_column_across_gaps_and_changes_of_m():
    a, b, c = [0.8, 0.4], [0.1, 0.5], [0.1, 0.1]
    windows = [np.array([b, a]), None, np.array([c, a, b]), np.array([b])]
    assert [x.tolist() for x in chain_components(windows)] == [[1, 0], [], [2, 0, 1], [1]]


def test_known_components_keep_their_columns():
    a, b, c, d = np.diag([1.0, 2, 3, 4])
    windows = [np.array([a, b, c, d]), None, np.array([b, a]), np.array([c, a, d])]
    slots = [x.tolist() for x in chain_components(windows, known=2)]
    assert slots == [[0, 1, 3, 2], [], [0, 1], [0, 1, 2]]
