"""The step without a table, against the sum over every pattern."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import betabinom, binom, norm

from mabs_dask.em.e_step import e_step
from mabs_dask.em.m_step import m_step
from mabs_dask.model.cells import Cells
from mabs_dask.model.likelihoods.gaussian import Gaussian
from mabs_dask.model.likelihoods.reads import Reads
from mabs_dask.model.mixture import Family, Mixture
from mabs_dask.model.patterns.letters import Letters
from mabs_dask.model.sums import SparseMoments

SIGMA = 0.2


def made(kind, m, samples, alphabet=(0.0, 1.0), known=0, n=200, depth=12):
    rng, alphabet = np.random.default_rng(m), np.array(alphabet)
    weights = rng.dirichlet(np.full(m, 1.5 / m), samples).T
    weights = np.where(weights > 0.01, weights, 0)
    weights /= weights.sum(0)
    sources = rng.choice(alphabet, (n, m))
    given = np.where(rng.random((n, known)) < 0.1, np.nan, sources[:, :known]).astype("f4")
    if kind == "reads":
        noise = Reads(depth, np.full(samples, 0.002), error=0.005)
        reads = rng.poisson(depth, (n, samples))
        y = rng.binomial(reads, 0.005 + 0.99 * (sources @ weights).clip(0, 1)) / reads.clip(1)
        cells = Cells(y.astype("f4"), reads.astype("f4"), known=given if known else None)
    else:
        noise = Gaussian(False, 0.0, np.full(samples, SIGMA**2), np.array([0.0, 0.0, 1.0]))
        y = sources @ weights + rng.normal(0, SIGMA, (n, samples))
        y[rng.random(y.shape) < 0.05] = np.nan
        cells = Cells(y.astype("f4"), known=given if known else None)
    means, spread = np.full(samples, alphabet.mean()), np.ones(samples)
    family = Family(alphabet, "simplex", False, False, False, False, means, spread, 1e-12)
    patterns = Letters(rng.uniform(0.5, 1, (m, len(alphabet))))
    mixture = Mixture(replace(family, known=known), weights, np.zeros(samples), patterns, noise)
    return cells, mixture, sources


def by_enumeration(cells, mixture):
    """The log likelihood, and each entry's posterior."""
    alphabet, known, tilt = mixture.family.alphabet, mixture.family.known, mixture.patterns.tilt
    table = np.array(list(product(range(len(alphabet)), repeat=mixture.m)))
    letters, centres = np.eye(len(alphabet))[table], alphabet[table] @ mixture.weights
    order = [*range(known), *(known + np.argsort(-(mixture.weights[known:] ** 2).sum(1)))]
    total, posteriors = 0.0, []
    for i, y in enumerate(cells.y.astype(float)):
        if cells.depth is None:
            score = np.nansum(norm.logpdf(y, centres, SIGMA), 1)
        else:
            depth, p, size = cells.depth[i], 0.005 + 0.99 * centres, 1 / 0.002 - 1
            alt = (y * depth).round()
            score = betabinom.logpmf(alt, depth, p * size, (1 - p) * size).sum(1)
            score -= binom.logpmf(alt, depth, alt / depth.clip(1)).sum()
        given = [a for a in range(known) if not np.isnan(cells.known[i, a])]
        drawn = 0.5 + letters[:, given].sum(1)
        for a in order:
            if a in given:
                score[alphabet[table[:, a]] != cells.known[i, a]] = -np.inf
            else:
                prior = drawn * tilt[a]
                score += np.log((prior * letters[:, a]).sum(1) / prior.sum(1))
                drawn = drawn + letters[:, a]
        total += logsumexp(score)
        posteriors.append(np.tensordot(np.exp(score - logsumexp(score)), letters, 1))
    return total, np.array(posteriors)


@pytest.mark.parametrize("kind", ["reads", "gaussian"])
@pytest.mark.parametrize(
    ("design", "slack"),
    [
        ({"m": 4, "samples": 1, "depth": 60}, 1e-4),  # every pattern is tried
        ({"m": 5, "samples": 9, "known": 3}, 0.01),
        ({"m": 6, "samples": 25}, 0.02),
        ({"m": 4, "samples": 40, "alphabet": (0.0, 0.5, 1.0)}, 0.02),
    ],
)
def test_it_agrees_with_the_sum_over_all_patterns(kind, design, slack):
    cells, mixture, _ = made(kind, **design, n=80)
    moments, labels = e_step(cells, mixture)
    total, posterior = by_enumeration(cells, mixture)
    assert moments.log_likelihood == pytest.approx(total, abs=5 * slack * len(cells))
    chosen = np.take_along_axis(posterior, labels.pattern[..., None].astype(int), 2)[..., 0]
    assert np.abs(chosen - labels.extras["entry_confidence"]).mean() < slack


@pytest.mark.parametrize("alphabet", [(0.0, 1.0), (100.0, 101.0, 103.0)])
@pytest.mark.parametrize("m", [5, 30])
def test_given_all_letters_a_step_is_least_squares(alphabet, m):
    cells, mixture, sources = made("gaussian", m, 6, alphabet)
    family = replace(mixture.family, known=m, constraint="none")
    mixture, cells = replace(mixture, family=family), replace(cells, known=sources.astype("f4"))
    for _ in range(40 if alphabet[0] else 1):
        mixture = m_step(mixture, e_step(cells, mixture)[0]).following
    for y, weights in zip(cells.y.T, mixture.weights.T, strict=True):
        seen = ~np.isnan(y)
        assert weights == pytest.approx(np.linalg.lstsq(sources[seen], y[seen])[0], abs=2e-3)


def test_steps_on_a_support_find_the_components_that_a_sample_lacked():
    cells, truth, sources = made("gaussian", 30, 20, n=4000)
    cells = replace(cells, known=sources.astype("f4"))
    family = replace(truth.family, known=30)
    mixture = replace(truth, family=family, weights=np.eye(30)[:, :20])
    for _ in range(8):
        moments = e_step(cells, mixture)[0]
        mixture = m_step(mixture, moments).following
    assert isinstance(moments, SparseMoments)
    assert moments.gram.shape[1] < 20
    assert np.abs(mixture.weights - truth.weights).max() < 4 * 2 * SIGMA / 4000**0.5


@pytest.mark.parametrize("kind", ["reads", "gaussian"])
def test_blocks_add_up(kind):
    cells, mixture, _ = made(kind, 30, 50)
    whole, labels = e_step(cells, mixture)
    (first, _), (second, last) = (e_step(x, mixture) for x in (cells[:70], cells[70:]))
    both = first + second
    assert both.gram == pytest.approx(whole.gram, rel=1e-3, abs=1e-2)
    assert both.cross == pytest.approx(whole.cross, rel=1e-3, abs=0.1)
    assert (last.pattern == labels.pattern[70:]).all()
    assert e_step(cells[:0], mixture)[1].pattern.shape == (0, 30)
