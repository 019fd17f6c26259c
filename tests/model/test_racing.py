import numpy as np
import pytest

import mabs_dask as mabs
from mabs_dask.kernels.step import sample_step
from mabs_dask.model.search.racing import Search
from tests.model.models import mixture_of, sample_of
from tests.support import gaussian


def search_of(truth, seed=0):
    return Search(sample_of(truth), mixture_of(truth, 1.0), sample_step, seed)


def test_only_the_true_number_of_components_suffices():
    truth = gaussian(0, 1000, 12, 3, 0.03)
    search = search_of(truth)
    search.explore(2, rounds=2)
    best = search.explore(3)
    assert (search.suffices(2), search.suffices(3)) == (False, True)
    assert mabs.match(truth.weights, best.following.weights).rmse < 0.005


def test_a_lattice_with_another_basis_never_suffices():
    search = search_of(gaussian(0, 600, 12, 3, 0.01, patterns=np.tri(3)))
    search.explore(3, rounds=2)
    assert not search.suffices(3)


@pytest.mark.parametrize("seed", range(3))
def test_the_search_scores_as_well_as_a_climb_from_the_truth(seed):
    truth = gaussian(seed, 400, 3, 4, 0.02)
    search, informed = search_of(truth), search_of(truth)
    search.explore(4)
    informed.offer(mixture_of(truth, 0.02**2))
    assert search.finalists(4)[0].score > informed.finalists(4)[0].score - 1


def test_one_seed_gives_one_answer_and_finalists_are_distinct_and_in_order():
    truth = gaussian(0, 300, 5, 3, 0.3)
    first, second = search_of(truth), search_of(truth)
    np.testing.assert_array_equal(*(x.explore(3).mixture.weights for x in (first, second)))
    assert first.effort == second.effort
    pool = first.found[3]
    assert (np.diff([state.score for state in pool]) <= 0).all()
    assert mabs.match(pool[0].following.weights, pool[1].following.weights).rmse > 1e-3
