"""The Gaussian kernels and update against their NumPy twin."""

from dataclasses import replace

import numpy as np
import pytest

from mabs_dask.em.e_step import e_step
from mabs_dask.em.m_step import m_step
from mabs_dask.kernels.nearest import block_clusters
from mabs_dask.kernels.tally import block_tally
from tests.model.models import mixture_of, sample_of
from tests.support import gaussian, sequenced
from tests.twin import gaussian as twin
from tests.twin.common import centres, entry_confidence, next_coefficients, patterns

CASES = {
    "complete": {"m": 3, "sigma": 0.4, "alphabet": (-1, 0, 2), "constraint": "none"},
    "one sample": {"m": 2, "sigma": 0.1, "samples": 1},
    "gaps": {"m": 3, "sigma": 0.4, "alphabet": (1, 2, 4), "gaps": True},
    "counts": {"m": 4, "sigma": 0.1, "counts": True, "gaps": True, "constraint": "subsimplex"},
    "more sources than samples": {"m": 4, "sigma": 0.05, "samples": 2, "gaps": True},
    "many patterns": {"m": 10, "sigma": 0.04, "samples": 19},
}


def build(m, sigma, samples=11, gaps=False, counts=False, hard=False, **settings):
    rng = np.random.default_rng(0)
    truth = gaussian(0, 301, samples, m, sigma, **settings)
    if counts:
        sequenced(truth, 0, rng.integers(0, 80, truth.y.shape))
        truth.depth = truth.depth / 2  # weights rather than reads, which keeps the noise Gaussian
    y = truth.y
    y[:5] = rng.uniform(
        y.min(where=y == y, initial=0), y.max(where=y == y, initial=0), (5, samples)
    )
    if gaps:
        y[rng.random(y.shape) < 0.2] = np.nan
    mixture = mixture_of(truth, sigma**2, hard=hard, bias=0.01)
    frequencies = rng.dirichlet(np.full(mixture.patterns.size, 3.0))
    scale = mixture.noise.scale * rng.uniform(0.7, 1.4, samples)
    return sample_of(truth).cells, replace(
        mixture,
        patterns=replace(mixture.patterns, log_frequency=np.log(frequencies)),
        noise=replace(mixture.noise, scale=scale),
    )


@pytest.mark.parametrize("hard", [False, True])
@pytest.mark.parametrize("case", CASES)
def test_every_sum_of_a_step_equals_the_twins(case, hard):
    cells, mixture = build(**CASES[case], hard=hard)
    weight = np.random.default_rng(1).uniform(0.5, 2, len(cells)).astype(np.float32)
    moments, labels = e_step(cells, mixture, weight, by_entry=True)
    expected = twin.step(cells, mixture, weight)

    pattern, confidence, outlier = map(expected.pop, ("pattern", "confidence", "outlier"))
    np.testing.assert_array_equal(labels.outlier, outlier)
    np.testing.assert_array_equal(labels.pattern[~outlier], pattern[~outlier])
    entries = entry_confidence(mixture, expected.pop("posterior"), labels.pattern)
    assert (labels.extras["entry_confidence"] >= labels.confidence[:, None]).all()
    if not hard:
        np.testing.assert_allclose(labels.confidence, confidence, atol=2e-3)
        np.testing.assert_allclose(labels.extras["entry_confidence"], entries, atol=2e-3)
    found = vars(moments) | vars(moments.noise)
    found |= {f"outlier_{name}": x for name, x in vars(found.pop("outliers")).items()}
    assert found.keys() - expected.keys() == {"noise"}
    used = mixture.noise.terms > 0  # a kernel may skip the sums of a term that is off
    for name, value in expected.items():
        part = used if name in ("seen", "due") else ...
        ours, theirs = np.asarray(found[name])[part], np.asarray(value)[part]
        np.testing.assert_allclose(ours, theirs, atol=5e-4 * np.abs(theirs).max(), err_msg=name)


@pytest.mark.parametrize("case", ["complete", "gaps", "counts"])
def test_an_update_equals_the_twins(case):
    cells, mixture = build(**CASES[case])
    following = m_step(mixture, e_step(cells, mixture)[0]).following
    sums = twin.step(cells, mixture, np.ones(len(cells)))
    coefficients = next_coefficients(mixture, sums)
    np.testing.assert_allclose(following.coefficients, coefficients, atol=1e-4)
    terms, scale = twin.next_noise(mixture, sums, coefficients - mixture.coefficients, 8)
    np.testing.assert_allclose(following.noise.terms, terms, rtol=2e-3)
    np.testing.assert_allclose(following.noise.scale, scale, rtol=2e-3)


@pytest.mark.parametrize("case", CASES)
def test_the_tally_counts_the_labels_and_gives_the_residual_under_other_weights(case):
    cells, mixture = build(**CASES[case])
    labels = e_step(cells, mixture)[1]
    tally = block_tally(cells, mixture, labels)
    inliers = labels.pattern[~labels.outlier]
    np.testing.assert_array_equal(tally.counts, np.bincount(inliers, None, len(tally.counts)))
    assert tally.outliers == labels.outlier.sum()
    assert tally.doubt == pytest.approx((1 - labels.confidence).sum(dtype=float))
    moved = replace(mixture, weights=mixture.weights * 1.05, bias=mixture.bias - 0.02)
    expected = np.sqrt(np.nanmean((cells.values - centres(moved)[labels.pattern]) ** 2))
    assert tally.rmse(moved.coefficients - mixture.coefficients) == pytest.approx(expected, 1e-5)


@pytest.mark.parametrize("case", ["complete", "gaps", "counts"])
def test_a_lloyd_step_sums_rows_by_nearest_centre(case):
    cells, mixture = build(**CASES[case])
    points, values = patterns(mixture) @ mixture.weights, cells.values
    weight = cells.seen * (1 if cells.depth is None else cells.depth)
    nearest = np.nansum(weight[:, None] * (values[:, None] - points) ** 2, 2).argmin(1)
    member = np.eye(len(points))[nearest].T
    clusters = block_clusters(cells, points, mixture.family.complete)
    np.testing.assert_allclose(clusters.counts, member @ weight)
    np.testing.assert_allclose(clusters.sums, member @ np.nan_to_num(weight * values), atol=1e-3)


def test_reordering_components_relabels_everything_alike():
    cells, mixture = build(**CASES["complete"])
    order = np.array([2, 0, 1])
    direct = e_step(cells, mixture.permuted(order))[0]
    permuted = mixture.permuted_sums(e_step(cells, mixture)[0], order)
    for name in ("gram", "cross", "counts"):
        np.testing.assert_allclose(getattr(direct, name), getattr(permuted, name), 1e-4, 1e-2)
