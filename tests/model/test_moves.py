"""Each move undoes the kind of wrong optimum that it is for."""

import numpy as np
import pytest

import mabs_dask as mabs
from mabs_dask.kernels.step import sample_step
from mabs_dask.model.climb import climb
from tests.model.models import evaluator, mixture_of, sample_of
from tests.support import gaussian

TRUTH = gaussian(0, 800, 10, 3, 0.05, constraint="none")
A, B, C = TRUTH.weights


def state_at(*rows):
    return evaluator(TRUTH)(mixture_of(TRUTH, 0.5, np.array(rows)))


def nearest(candidates):
    return min(mabs.match(TRUTH.weights, x.weights).rmse for x in candidates)


@pytest.mark.parametrize("wrong", [A + B, A - C, 2 * A, A / 2, -A])
def test_a_jump_undoes_a_change_of_basis(wrong):
    state = state_at(wrong, B, C)
    assert nearest(state.mixture.patterns.jumps(state, 6)) < 1e-12


@pytest.mark.parametrize("rows", [(A, B, C, A - B), (A / 2, A / 2, B, C)], ids=["spare", "halves"])
def test_shrinking_drops_a_spare_component_or_joins_two_halves(rows):
    state = state_at(*rows)
    assert nearest(state.mixture.patterns.shrunk(state)) < 1e-12


@pytest.mark.parametrize("rows", [(A, B), (A + B, C)], ids=["missing", "merged"])
def test_growing_finds_a_missing_component_or_splits_a_merged_one(rows):
    evaluate = evaluator(TRUTH)
    mixture = climb(evaluate, state_at(*rows), 30, 0.05)[0].mixture
    labels = sample_step(sample_of(TRUTH), mixture)[1]
    grown = mixture.patterns.grown(mixture, TRUTH.y, labels)
    assert nearest(climb(evaluate, evaluate(x), 30, 0.05)[0].mixture for x in grown) < 0.01
