import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import pdist

import mabs_dask as mabs
from tests.support import all_patterns, gaussian


@given(
    seed=st.integers(0, 10**6), k=st.integers(2, 4), m=st.integers(1, 5), samples=st.integers(1, 7)
)
def test_asb_is_the_least_distance_between_centres(seed, k, m, samples):
    rng = np.random.default_rng(seed)
    alphabet, weights = rng.normal(size=k), rng.normal(size=(m, samples))
    nearest = pdist(all_patterns(alphabet, m) @ weights).min()
    assert mabs.asb(weights, alphabet) == pytest.approx(nearest / np.sqrt(samples), abs=1e-9)


def test_asb_vanishes_where_two_patterns_coincide():
    assert mabs.asb([[0.25, 0.1], [0.25, 0.4], [0.5, 0.5]], "binary") == pytest.approx(0, abs=1e-12)


def test_alpha_is_the_share_of_the_rarest_pattern():
    sources = [[0, 0], [0, 1], [1, 0], [1, 1], [1, 1]]
    assert mabs.alpha(sources, "binary") == 0.2
    assert mabs.alpha(sources[1:], "binary") == 0
    with pytest.raises(mabs.InputError, match="not in the alphabet"):
        mabs.alpha(sources, "heterozygous")


def test_the_bounds_are_the_papers_formulas():
    assert mabs.upper_bound(2, 1000, 0.1) == pytest.approx(5 * 4 / 100)
    assert mabs.lower_bound(2, 1000, 0.1, 2, (0, 1, 3)) == pytest.approx(
        4 / (1000 * (0.1 + 0.9 * 9))
    )
    assert mabs.upper_bound(1, 10, 0) == np.inf
    # ASB = 0.2 and M = 4, so ε = 2 · 0.2 · min(0.2/5, 1/3).
    assert mabs.recovery_radius([[0.2] * 4, [0.8] * 4], "binary") == pytest.approx(0.016)


def test_the_bounds_follow_the_scale_of_the_alphabet():
    assert mabs.upper_bound(1, 99, 0.1, (0, 0.5)) == mabs.upper_bound(2, 99, 0.1)
    assert mabs.lower_bound(1, 99, 0.1, 2, "diploid") == mabs.lower_bound(2, 99, 0.1, 2, (0, 1, 2))


def test_noise_within_the_radius_leaves_the_sources_exact():
    truth = gaussian(0, 200, 6, 2, 0.0, (0, 1, 2))
    radius = mabs.recovery_radius(truth.weights, truth.alphabet)
    noise = np.random.default_rng(0).normal(size=truth.y.shape)
    result = truth.fit(truth.y + 0.49 * radius * noise / np.linalg.norm(noise, axis=1)[:, None])
    assert truth.wrong(result) == 0
    gaps = result["weights"].values[truth.match(result).order] - truth.weights
    assert np.linalg.norm(gaps, axis=1).max() < radius
