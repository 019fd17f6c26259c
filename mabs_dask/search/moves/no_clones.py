"""Variants that look like clones and are none. Each is proposed here, and the evidence decides."""

from collections.abc import Iterator

import numpy as np
from scipy.special import betainc

from mabs_dask.model.cells import Cells
from mabs_dask.model.mixture import State
from mabs_dask.model.patterns.clones import Group
from mabs_dask.search.evidence import laplace
from mabs_dask.search.moves.clusters import Change, clones_of
from mabs_dask.variables import SetAside

# A tail or germline variants are less likely beforehand by this many nats.
_COST = 3.0
# A cluster is private to a sample if it has under this share of that prevalence in all others.
_ELSEWHERE = 0.2
# A tail needs this many variants, and the caller's limit is this quantile of them. It has a line at
# each step of this factor from there to the trunk. No table has more lines than these.
_TAIL_ROWS, _LIMIT, _TAIL_STEP, _MOST_LINES = 30, 0.01, 1.25, 100
# Formalin's artefacts are under this fraction, and nearly all are C>T or G>A.
_FAINT, _DEAMINATED = 0.15, 0.97
# Germline variants can be told from the trunk where normal cells are at least this share.
_NORMAL = 0.1


def tails(clusters: State, cells: Cells) -> Iterator[Change]:
    """For each sample, a neutral tail in place of its own rare clusters: the number of variants
    falls as 1/f² with their fraction f (Williams et al., 2016)."""
    mixture, labels, patterns = clusters.following, clusters.labels, clones_of(clusters.mixture)
    weights, unit = mixture.weights, mixture.family.alphabet[-1]
    tailed = [x.centres[0].argmax() for x in patterns.groups if x.reason is SetAside.TAIL]
    for j, trunk in enumerate(weights.max(0).tolist()):
        others = np.delete(weights, j, 1).max(1, initial=0)
        rare = np.flatnonzero((others < _ELSEWHERE * weights[:, j]) & (weights[:, j] < trunk / 2))
        rows = np.isin(labels.pattern, rare) & (cells.y[:, j] > 0) & ~labels.outlier
        if j in tailed or rows.sum() < _TAIL_ROWS:
            continue
        # As fractions at a diploid site.
        level = weights[labels.pattern[rows], j] / mixture.centres(labels[rows])[:, j] * unit
        half = np.full_like(cells.y[rows], 1 / 2)
        depth = (1 / 2) ** 2 / np.median(mixture.noise.variance(half, cells[rows])[:, j])
        limit = float(np.quantile(cells.y[rows, j] * level, _LIMIT))
        lines = np.exp(
            np.arange(np.log(limit), np.log(unit * trunk / _TAIL_STEP), np.log(_TAIL_STEP))
        )
        if 1 < len(lines) <= _MOST_LINES - len(patterns.owners):
            called = betainc(limit * depth + 1 / 2, (1 - limit) * depth + 1 / 2, lines)
            centres, shape = np.outer(lines, np.arange(weights.shape[1]) == j), called / lines
            tail = Group(SetAside.TAIL, centres, _COST, shape / shape.sum(), called)
            yield Change(0.0, tuple(rare.tolist()), weights[:0], np.empty(0), tail)


def damage(clusters: State, cells: Cells) -> Iterator[Change]:
    """Faint clusters of C>T and G>A. Their alleles are the evidence that they are artefacts."""
    mixture, labels = clusters.following, clusters.labels
    centres = mixture.noise.mean(mixture.family.alphabet[-1] * mixture.weights)
    if cells.deaminated is None or mixture.m == 1:
        return
    for index in np.flatnonzero(centres.max(1) < _FAINT).tolist():
        own = (labels.pattern == index) & ~labels.outlier
        flags, others = cells.deaminated[own, 0], cells.deaminated[~own & ~labels.outlier, 0]
        usual = (others.sum() + 1) / (len(others) + 2)
        odds = np.log([_DEAMINATED / usual, (1 - _DEAMINATED) / (1 - usual)])
        if (gain := float(odds @ [flags.sum(), (1 - flags).sum()]) - 2 * _COST) > 0:
            cost = float(laplace(clusters).cost[index].sum()) - gain
            group = Group(SetAside.DAMAGE, centres[[index]], cost)
            yield Change(gain, (index,), centres[:0], np.empty(0), group)


def germline(clusters: State) -> Iterator[Change]:
    """Variants of all cells, which a purity tells from those of all tumour cells."""
    family, weights = clusters.mixture.family, clusters.mixture.weights
    present = any(x.reason is SetAside.GERMLINE for x in clones_of(clusters.mixture).groups)
    if family.purity is not None and (family.purity < 1 - _NORMAL).any() and not present:
        group = Group(SetAside.GERMLINE, np.full_like(weights[:1], family.alphabet[-1]), _COST)
        yield Change(0.0, (), weights[:0], np.empty(0), group)
