"""From a fit of clusters to a fit of a tree, leaving out the clusters that break it."""

from dataclasses import dataclass, replace

import numpy as np

from mabs_dask.model.clones.ancestry import Estimates, likeliest_tree, without
from mabs_dask.model.mixture import Family, Mixture, State
from mabs_dask.model.patterns.clones import Clones, bypassed, own_shares
from mabs_dask.model.search.kmeans import squared_distances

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


def estimates_of(clusters: State) -> Estimates:
    mixture = clusters.following
    information = np.einsum("jaa->aj", clusters.moments.gram)[:-1]
    variance = 1 / np.maximum(information, _LEAST_INFORMATION / mixture.family.ceilings**2)
    return Estimates(mixture.weights, variance, mixture.family.ceilings)


def place(clusters: State, least: int = 1) -> Placed:
    """The likeliest tree of at least `least` of the clusters."""
    everything, sizes = estimates_of(clusters), clusters.moments.counts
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
    return placed if len(placed.kept) == len(sizes) else _placed(everything, placed.kept)


def _placed(everything: Estimates, kept: np.ndarray) -> Placed:
    parents, estimates = likeliest_tree(everything.take(kept))
    # By falling prevalence, which noise may reverse for a parent and child.
    height = estimates.prevalence.mean(1)
    for _ in parents:
        height = np.where(
            parents < 0, height, np.minimum(height, np.nextafter(height[parents], -1))
        )
    order = np.argsort(-height, kind="stable")
    parents = np.append(np.argsort(order), -1)[parents[order]]
    return Placed(kept[order], estimates.take(order), parents)


def _breaches(placed: Placed) -> np.ndarray:
    """(m + 1,): the nats by which each clone's children overfill it, beyond what chance gives."""
    estimates = placed.estimates
    unsure = estimates.variance + (_SYSTEMATIC + _SYSTEMATIC_SHARE * estimates.prevalence) ** 2
    share, variance = replace(estimates, variance=unsure).room(placed.parents)
    breaches: np.ndarray = (np.maximum(np.minimum(share, 0) ** 2 / variance - 1, 0) / 2).sum(1)
    return breaches


def as_tree(clusters: State, placed: Placed, family: Family) -> Mixture:
    mixture = clusters.following
    assert isinstance(mixture.patterns, Clones)
    left_out = np.setdiff1d(np.arange(mixture.m), placed.kept)
    patterns = Clones(
        placed.parents,
        mixture.patterns.log_frequency[np.append(placed.kept, left_out)],
        family.alphabet[-1] * mixture.weights[left_out],
        squared_distances(mixture.weights[left_out], placed.estimates.prevalence).argmin(1),
    )
    weights = own_shares(placed.estimates.prevalence, placed.parents).clip(0)
    return replace(mixture, family=family, weights=weights, patterns=patterns)


def pruned(mixture: Mixture, placed: Placed | None, clone: int) -> tuple[Mixture, Placed | None]:
    """Without a component that has no variants. All others keep their prevalence."""
    patterns = mixture.patterns
    assert isinstance(patterns, Clones)
    kept, parents = np.delete(np.arange(mixture.m), clone), bypassed(patterns.parents, clone)
    prevalence = patterns.prevalence(mixture.weights)[kept]
    log_frequency = np.delete(patterns.log_frequency, clone)
    misfits = patterns.misfits.reshape(-1, prevalence.shape[1])
    nearest = squared_distances(misfits / mixture.family.alphabet[-1], prevalence).argmin(1)
    fewer = Clones(parents, log_frequency - np.logaddexp.reduce(log_frequency), misfits, nearest)
    mixture = replace(mixture, weights=own_shares(prevalence, parents), patterns=fewer)
    return mixture, placed and Placed(placed.kept[kept], placed.estimates.take(kept), parents)
