"""Clusters that might be split or merged, judged cheaply from one fit's rows and sums."""

from dataclasses import dataclass

import numpy as np

from mabs_dask.model.cells import Cells
from mabs_dask.model.clones.placing import estimates_of
from mabs_dask.model.likelihoods.reads import Reads
from mabs_dask.model.mixture import Mixture, State
from mabs_dask.model.numbers import ROUNDING, main_spread
from mabs_dask.model.patterns.clones import Clones, Group

# A split is judged on at most this many of a cluster's rows, by this many steps from each start.
_SPLIT_ROWS, _SPLIT_STEPS = 1500, 12
# Two centres are kept this far from 0 and 1, as sequencing errors keep the reads.
_LEAST_SHARE = 1e-3
# A cell that shows nearly one allele alone is not taken to be surer than one with this much rest.
_LEAST_REST = 0.1


@dataclass(frozen=True)
class Change:
    gain: float  # in the log likelihood, roughly
    removed: tuple[int, ...]
    prevalence: np.ndarray  # of the clusters that take their place
    sizes: np.ndarray  # theirs
    group: Group | None = None  # of variants that are no clone, which takes their place too


def clones_of(mixture: Mixture) -> Clones:
    assert isinstance(mixture.patterns, Clones)
    return mixture.patterns


def splits(clusters: State, cells: Cells, most: float = 1.0) -> list[Change]:
    """The best way to halve each cluster, and a cluster of outliers; the most promising first.

    `most` is the largest overdispersion that is believed.
    """
    mixture, noise, labels = clusters.mixture, clusters.mixture.noise, clusters.labels
    assert isinstance(noise, Reads)
    unit, centres = mixture.family.alphabet[-1], mixture.sources(labels) @ mixture.weights
    shown = mixture.centres(labels)
    # As counts of reads at a diploid site, as many as would be this noisy without overdispersion.
    near, showing = (x.clip(_LEAST_SHARE, 1 - _LEAST_SHARE) for x in (centres, shown))
    gain = np.where(centres > _LEAST_SHARE, showing / near, 1)
    variance = noise.evened(most).variance(np.full_like(shown, 1 / 2), cells) / (1 / 2) ** 2
    depth = cells.seen * gain * (1 - near) / np.maximum(1 - showing, _LEAST_REST) / variance
    alt = np.minimum(np.nan_to_num(cells.y) / gain, 1) * depth
    ref = depth - alt

    changes = []
    for index in range(mixture.m):
        rows = np.flatnonzero((labels.pattern == index) & ~labels.outlier)
        few = rows[:: len(rows) // _SPLIT_ROWS + 1]
        if len(few) > 1:
            gained, halves, sizes = _halved(alt[few], ref[few])
            scale = len(rows) / len(few)
            changes.append(Change(scale * gained, (index,), halves / unit, scale * sizes))
    if labels.outlier.any():
        rows = np.flatnonzero(labels.outlier)[:_SPLIT_ROWS]
        changes.append(_gathered(alt[rows], ref[rows], unit))
    return sorted(changes, key=lambda change: -change.gain)


def _shares(alt: np.ndarray, ref: np.ndarray) -> np.ndarray:
    shares: np.ndarray = (alt / (alt + ref + ROUNDING)).clip(_LEAST_SHARE, 1 - _LEAST_SHARE)
    return shares


def _scores(alt: np.ndarray, ref: np.ndarray, shares: np.ndarray) -> np.ndarray:
    scores: np.ndarray = alt @ np.log(shares).T + ref @ np.log1p(-shares).T
    return scores


def _halved(alt: np.ndarray, ref: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """A mixture of two binomials, from the residuals' main direction and from the worst row."""
    whole = _shares(alt.sum(0), ref.sum(0))
    depth = alt + ref
    residuals = (alt - depth * whole) / np.sqrt(depth * whole * (1 - whole) + 1)
    along = residuals @ main_spread(residuals)
    worst = residuals[(residuals**2).sum(1).argmax()]
    found = []
    for member in (along > 0, residuals @ worst > worst @ worst / 2):
        chances = np.column_stack([member, ~member]).astype(float)
        for _ in range(_SPLIT_STEPS):
            sizes = chances.sum(0) + ROUNDING
            # One read's worth of the whole keeps a half's share defined where it has no reads.
            shares = _shares(chances.T @ alt + whole, chances.T @ ref + 1 - whole)
            joint = _scores(alt, ref, shares) + np.log(sizes / len(alt))
            total = np.logaddexp(*joint.T)
            chances = np.exp(joint - total[:, None])
        found.append((float(total.sum() - _scores(alt, ref, whole).sum()), shares, sizes))
    return max(found, key=lambda split: split[0])


def _gathered(alt: np.ndarray, ref: np.ndarray, unit: float) -> Change:
    """A cluster about the outlier that the most others are near."""
    own = _scores(alt, ref, _shares(alt, ref))
    # Two rows of one cluster are about a nat a sample apart.
    near = own.diagonal()[:, None] - own < 2 * (alt.shape[1] + 1)
    member = near[:, near.sum(0).argmax()]
    shares = _shares(alt[member].sum(0), ref[member].sum(0))
    gain = np.log1p(alt[member] + ref[member]).sum() / 2
    return Change(float(gain), (), shares[None] / unit, member.sum(keepdims=True))


def merges(clusters: State) -> list[Change]:
    """For each cluster, its union with the nearest, or its loss if others can take its rows."""
    estimates, labels = estimates_of(clusters), clusters.labels
    sizes = clusters.moments.counts[: clusters.mixture.m]
    prevalence, variance, m = estimates.prevalence, estimates.variance, len(sizes)
    apart = ((prevalence[:, None] - prevalence) ** 2 / (variance[:, None] + variance)).sum(2) / 2
    np.fill_diagonal(apart, np.inf)
    changes = []
    for a, b in (
        {tuple(sorted(pair)) for pair in enumerate(apart.argmin(1).tolist())} if m > 1 else ()
    ):
        both = [a, b]
        union = np.average(prevalence[both], axis=0, weights=sizes[both] + ROUNDING)
        # Rows then need no longer say which of the two they are in.
        saved = -sizes[both] @ np.log((sizes[both] + ROUNDING) / (sizes[both].sum() + ROUNDING))
        loss = max(apart[a, b] - saved, 0.0)
        changes.append(Change(-loss, (a, b), union[None], sizes[both].sum(keepdims=True)))
    # Under another multiplicity, rows can belong to a cluster that is not near at all.
    doubt = -np.log(np.maximum(1 - labels.confidence, ROUNDING)) * ~labels.outlier
    needed = np.bincount(labels.pattern, doubt, m)[:m]
    if m > 1 and needed.min() < -np.log(ROUNDING) * sizes[needed.argmin()] / 2 + 1:
        changes.append(Change(-needed.min(), (int(needed.argmin()),), prevalence[:0], sizes[:0]))
    return sorted(changes, key=lambda change: (-change.gain, change.removed))
