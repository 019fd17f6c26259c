"""The kernels for read counts against SciPy and their NumPy twin."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit, logit, logsumexp, softmax
from scipy.stats import betabinom, binom, norm

from mabs_dask.em.e_step import e_step
from mabs_dask.em.loop import run_em
from mabs_dask.em.m_step import m_step
from mabs_dask.kernels.reads.by_count import step as by_count
from mabs_dask.kernels.reads.classes import make_plan
from mabs_dask.kernels.reads.pairs import _Batch, _score_cells
from mabs_dask.kernels.reads.records import Slopes
from mabs_dask.model.cells import Cells
from mabs_dask.model.likelihoods.copies import Copies
from mabs_dask.model.likelihoods.erasure import Erasure
from tests.model.models import mixture_of, sample_of
from tests.support import gaussian, sequenced
from tests.twin import reads as twin
from tests.twin.common import entry_confidence, patterns

CASES = {
    "plain": {},
    "one sample": {"samples": 1, "m": 2},
    "many patterns": {"m": 9, "samples": 16, "rows": 40, "deepest": 900},
    "stray": {"stray": (0.05, 0.04, 0.03, 0.02, 0.01)},
    "erased": {"erasure": Erasure(0.08, 0.15), "rows": 60, "m": 2},
}


def build(m=3, samples=6, rows=150, deepest=80, **noise):
    rng = np.random.default_rng(0)
    truth = gaussian(0, rows, samples, m, 0, constraint="subsimplex")
    sequenced(truth, 0, rng.integers(0, deepest, truth.y.shape))
    mixture = mixture_of(truth, 0.01)
    overdispersion = rng.uniform(0.1, 0.8, samples) / deepest
    mixture = replace(mixture, noise=replace(mixture.noise, overdispersion=overdispersion, **noise))
    cells = mixture.noise.simulate(truth.sources @ truth.weights, sample_of(truth).cells, rng)
    junk = rng.integers(0, truth.depth[:3] + 1) / truth.depth[:3].clip(1)
    return Cells(np.vstack([junk, cells.y[3:]]).astype(np.float32), cells.depth), mixture


def test_the_density_is_scipys_from_one_read_to_a_million():
    rng, n = np.random.default_rng(0), 5000
    depth = np.exp(rng.uniform(0, 14, n)).round()
    p = np.exp(rng.uniform(-12, -0.001, n)).astype(np.float32).astype(float)
    size = np.minimum(np.exp(rng.uniform(0, 14, n)), 1e4 * depth).round()
    share = np.where(rng.random(n) < 0.8, rng.beta(p * size, (1 - p) * size), rng.random(n))
    alt = rng.binomial(depth.astype(int), share)
    density = np.empty(n, np.float32)
    slopes = Slopes(p.astype("f4"), *np.empty((4, n), "f4"))
    batch = _Batch(*np.float32([alt, depth, size, size]), density)
    _score_cells(batch, np.uint64(0), np.uint64(n), slopes)
    expected = betabinom.logpmf(alt, depth, p * size, (1 - p) * size)
    np.testing.assert_allclose(
        density, expected - binom.logpmf(alt, depth, alt / depth), 1e-4, 1e-4
    )


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("way", ["shortlists", "tables", "tables that miss deep rows"])
def test_every_sum_of_a_step_equals_the_twins(case, way, monkeypatch):
    cells, mixture = build(**CASES[case])
    monkeypatch.setattr(by_count, "_SAVED_ENTRIES", -np.inf if way == "shortlists" else np.inf)
    monkeypatch.setattr(by_count, "_PART_ROWS", 100)
    if "deep" in way:
        monkeypatch.setattr(by_count, "_DEPTHS", 0)
        monkeypatch.setattr(by_count, "_MORE_READS", 70)
    weight = np.random.default_rng(1).uniform(0.5, 2, len(cells)).astype(np.float32)
    moments, labels = e_step(cells, mixture, weight, by_entry=True)
    expected = twin.step(cells, mixture, weight)
    erased = mixture.noise.erasure is not None
    # Erased cells are scored from a table, whose nodes are a few per cent of a nat apart.
    tolerance = 0.04 if erased else 3e-3

    pattern, confidence, outlier, stray = map(
        expected.pop, ("pattern", "confidence", "outlier", "stray")
    )
    clear = ~outlier & (confidence > 0.55)
    np.testing.assert_array_equal(labels.outlier, outlier)
    np.testing.assert_array_equal(labels.pattern[clear], pattern[clear])
    np.testing.assert_allclose(labels.confidence, confidence, atol=5 * tolerance)
    np.testing.assert_allclose(labels.extras["stray"][clear], stray[clear], atol=2e-3)
    entries = entry_confidence(mixture, expected.pop("posterior"), labels.pattern)
    np.testing.assert_allclose(labels.extras["entry_confidence"], entries, atol=5 * tolerance)

    found = vars(moments) | vars(moments.noise)
    for group in ("overdispersion", "error", "outliers"):
        found |= {f"{group}_{name}": x for name, x in vars(found.pop(group)).items()}
    fitted = np.einsum("jab,bj->aj", moments.gram, mixture.coefficients)
    found["gradient"] = found.pop("cross") - fitted
    found["zeros"], found["survivors"] = np.sum(found["zeros"]), found["survivors"].sum()
    assert found.keys() - expected.keys() == {"noise", "histories", "capture"}
    # Weights only set a step's length, and those of erased cells are their own.
    apart = ("gram", "error_information") if erased else ("zeros", "survivors")
    for name in expected.keys() - {*apart}:
        scale = np.abs(expected[name]).max()
        if name.endswith("_slope"):  # near 0 at the truth, so measured in standard errors
            scale += np.sqrt(np.max(expected[name.replace("slope", "information")]))
        np.testing.assert_allclose(
            found[name], expected[name], atol=tolerance * scale, err_msg=name
        )


def test_tables_and_shortlists_agree_over_many_tiles_with_gaps_and_impossible_values():
    cells, mixture = build(rows=3000, stray=CASES["stray"]["stray"])
    cells.y[::7, 2], cells.depth[5::9, 1], cells.y[100, :] = np.nan, np.nan, 3
    assert by_count.lookup_of(make_plan(mixture.noise, mixture), cells) is not None
    moments, labels = e_step(cells, mixture)
    few = [e_step(cells[x : x + 250], mixture) for x in range(0, 3000, 250)]
    assert labels.outlier[100]
    confidence = np.concatenate([x.confidence for _, x in few])
    np.testing.assert_allclose(labels.confidence, confidence, atol=0.01)
    np.testing.assert_allclose(moments.counts, sum(x.counts for x, _ in few), rtol=1e-3)
    assert moments.log_likelihood == pytest.approx(sum(x.log_likelihood for x, _ in few), abs=1)


@pytest.mark.parametrize("history", ["late", "major", "minor"])
def test_copy_numbers_give_the_fractions_and_slopes_of_their_formula(history):
    cells, mixture = build(rows=60, deepest=300)
    rng, purity = np.random.default_rng(2), np.full(6, 0.8)
    major, minor, normal = (rng.integers(*x, cells.y.shape) for x in ((2, 5), (0, 3), (1, 3)))
    cells = Cells(cells.y, cells.depth, *np.float32([major, minor, normal]))
    shares = np.eye(4)[[["late", "major", "minor"].index(history)] * 2]
    noise = replace(mixture.noise, copies=Copies(purity, 1.0, shares), outlier_share=0.0)
    mixture = replace(mixture, noise=noise)

    def shown_by(weights):
        phi = (patterns(mixture) @ weights)[:, None]
        changed, copies = (purity, 1) if history == "late" else (phi, major)
        lost = (minor == 0) & minor.any(1, keepdims=True)
        copies = minor.clip(1) * ~lost if history == "minor" else copies
        return copies * phi / (changed * (major + minor) + (1 - changed) * normal)

    cells = noise.simulate(shown_by(mixture.weights)[np.arange(60) % 8, np.arange(60)], cells, rng)

    def log_joint(weights):
        shown = shown_by(weights)
        p = noise.error + (1 - 2 * noise.error) * shown
        alt = np.nan_to_num(cells.values * cells.depth).round()
        return twin.log_density(alt, cells.depth, p, noise.overdispersion, None).sum(2), shown

    moments, labels = e_step(cells, mixture)
    joint, shown = log_joint(mixture.weights)
    np.testing.assert_allclose(labels.shown, shown[labels.pattern, np.arange(60)], atol=1e-5)
    np.testing.assert_array_equal(labels.pattern, joint.argmax(0))
    # The slope along one direction of the weights, over the rows whose label is beyond doubt.
    sure = softmax(joint, 0).max(0) > 0.9999
    moments = e_step(cells, mixture, sure.astype(np.float32))[0]
    gradient = moments.cross - np.einsum("jab,bj->aj", moments.gram, mixture.coefficients)
    step = 1e-5 * mixture.weights
    rise = log_joint(mixture.weights + step)[0].max(0) - log_joint(mixture.weights - step)[0].max(0)
    assert np.vdot(gradient[:-1], step) == pytest.approx(rise[sure].sum() / 2, rel=5e-3)


def test_allelic_bias_is_summed_out_as_by_a_quadrature():
    cells, mixture = build(m=2, samples=20, rows=40, deepest=400, capture=0.2**2, outlier_share=0.0)
    noise, rng, offsets = mixture.noise, np.random.default_rng(3), np.linspace(-1, 1, 401)
    centres = (patterns(mixture) @ mixture.weights).clip(1e-12)
    biased = expit(logit(centres[np.arange(40) % 4]) + rng.normal(0, 0.2, (40, 1)))
    cells = noise.simulate(biased, cells, rng)
    alt, depth = np.nan_to_num(cells.values * cells.depth).round(), cells.depth

    p = noise.mean(expit(logit(centres)[:, None] + offsets[:, None, None, None]))
    joint = twin.log_density(alt, depth, p, noise.overdispersion, None).sum(3)
    joint += norm.logpdf(offsets, 0, 0.2)[:, None, None] + np.log(0.005 / 4)
    expected = logsumexp(joint, (0, 1)).sum() - binom.logpmf(alt, depth, alt / depth.clip(1)).sum()
    assert e_step(cells, mixture)[0].log_likelihood == pytest.approx(expected, abs=1)


def test_countless_reads_without_an_error_leave_the_sums_finite():
    truth = gaussian(0, 200, 6, 2, 0)
    sequenced(truth, 0, 50)
    truth.y = np.random.default_rng(0).binomial(50, (truth.sources @ truth.weights).clip(0, 1)) / 50
    cells, mixture = sample_of(truth).cells, mixture_of(truth, 0.003)
    mixture = replace(mixture, noise=replace(mixture.noise, error=1e-5))
    weight = np.full(len(cells), 1e6, np.float32)  # as if each row stood for a million

    def evaluate(candidate):
        return m_step(candidate, e_step(cells, candidate, weight)[0])

    state = run_em(evaluate, evaluate(mixture), 30, 0)[0]
    assert np.isfinite(state.moments.gram).all()
    assert 1 - 1e-5 < np.float32(1 - state.following.noise.error) < 1
