"""Each move undoes the kind of wrong optimum that it is for."""

from dataclasses import replace

import numpy as np
import pytest

import mabs_dask as mabs
from mabs_dask.em.loop import EM, run_em
from mabs_dask.search.fit import Fit
from mabs_dask.search.moves.table import TableMoves
from tests.model.models import mixture_of, sample_of
from tests.support import gaussian

TRUTH = gaussian(0, 800, 10, 3, 0.05, constraint="none")
A, B, C = TRUTH.weights
STEP, MOVES = EM(sample_of(TRUTH)), TableMoves(mixture_of(TRUTH, 0.5), most=8, proposal=3)


def fit_at(*rows):
    """A fit that stays at these weights."""
    state = STEP(mixture_of(TRUTH, 0.5, np.array(rows)))
    return Fit(replace(state, following=state.mixture), STEP)


def settled(mixture):
    return run_em(STEP, STEP(mixture), 30, 0.05)[0]


def nearest(candidates):
    return min(mabs.match(TRUTH.weights, x.weights).rmse for x in candidates)


@pytest.mark.parametrize("wrong", [A + B, A - C, 2 * A, A / 2, -A])
def test_a_jump_undoes_a_change_of_basis(wrong):
    assert nearest(next(MOVES.jump(fit_at(wrong, B, C), np.random.default_rng(0)))) < 1e-12


@pytest.mark.parametrize("rows", [(A, B, C, A - B), (A / 2, A / 2, B, C)], ids=["spare", "halves"])
def test_a_drop_removes_a_spare_component_or_joins_two_halves(rows):
    assert nearest(next(MOVES.drop(fit_at(*rows), 1, 0.0))) < 1e-12


@pytest.mark.parametrize("rows", [(A, B), (A + B, C)], ids=["missing", "merged"])
def test_an_addition_finds_a_missing_component_or_splits_a_merged_one(rows):
    fit = Fit(settled(fit_at(*rows).mixture), STEP)
    heat = next(MOVES.add(fit, 1, np.random.default_rng(0)))
    assert nearest(settled(x).mixture for x in heat) < 0.01


def test_only_the_true_number_of_components_is_final():
    fits = [Fit(settled(fit_at(*rows).mixture), STEP) for rows in [(A, B), (A, B, C)]]
    assert [MOVES.is_final(fit) for fit in fits] == [False, True]


def test_a_lattice_with_another_basis_is_never_final():
    chain = gaussian(0, 600, 12, 3, 0.01, patterns=np.tri(3))
    step, true = EM(sample_of(chain)), mixture_of(chain, 1e-4)
    assert not TableMoves(true, 8, 3).is_final(Fit(step(step(true).following), step))


@pytest.mark.parametrize(
    ("rows", "redundant"), [((A, B, C), False), ((A, B, C, 100 + A), True)], ids=["true", "empty"]
)
def test_a_component_without_a_variant_is_redundant(rows, redundant):
    assert fit_at(*rows).redundant == redundant
