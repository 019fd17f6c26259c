import numpy as np
import pytest

from mabs_dask.model.cells import Cells
from mabs_dask.model.likelihoods.unseen_depth import unseen_depth

UNSEEN = 10_000


def fractions(mean_depth, rows=2000):
    rng = np.random.default_rng(0)
    depth = 1 + rng.poisson(mean_depth, (rows, 12))
    return rng.binomial(depth, rng.random(depth.shape)) / depth


def depth_of(y, decimals=None):
    y, step = (y, 0.0) if decimals is None else (y.round(decimals), 10.0**-decimals)
    return unseen_depth(Cells(y.astype(np.float32)), step)


@pytest.mark.parametrize(("depth", "decimals"), [(10, None), (40, None), (200, None), (40, 3)])
def test_it_is_about_twice_the_true_depth(depth, decimals):
    y = fractions(depth)
    y[::7, 0] = np.nan
    assert depth_of(y, decimals) == pytest.approx(2 * depth, rel=0.25)


@pytest.mark.parametrize("decimals", [None, 1, 2, 3])
def test_rounding_does_not_pass_for_a_low_depth(decimals):
    assert depth_of(fractions(100_000), decimals) == UNSEEN


def test_a_pile_of_halves_does_not_pass_for_a_low_depth():
    y = fractions(100_000)
    y[::3] = 0.5
    assert depth_of(y) == UNSEEN


@pytest.mark.parametrize("depth", [50, 60, 120, 200])
def test_one_depth_for_all_cells_is_not_underrated(depth):
    rng = np.random.default_rng(0)
    assert depth_of(rng.binomial(depth, rng.random((2000, 12))) / depth) >= depth


def test_a_small_table_shows_no_depth():
    assert depth_of(fractions(40, rows=10)) == UNSEEN


def test_a_deep_sample_is_not_taken_for_as_shallow_as_the_rest():
    y = fractions(10)
    y[:, 0] = fractions(300)[:, 0]
    assert depth_of(y) > 200
