"""Trees of a few clusters, against all trees and against integration by sampling."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy.special import softmax

from mabs_dask.model.clones.ancestry import Estimates, likeliest_tree, likely_trees, without
from mabs_dask.model.patterns.clones import lineage, own_shares


def all_trees(m):
    def ends(parents, clone):
        for _ in range(m):
            clone = parents[clone] if clone >= 0 else clone
        return clone < 0

    lists = product(range(-1, m), repeat=m)
    return [np.array(x) for x in lists if all(ends(x, clone) for clone in range(m))]


def estimates_of(seed, parents, samples, error):
    rng = np.random.default_rng(seed)
    prevalence = lineage(parents) @ rng.dirichlet(np.full(len(parents), 0.5), samples).T * 0.8
    prevalence = np.abs(prevalence + error * rng.normal(size=prevalence.shape))
    return Estimates(prevalence, np.full(prevalence.shape, error**2), np.ones(samples))


def test_prevalences_and_own_shares_undo_each_other():
    parents, own = np.array([-1, 0, 1, 0, 2]), np.random.default_rng(0).random((5, 3))
    assert lineage(parents)[1].tolist() == [False, True, True, False, True]
    np.testing.assert_allclose(own_shares(lineage(parents) @ own, parents), own)


def test_the_children_of_a_removed_clone_go_to_the_parent_that_has_room():
    parents = np.array([-1, 0, 1, 0, 2])
    assert without(estimates_of(0, parents, 30, 0.001), parents, 1)[0].tolist() == [-1, 0, 0, 1]


@pytest.mark.parametrize("seed", range(4))
def test_the_likeliest_tree_and_the_support_are_those_of_all_trees(seed):
    parents, estimates = likeliest_tree(estimates_of(seed, np.array([-1, 0, 1, 0]), 2, 0.02))
    trees = all_trees(4)
    scores = [estimates.score(tree) for tree in trees]
    assert estimates.score(parents) == pytest.approx(max(scores))
    flat = replace(estimates, concentration=1.0)
    chances = (softmax(scores) + softmax([flat.score(tree) for tree in trees])) / 2
    exact = sum(x * np.eye(5)[tree] for x, tree in zip(chances, trees, strict=True))
    found = likely_trees(estimates, parents, np.random.default_rng(0))
    np.testing.assert_array_equal(found.parents[0], trees[chances.argmax()])
    np.testing.assert_allclose(
        found.probability[:2], np.sort(chances)[::-1][: len(found.probability[:2])], atol=0.05
    )
    np.testing.assert_allclose(found.support, exact, atol=0.12)


def test_a_trees_score_is_the_integral_over_its_prior():
    rng, parents = np.random.default_rng(0), np.array([-1, 0, 0])
    estimates = Estimates(np.array([[0.7], [0.3], [0.2]]), np.full((3, 1), 0.02**2), np.ones(1))
    own = rng.dirichlet(np.full(3, 0.5), 2_000_000) * rng.random((2_000_000, 1))
    misses = (own @ lineage(parents).T - estimates.prevalence.T) ** 2 / estimates.variance.T
    expected = np.log(np.exp(-misses.sum(1) / 2).mean())
    assert estimates.score(parents) + np.log(
        2 * np.pi * estimates.variance
    ).sum() / 2 == pytest.approx(expected, abs=0.15)
