"""The filter and smoother, against one joint normal distribution of all windows."""

import numpy as np
from scipy.stats import multivariate_normal

from mabs_dask.model.walk import TRIED, Sums, next_rate, walk


def test_the_walk_is_the_posterior_of_all_windows_at_once():
    rng, windows, m, rows, rate = np.random.default_rng(0), 6, 3, 8, 2e-3
    design = rng.normal(0, 10, (windows, rows, m))
    y = design @ np.array([0.2, 0.3, 0.5]) + rng.normal(size=(windows, rows))
    distance = np.array([np.inf, 1, 3, 0.5, np.inf, 2])
    gram, cross = design.mT @ design, np.einsum("tra,tr->ta", design, y)
    even = np.full((windows, 1, m), 1 / m)
    found = walk(Sums(gram[:, None], cross[:, None], even, distance), np.array([rate]))

    contig, place = np.array([0, 0, 0, 0, 1, 1]), np.array([0, 1, 4, 4.5, 0, 2])
    whole = np.einsum("tra,tu->trua", design, np.eye(windows)).reshape(windows * rows, -1)
    evidence = []
    for factor in TRIED:
        shared = (1 + factor * rate * np.minimum.outer(place, place)) * (contig[:, None] == contig)
        prior = np.kron(shared, np.eye(m) / m - 1 / m**2)
        spread = whole @ prior @ whole.T + np.eye(len(whole))
        evidence.append(multivariate_normal(whole @ even.ravel(), spread).logpdf(y.ravel()))
        if factor == 1:
            gain = prior @ whole.T @ np.linalg.inv(spread)
            mean = even.ravel() + gain @ (y.ravel() - whole @ even.ravel())
            np.testing.assert_allclose(found.shares.ravel(), mean)
            np.testing.assert_allclose(
                found.errors.ravel() ** 2, np.diag(prior - gain @ whole @ prior)
            )
    np.testing.assert_allclose(np.diff(found.evidence[:, 0]), np.diff(evidence), atol=1e-8)


def test_the_next_rate_is_the_top_of_the_evidence():
    evidence = -(np.log(TRIED[:, None] / [2.0, 0.2, 1e4]) ** 2)
    rate, gain = next_rate(np.ones(3), evidence)
    np.testing.assert_allclose(rate, [2, 0.2, TRIED[-1]])
    np.testing.assert_allclose(gain[:2], np.log([2, 0.2]) ** 2)
