"""Both kernels against every pattern scored in float64."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import norm

from mabs_dask.kernels.nearest import block_clusters
from mabs_dask.kernels.step import block_step, block_tally
from mabs_dask.model.mixture import Family, first_mixture
from tests.support import all_patterns, gaussian, sequenced

CASES = {
    "complete": {"m": 3, "sigma": 0.4, "alphabet": (-1, 0, 2), "constraint": "none"},
    "one sample": {"m": 2, "sigma": 0.1, "samples": 1},
    "gaps": {"m": 3, "sigma": 0.4, "alphabet": (1, 2, 4), "gaps": True},
    "counts": {"m": 4, "sigma": 0.1, "counts": True, "gaps": True},
    "more sources than samples": {"m": 4, "sigma": 0.05, "samples": 2, "gaps": True},
    "many patterns": {"m": 10, "sigma": 0.04, "samples": 19},
}


def build(m, sigma, samples=11, gaps=False, counts=False, hard=False, **settings):
    rng = np.random.default_rng(0)
    truth = gaussian(0, 301, samples, m, sigma, **settings)
    if counts:
        sequenced(truth, 0, rng.integers(0, 80, truth.y.shape))
    y = truth.y.astype(np.float32)
    y[:5] = rng.uniform(
        y.min(where=y == y, initial=0), y.max(where=y == y, initial=0), (5, samples)
    )
    if gaps:
        y[rng.random(y.shape) < 0.2] = np.nan
    depth = truth.depth.astype(np.float32) if counts else None
    family = Family(
        np.array(truth.alphabet, float),
        *(truth.constraint, hard, True, counts, 40.0 * counts, not gaps),
        *(np.nanmean(y, 0), np.nanvar(y, 0), 1e-12),
    )
    mixture = first_mixture(family, truth.weights, np.full(samples, 0.01), sigma**2)
    frequencies = rng.dirichlet(np.full(len(mixture.log_frequency), 3.0))
    scale = mixture.scale * rng.uniform(0.7, 1.4, samples)
    return y, depth, replace(mixture, log_frequency=np.log(frequencies), scale=scale)


def observed(y, depth):
    return y.astype(float) if depth is None else np.where(depth > 0, y, np.nan).astype(float)


@pytest.mark.parametrize("hard", [False, True])
@pytest.mark.parametrize("case", CASES)
def test_a_step_equals_brute_force(case, hard):
    y, depth, mixture = build(**CASES[case], hard=hard)
    weight = np.random.default_rng(1).uniform(0.5, 2, len(y)).astype(np.float32)
    moments, labels = block_step(y, depth, mixture, weight)

    family, values = mixture.family, observed(y, depth)[:, None]
    table = all_patterns(family.alphabet, mixture.m)
    centres = table @ mixture.weights + mixture.bias
    variance = mixture.variance(centres, None if depth is None else depth[:, None])
    joint = np.nansum(norm.logpdf(values, centres, np.sqrt(variance)), 2) + mixture.log_frequency
    if hard:
        total, posterior = joint.max(1), joint == joint.max(1, keepdims=True)
    else:
        joint += np.log1p(-mixture.outlier_share)
        broad = norm.logpdf(
            values[:, 0], family.outlier_mean, np.sqrt(1.5 * family.outlier_variance)
        )
        total = np.logaddexp(
            logsumexp(joint, 1), np.nansum(broad, 1) + np.log(mixture.outlier_share)
        )
        posterior = np.exp(joint - total[:, None])
        np.testing.assert_allclose(labels.confidence, posterior.max(1), atol=2e-3)
        np.testing.assert_array_equal(labels.outlier, posterior.sum(1) < 0.5)

    ordinary = ~labels.outlier
    np.testing.assert_array_equal(labels.codes[ordinary], joint.argmax(1)[ordinary])
    cells = (weight[:, None] * posterior)[..., None] * (values == values) / variance
    wider = np.column_stack([table, np.ones(len(table))])
    expected = {
        "log_likelihood": weight @ total,
        "counts": weight @ posterior,
        "gram": np.einsum("kj,ka,kb->jab", cells.sum(0), wider, wider),
        "cross": wider.T @ np.nansum(cells * values, 0),
    }
    for name, value in expected.items():
        np.testing.assert_allclose(getattr(moments, name), value, atol=5e-4 * np.abs(value).max())
    squares = np.nansum(cells * (values - centres) ** 2, (0, 1))
    np.testing.assert_allclose(moments.scale_sums[0], squares, rtol=2e-3)


@pytest.mark.parametrize("case", CASES)
def test_the_tally_gives_the_residual_under_other_weights(case):
    y, depth, mixture = build(**CASES[case])
    labels = block_step(y, depth, mixture)[1]
    moved = replace(mixture, weights=mixture.weights * 1.05, bias=mixture.bias - 0.02)
    sources = all_patterns(mixture.family.alphabet, mixture.m)[labels.codes]
    expected = np.sqrt(np.nanmean((observed(y, depth) - sources @ moved.weights - moved.bias) ** 2))
    assert block_tally(y, depth, mixture, labels).rmse(mixture, moved) == pytest.approx(
        expected, 1e-5
    )


@pytest.mark.parametrize("case", ["complete", "gaps", "counts"])
def test_a_lloyd_step_sums_rows_by_nearest_centre(case):
    y, depth, mixture = build(**CASES[case])
    centres = all_patterns(mixture.family.alphabet, mixture.m) @ mixture.weights
    values = observed(y, depth)
    weight = (values == values) * (1 if depth is None else depth)
    nearest = np.nansum(weight[:, None] * (values[:, None] - centres) ** 2, 2).argmin(1)
    member = np.eye(len(centres))[nearest].T
    clusters = block_clusters(y, depth, centres, mixture.family.complete)
    np.testing.assert_allclose(clusters.counts, member @ weight)
    np.testing.assert_allclose(clusters.sums, member @ np.nan_to_num(weight * values), atol=1e-3)


def test_reordering_components_relabels_everything_alike():
    y, depth, mixture = build(**CASES["complete"])
    order = np.array([2, 0, 1])
    direct = block_step(y, depth, mixture.permuted(order))[0]
    permuted = block_step(y, depth, mixture)[0].permuted(order)
    for name in ("gram", "cross", "counts"):
        np.testing.assert_allclose(getattr(direct, name), getattr(permuted, name), 1e-4, 1e-2)
