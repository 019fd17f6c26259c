import numpy as np
import pytest

import mabs_dask as mabs
from mabs_dask.search.starts import proposed_components
from tests.model.models import mixture_of, sample_of
from tests.support import gaussian


@pytest.mark.parametrize(
    ("n", "samples", "m", "sigma"),
    [(1000, 100, 3, 1), (5000, 8, 5, 0.02), (300, 20, 4, 0), (40, 400, 2, 0.2)],
)
def test_thresholding_finds_the_rank(n, samples, m, sigma):
    y = gaussian(1, n, samples, m, sigma).y
    values = np.linalg.svd(y, compute_uv=False)
    assert mabs.estimate_rank(values, y.shape) == m
    assert mabs.estimate_rank(values[: m + 2], y.shape, sum_of_squares=(y**2).sum()) == m


def test_leading_values_alone_are_refused():
    with pytest.raises(mabs.InputError, match="sum_of_squares"):
        mabs.estimate_rank([3, 1], (100, 10))


def test_noisy_samples_are_not_taken_for_components():
    rng = np.random.default_rng(0)
    truth = gaussian(0, 4000, 24, 2, 0)
    truth.y += rng.uniform(0.03, 0.3, 24) * rng.normal(size=(4000, 24))
    assert mabs.estimate_rank(np.linalg.svd(truth.y, compute_uv=False), truth.y.shape) > 5
    assert proposed_components(sample_of(truth), mixture_of(truth, 1.0).family, 20) == 2
