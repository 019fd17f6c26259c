"""What the search finds, and what its answer must not depend on."""

from dataclasses import replace

import numpy as np
import pytest

import mabs_dask as mabs
from mabs_dask.search.driver import Search
from mabs_dask.search.moves.table import TableMoves
from tests.model.models import mixture_of, sample_of
from tests.support import Truth, gaussian, quiet_fit, sequenced
from workflows.scenarios import field, traps


def search_of(truth, proposal):
    moves = TableMoves(mixture_of(truth, 1.0), most=8, proposal=proposal)
    return Search(sample_of(truth), moves, 0, lambda *_: None)


def truth_of(case):
    return Truth(case.y, case.sources, case.weights, case.alphabet, case.constraint, case.depth)


def auto(truth, **settings):
    return truth.fit(n_components="auto", **settings)


@pytest.mark.parametrize("seed", range(3))
def test_the_search_scores_as_well_as_em_from_the_truth(seed):
    truth = gaussian(seed, 400, 3, 4, 0.02)
    search = search_of(truth, 4)
    search.run(4, None)
    informed = search_of(truth, 4).weigh(mixture_of(truth, 0.02**2))
    assert search.leader.evidence > informed.evidence - 1


@pytest.mark.parametrize("proposal", [1, 3, 7])
def test_any_first_number_ends_at_the_true_one_with_both_neighbours_scored(proposal):
    search = search_of(gaussian(0, 1000, 12, 3, 0.03), proposal)
    search.run(None, None)
    assert search.leader.m == 3
    assert {2, 4} <= search.best.keys()


def test_the_neighbours_are_scored_even_when_the_steps_have_run_out():
    search = search_of(gaussian(0, 300, 5, 3, 0.3), 3)
    search.budget = 0
    search.run(None, None)
    assert {search.leader.m - 1, search.leader.m + 1} <= search.best.keys() | {0}
    assert not search.decided


def test_one_seed_gives_one_answer_in_the_same_steps():
    first, second = (search_of(gaussian(0, 300, 5, 3, 0.3), 3) for _ in range(2))
    for search in (first, second):
        search.run(None, None)
    np.testing.assert_array_equal(first.leader.mixture.weights, second.leader.mixture.weights)
    assert first.em.steps == second.em.steps


def clear_tumour(seed):
    return truth_of(field.clone_tree(np.random.default_rng(seed), 300, 8, 5, 300))


KINDS = {
    "gaussian": (lambda seed: gaussian(seed, 500, 10, 3, 0.03), {}),
    "reads": (lambda seed: sequenced(gaussian(seed, 400, 10, 4, 0), seed, 200), {}),
    "letters": (
        lambda seed: truth_of(field.metagenomes(np.random.default_rng(seed), 1200, 60, 10, 80)),
        {},
    ),
    "tree": (clear_tumour, {"structure": "tree"}),
}


@pytest.fixture(scope="module", params=[(x, seed) for x in KINDS for seed in (0, 1)], ids=str)
def clear(request):
    """Well-separated data, its settings, and its fit."""
    (draw, settings), seed = KINDS[request.param[0]], request.param[1]
    truth = draw(seed)
    result = auto(truth, **settings)
    assert result.sizes["components"] == len(truth.weights)
    return truth, settings, result


def assert_same_fit(weights, other):
    assert weights.shape == other.shape
    assert mabs.match(weights, other).rmse < 5e-4  # their errors are ten times that


def test_the_seed_does_not_change_the_fit(clear):
    truth, settings, result = clear
    assert_same_fit(result["weights"], auto(truth, seed=7, **settings)["weights"])


def test_the_order_of_rows_and_samples_does_not_change_the_fit(clear):
    truth, settings, result = clear
    rng = np.random.default_rng(0)
    rows, samples = map(rng.permutation, truth.y.shape)
    depth = None if truth.depth is None else truth.depth[rows][:, samples]
    shuffled = auto(replace(truth, y=truth.y[rows][:, samples], depth=depth), **settings)
    assert_same_fit(result["weights"][:, samples], shuffled["weights"])


def test_the_chosen_number_when_given_gives_the_very_same_fit(clear):
    truth, settings, result = clear
    np.testing.assert_array_equal(truth.fit(**settings)["weights"], result["weights"])


@pytest.mark.parametrize("seed", range(3))
def test_70_sites_alone_and_among_28000_without_a_variant_give_one_fit(seed):
    whole = truth_of(traps.make("all-sites", seed))
    varying = whole.sources.any(1)
    alone, among = auto(replace(whole, y=whole.y[varying], depth=whole.depth[varying])), auto(whole)
    assert alone.sizes["components"] == among.sizes["components"] == 5
    found = mabs.match(alone["weights"], among["weights"])
    assert found.rmse < whole.match(among).rmse / 2
    np.testing.assert_array_equal(among["sources"][varying][:, found.order], alone["sources"])


def test_an_easy_draw_that_starts_badly_gives_its_four_strains():
    assert auto(truth_of(traps.make("easy-4", 119))).sizes["components"] == 4


def test_a_component_that_the_sample_missed_is_found_among_the_rows_set_aside(tmp_path):
    """Six of 40,000 variants are a third cluster."""
    rng = np.random.default_rng(0)
    centres = rng.uniform(0.05, 0.45, (3, 12))
    clone = rng.integers(2, size=40_000)
    clone[rng.choice(len(clone), 6, replace=False)] = 2
    y = rng.binomial(200, centres[clone]) / 200
    settings = {"alphabet": "heterozygous", "structure": "clusters", "sample_rows": 2048}
    result = quiet_fit(y, depth=np.full(y.shape, 200), output=tmp_path / "out.zarr", **settings)
    assert sorted(result["clone_size"].values) == sorted(np.bincount(clone))
    assert not result["outlier"].any()
