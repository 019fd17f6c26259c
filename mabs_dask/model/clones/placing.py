"""From a fit of clusters to a fit of a tree, leaving out the clusters that break it."""

from dataclasses import dataclass, replace

import numpy as np

from mabs_dask.model.clones.ancestry import (
    Estimates,
    concentrated,
    likeliest_tree,
    likely_trees,
    tree_cost,
    without,
)
from mabs_dask.model.mixture import Family, Mixture, State
from mabs_dask.model.patterns.clones import Clones, Group, Trees, lineage, own_shares, reordered
from mabs_dask.model.spectral.kmeans import squared_distances
from mabs_dask.model.weights import solve_with_bias
from mabs_dask.variables import SetAside

# A prevalence is never less sure than one drawn uniformly.
_LEAST_INFORMATION = 12.0
# Copy numbers, purities and alignments put a real cluster off by this much, and by this share of
# its prevalence, however many variants it has. A tree is broken only beyond that.
_SYSTEMATIC, _SYSTEMATIC_SHARE = 0.015, 0.05
# A cluster is left out if that mends this many nats of the breach.
BREACH = 10.0
# Of the clusters around the worst breach, the removal of this many is tried.
_SUSPECTS = 6


@dataclass(frozen=True)
class Placed:
    kept: np.ndarray  # the clusters in the tree, in the order of its clones
    estimates: Estimates  # of those
    parents: np.ndarray
    breaking: tuple[int, ...] = ()  # the clusters that break it
    trees: Trees | None = None


def estimates_of(clusters: State) -> Estimates:
    mixture = clusters.following
    information = np.einsum("jaa->aj", clusters.moments.gram)[:-1]
    variance = 1 / np.maximum(information, _LEAST_INFORMATION / mixture.family.ceilings**2)
    return Estimates(mixture.weights, variance, mixture.family.ceilings)


def place(clusters: State, least: int = 1) -> Placed:
    """The likeliest tree of at least `least` of the clusters."""
    everything, sizes = estimates_of(clusters), clusters.moments.counts[: clusters.mixture.m]
    placed = _placed(everything, np.arange(len(sizes)))
    while len(placed.kept) > least and (breaches := _breaches(placed)).sum() > BREACH:
        worst = int(breaches.argmax())
        children = np.flatnonzero(placed.parents == (worst if worst < len(placed.kept) else -1))
        around = np.append(children, worst) if worst < len(placed.kept) else children
        suspects = around[np.argsort(sizes[placed.kept[around]], kind="stable")][:_SUSPECTS]
        trials = []
        for clone in suspects.tolist():
            parents, estimates = without(placed.estimates, placed.parents, clone)
            trials.append(Placed(np.delete(placed.kept, clone), estimates, parents))
        mended = breaches.sum() - np.array([_breaches(trial).sum() for trial in trials])
        if mended.max() < BREACH:
            break
        worth = np.where(mended >= BREACH, mended / (sizes[placed.kept[suspects]] + 1), 0)
        placed = trials[worth.argmax()]
    if not (breaking := tuple(np.setdiff1d(range(len(sizes)), placed.kept).tolist())):
        return placed
    return replace(_placed(everything, placed.kept), breaking=breaking)


def supported(clusters: State, parents: np.ndarray, rng: np.random.Generator) -> Placed:
    """The likeliest tree of the first clusters that sampling from this one meets."""
    kept = np.arange(len(parents))
    estimates = concentrated(estimates_of(clusters).take(kept), parents)
    trees = likely_trees(estimates, parents, rng)
    breaking = tuple(range(len(kept), clusters.mixture.m))
    return _in_order(Placed(kept, estimates, trees.parents[0], breaking, trees))


def _placed(everything: Estimates, kept: np.ndarray) -> Placed:
    parents, estimates = likeliest_tree(everything.take(kept))
    return _in_order(Placed(kept, estimates, parents))


def _in_order(placed: Placed) -> Placed:
    """By falling prevalence, but with a parent before its child even where noise reverses them."""
    estimates, parents = placed.estimates, placed.parents
    height = estimates.prevalence.mean(1)
    for _ in parents:
        height = np.where(
            parents < 0, height, np.minimum(height, np.nextafter(height[parents], -1))
        )
    order = np.argsort(-height, kind="stable")
    parents = np.append(np.argsort(order), -1)[parents[order]]
    trees = placed.trees and reordered(placed.trees, order)
    return Placed(placed.kept[order], estimates.take(order), parents, placed.breaking, trees)


def _breaches(placed: Placed) -> np.ndarray:
    """(m + 1,): the nats by which each clone's children overfill it, beyond what chance gives."""
    estimates = placed.estimates
    unsure = estimates.variance + (_SYSTEMATIC + _SYSTEMATIC_SHARE * estimates.prevalence) ** 2
    share, variance = replace(estimates, variance=unsure).room(placed.parents)
    breaches: np.ndarray = (np.maximum(np.minimum(share, 0) ** 2 / variance - 1, 0) / 2).sum(1)
    return breaches


def as_tree(clusters: State, placed: Placed, family: Family, costs: np.ndarray) -> Mixture:
    """`costs` are those of each cluster's prevalences, which a group pays too."""
    mixture, flat = clusters.following, clusters.following.patterns
    assert isinstance(flat, Clones)
    centres = mixture.noise.mean(family.alphabet[-1] * mixture.weights)
    breaking = (Group(SetAside.NO_TREE, centres[[x]], costs[x] + BREACH) for x in placed.breaking)
    order = np.append(placed.kept, placed.breaking).astype(int)
    patterns = Clones(
        placed.parents,
        flat.permuted_counts(flat.log_frequency, order),
        beside(centres[placed.kept], *breaking, *flat.groups),
        tree_cost(placed.parents),
        None if flat.given is None else flat.given[placed.kept],
        placed.trees,
    )
    return replace(mixture, family=family, weights=_nearest(placed, family), patterns=patterns)


def _nearest(placed: Placed, family: Family) -> np.ndarray:
    """The own shares whose prevalences are nearest the estimates, by weighted least squares."""
    estimates, within = placed.estimates, np.pad(lineage(placed.parents), ((0, 0), (0, 1))) * 1.0
    gram = (within.T / estimates.variance.T[:, None]) @ within
    cross = within.T @ (estimates.prevalence / estimates.variance) / estimates.ceiling
    first = own_shares(estimates.prevalence, placed.parents).clip(0) / estimates.ceiling
    weights = solve_with_bias(gram, cross, first, family.constraint, False)[0]
    nearest: np.ndarray = weights * estimates.ceiling
    return nearest


def beside(centres: np.ndarray, *groups: Group) -> tuple[Group, ...]:
    """Each with the nearest of the clones that have these centres."""
    nearest = (squared_distances(x.centres[:1], centres).argmin() for x in groups)
    return tuple(replace(x, nearest=int(near)) for x, near in zip(groups, nearest, strict=True))
