import numpy as np
import pytest

from mabs_dask.model.patterns.frequencies import fit_frequencies
from mabs_dask.model.patterns.lattice import all_letters


def test_a_tree_of_few_patterns_keeps_its_own_frequencies():
    counts = np.array([0, 300, 200, 0, 100, 0, 0, 400.0])
    log_frequency, marginal = fit_frequencies(counts, all_letters(2, 3), 2)
    np.testing.assert_allclose(np.exp(log_frequency), counts / 1000, atol=0.003)
    # Less than the best-fitting frequencies give, but far more than equal ones.
    used = counts[counts > 0]
    assert 1000 * np.log(1 / 8) + 500 < marginal < used @ np.log(used / 1000)


def test_with_more_patterns_than_rows_letters_are_taken_as_independent():
    sources = np.random.default_rng(0).random((500, 14)) < 0.5
    counts = np.bincount(sources @ 2 ** np.arange(14), minlength=2**14).astype(float)
    log_frequency, marginal = fit_frequencies(counts, all_letters(2, 14), 2)
    assert np.exp(log_frequency).sum() == pytest.approx(1)
    assert marginal / 500 == pytest.approx(-14 * np.log(2), rel=0.01)
