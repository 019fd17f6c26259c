from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import logsumexp

from mabs_dask.search.evidence import choose, evidence, laplace
from tests.model.models import evaluator, mixture_of
from tests.support import gaussian

quickly = settings(max_examples=200, derandomize=True, deadline=None)
# For each m from 1 on: the gain in log evidence, and the departure. Whole numbers add exactly.
LADDERS = st.lists(st.tuples(st.integers(-300, 5000), st.integers(0, 9000)), min_size=1, max_size=9)


def fit(evidence, departure=0, redundant=False):
    return SimpleNamespace(evidence=evidence, departure=departure, redundant=redundant)


def fits(ladder, first=1, offset=0):
    totals = np.cumsum([gain for gain, _ in ladder]) + offset
    return {first + i: fit(totals[i], departure) for i, (_, departure) in enumerate(ladder)}


@pytest.mark.parametrize(
    "ladder",
    [
        [(131, 756), (98, 0), (-35, 0), (-34, 0)],
        [(920, 3777), (689, 0), (-155, 0), (-14, 0)],
        [(60_789, 25_228), (20_396, 25_348), (-38, 16_734), (-53, 9857)],
        [(4635, 6466), (5997, 3544), (-2, 3341), (22, 750)],
        [(28_594, 20_833), (31_620, 25_382), (1165, 23_897), (514, 23_436)],
        [(0, 2647), (1851, 1713), (-1, 1558), (15, 288)],
    ],
    ids=["a pileup", "a gene", "a minor strain", "4 mixtures", "27 mixtures", "95 to 5"],
)
def test_measured_ladders_give_their_true_number(ladder):
    assert choose(fits(ladder)).m == 2


@quickly
@given(LADDERS, st.integers(-(10**6), 10**6), st.integers(1, 50))
def test_only_differences_count(ladder, offset, first):
    moved = choose(dict(reversed(fits(ladder, first, offset).items())))
    assert moved.net[choose(fits(ladder)).m + first - 1] == pytest.approx(0, abs=1e-6)


@quickly
@given(LADDERS, st.integers(1, 500), st.integers(0, 10**6))
def test_trying_a_larger_and_worse_fit_changes_nothing(ladder, loss, departure):
    before, after = choose(fits(ladder)), choose(fits([*ladder, (-loss, departure)]))
    assert (after.m, after.price) == (before.m, before.price)


@quickly
@given(LADDERS, st.integers(0, 10**6))
def test_what_a_missing_component_leaves_does_not_price_it_out(ladder, departure):
    tried = fits(ladder)
    top = max(tried, key=lambda m: tried[m].evidence)
    worse = {m: x if m == top else fit(x.evidence, departure) for m, x in tried.items()}
    assert choose(worse) == choose(tried)


@pytest.mark.parametrize(
    ("departure", "chosen"), [(1000, lambda count: 2 + count), (3000, lambda _: 2)]
)
@pytest.mark.parametrize("count", range(5))
def test_equal_gains_are_all_taken_or_all_left(departure, chosen, count):
    ladder = [(gain, departure) for gain in [0, 5000, *[200] * count]]
    assert choose(fits(ladder)).m == chosen(count)


@quickly
@given(LADDERS, st.integers(0, 10**6))
def test_a_fit_with_an_idle_component_is_never_chosen(ladder, gain):
    tried = fits(ladder)
    idle = fit(max(x.evidence for x in tried.values()) + gain, redundant=True)
    assert choose(tried | {len(tried) + 1: idle}).m == choose(tried).m


@quickly
@given(LADDERS)
def test_without_a_departure_the_highest_evidence_wins(ladder):
    tried = fits([(gain, 0) for gain, _ in ladder])
    assert tried[choose(tried).m].evidence == max(x.evidence for x in tried.values())


def settled(truth, weights=None):
    evaluate = evaluator(truth)
    state = evaluate(mixture_of(truth, 0.01, weights))
    for _ in range(10):
        state = evaluate(state.following)
    return state


def test_summing_out_a_clear_weight_costs_what_a_quadrature_says():
    truth = gaussian(0, 400, 40, 1, 0.1, constraint="none")
    truth.weights = np.where(truth.weights > 0, 1.0, -1.0)
    truth.y = truth.sources @ truth.weights + np.random.default_rng(1).normal(0, 0.1, truth.y.shape)
    state = settled(truth)
    fitted, variance = state.following.weights[0], np.var(truth.y - truth.sources @ truth.weights)
    grid = np.linspace(-2, 2, 4001)[:, None]
    loss = truth.sources.sum() * (grid - fitted) ** 2 / variance / 2
    prior = -(grid**2) / 2 - np.log(2 * np.pi) / 2
    costs = -logsumexp(prior - loss, 0) - np.log(0.001)
    assert laplace(state).cost.sum() == pytest.approx(costs.sum(), abs=2)


def test_the_evidence_peaks_at_the_true_number():
    truth = gaussian(0, 600, 10, 3, 0.1, constraint="none")
    spare = np.vstack([truth.weights, np.random.default_rng(0).normal(0, 0.05, 10)])
    less, true, more = (evidence(settled(truth, x)) for x in (spare[:2], spare[:3], spare))
    assert less < true - 100
    assert true - 100 < more < true
