from dataclasses import replace

import numpy as np
import pytest

from mabs_dask.em.loop import run_em
from mabs_dask.model.matching import shift
from tests.model.models import evaluator, mixture_of
from tests.support import gaussian


@pytest.fixture(scope="module")
def overlapping():
    truth = gaussian(0, 3000, 8, 3, 0.4)
    return evaluator(truth), mixture_of(truth, 0.3, 0.7 * truth.weights + 0.1)


def plain_steps(evaluate, mixture, steps):
    states = [evaluate(mixture)]
    while len(states) < steps:
        states.append(evaluate(states[-1].following))
    return states


def test_plain_steps_raise_the_likelihood(overlapping):
    likelihoods = [state.moments.log_likelihood for state in plain_steps(*overlapping, 30)]
    assert np.diff(likelihoods).min() > -0.05
    assert likelihoods[-1] > likelihoods[0] + 100


def test_leaps_reach_the_end_of_many_plain_steps_in_few(overlapping):
    evaluate, start = overlapping
    plain = plain_steps(evaluate, start, 1500)
    calls = []
    state, settled = run_em(lambda x: calls.append(x) or evaluate(x), plain[0], 400, 0.002)
    assert settled
    gap = shift(state.mixture, plain[-1].mixture, state.moments)
    assert gap < 0.1
    assert gap < shift(plain[len(calls)].mixture, plain[-1].mixture, state.moments) / 3


def test_steps_that_overshoot_sixfold_still_settle_at_the_optimum():
    truth = gaussian(0, 3000, 8, 3, 0.05, constraint="none")
    evaluate, start = evaluator(truth), mixture_of(truth, 0.0025)

    def overshooting(mixture):
        state = evaluate(mixture)
        weights = mixture.weights + 6 * (state.following.weights - mixture.weights)
        return replace(state, following=replace(state.following, weights=weights))

    state, settled = run_em(overshooting, overshooting(start), 60, 0.01)
    assert settled
    assert shift(state.mixture, plain_steps(evaluate, start, 20)[-1].mixture, state.moments) < 0.05


def test_a_loop_that_runs_out_of_steps_says_so(overlapping):
    evaluate, start = overlapping
    assert not run_em(evaluate, evaluate(start), 3, 0.002)[1]


def test_a_shift_is_in_standard_errors():
    truth = gaussian(0, 4000, 200, 2, 0.1, constraint="none")
    evaluate, true = evaluator(truth), mixture_of(truth, 0.01)
    state = evaluate(true)
    assert shift(true, state.following, state.moments) == pytest.approx(1, abs=0.15)
