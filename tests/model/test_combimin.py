import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import KDTree

from mabs_dask.model.spectral.combimin import combimin
from tests.support import all_patterns, draw_weights

ALPHABETS = [(0, 1), (0, 0.5, 1), (1, 2), (0, 1, 3), (-3, -1, 1, 3), (-2, 0.5, 0.7), (2, 5, 6)]


@given(
    seed=st.integers(0, 10**6),
    alphabet=st.sampled_from(ALPHABETS),
    m=st.integers(1, 3),
    samples=st.integers(1, 6),
    constraint=st.sampled_from(["simplex", "subsimplex", "none"]),
    with_bias=st.booleans(),
)
def test_exact_centres_are_explained_exactly(seed, alphabet, m, samples, constraint, with_bias):
    rng = np.random.default_rng(seed)
    weights, table = draw_weights(rng, m, samples, constraint), all_patterns(alphabet, m)
    centres = rng.permutation(table @ weights + with_bias * rng.normal(size=samples))
    found, bias = combimin(centres, np.array(alphabet, float), m, constraint, with_bias)
    assert KDTree(table @ found + bias).query(centres)[0].max() < 1e-7
    np.testing.assert_allclose(np.sort(abs(found), 0), np.sort(abs(weights), 0), atol=1e-7)
