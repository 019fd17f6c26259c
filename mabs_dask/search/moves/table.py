"""Moves among all k^m patterns. Wrong optima are mostly changes of basis, or one component standing
for two while two stand for one. Steps are cheap, so many candidates race."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mabs_dask.model.cells import Sample
from mabs_dask.model.mixture import Mixture, State
from mabs_dask.model.numbers import TINY, main_spread
from mabs_dask.model.patterns.identifiability import nested_pairs
from mabs_dask.model.patterns.lattice import Lattice
from mabs_dask.model.residuals import alike
from mabs_dask.search.evidence import laplace
from mabs_dask.search.fit import Fit, Heat, Moves
from mabs_dask.search.starts import Starts

# Up to this many patterns, a table is as quick as mean field.
_FEW_PATTERNS = 256
# With fewer samples for each component, a row has several likely patterns, and mean field errs.
_SAMPLES_A_COMPONENT = 2
# A move lands near its optimum, not on it, so the noise starts wider.
_WIDEN = 1.5
# Of the ratios between neighbouring letters, how many are tried as a factor on all weights.
_MOST_RATIOS = 3
# A new component is placed by the residuals of at most this many rows.
_SEED_ROWS = 4000
# Changes of basis are tried for this many pairs of components, and this many random starts at once.
_PAIRS, _RANDOM = 12, 6
# Few rows have many optima, so fresh starts see this many rows in all, in rounds within the bounds.
_RESTART_ROWS, _RESTARTS = 3000, (1, 12)
# With fewer rows for each component, or labels that are less sure, a fit follows the noise, and
# small residuals say little.
_ROWS_A_COMPONENT, _SURE = 20, 0.99


def suits_a_table(blank: Mixture, m: int) -> bool:
    few = len(blank.family.alphabet) ** m <= _FEW_PATTERNS
    return few or len(blank.bias) < _SAMPLES_A_COMPONENT * m


class TableMoves(Moves):
    least, rows = 1, 2**16
    larger: Moves | None = None

    def __init__(self, blank: Mixture, most: int, proposal: int) -> None:
        self.blank = replace(blank, patterns=Lattice.even(len(blank.family.alphabet), 0))
        self.most, self.proposal = most, min(proposal, most)

    def starts(self, rows: Sample, m: int | None, rng: np.random.Generator) -> Iterator[Heat]:
        starts = Starts(rows, self.blank, m or self.proposal, rng)
        yield starts.informed() + starts.random(_RANDOM // 2)

    def add(self, fit: Fit, room: int, rng: np.random.Generator) -> Iterator[Heat]:
        heat = list(_grown(fit))
        if fit.residuals().spectrum.rank:  # so far off, the fit may be no part of a better one
            heat += Starts(fit.em.rows, self.blank, fit.m + 1, rng).informed()
        yield heat

    def drop(self, fit: Fit, room: int, price: float) -> Iterator[Heat]:
        yield list(_shrunk(fit.state))

    def jump(self, fit: Fit, rng: np.random.Generator) -> Iterator[Heat]:
        yield list(_rebased(fit.state))
        starts = Starts(fit.em.rows, self.blank, fit.m, rng)
        for _ in range(np.clip(_RESTART_ROWS // len(fit.em.rows), *_RESTARTS)):
            yield starts.informed() + starts.random(_RANDOM)

    def is_final(self, fit: Fit) -> bool:
        state, m = fit.state, fit.m
        inliers, counts = ~state.labels.outlier, state.moments.counts
        varying = state.mixture.patterns.varying(counts) if m > 1 else inliers.sum()
        doubt = (1 - state.labels.confidence[inliers]).sum()
        return bool(
            len(state.mixture.bias) >= m + 2
            and varying >= _ROWS_A_COMPONENT * m
            and doubt <= (1 - _SURE) * varying
            and not nested_pairs(state.mixture, counts)
            and not fit.residuals().spectrum.rank
        )

    def handover(self, fit: Fit, done: bool) -> Moves | None:
        return self.larger if done and fit.m == self.most and not self.is_final(fit) else None


def _related_pairs(state: State) -> list[tuple[int, int]]:
    """Ordered pairs of components, those with the most dependent sources or alike weights first."""
    mixture = state.mixture
    gram = state.moments.gram.sum(0)
    covariance = gram[:-1, :-1] - np.outer(gram[:-1, -1], gram[:-1, -1]) / (gram[-1, -1] + TINY)
    deviations = mixture.weights - mixture.weights.mean(1, keepdims=True)
    closeness = np.zeros((mixture.m, mixture.m))
    for products in (covariance, deviations @ deviations.T):
        lengths = np.sqrt(np.maximum(products.diagonal(), TINY**0.5))
        closeness += np.abs(products) / lengths / lengths[:, None]
    order = np.argsort(-closeness, axis=None, kind="stable")
    return [(i, j) for i, j in (divmod(int(x), mixture.m) for x in order) if i != j]


def _rebased(state: State) -> Iterator[Mixture]:
    """The same lattice, or nearly, in other bases."""
    mixture = state.following
    family, weights = mixture.family, mixture.weights

    def changed(*rows: tuple[int, np.ndarray]) -> Mixture:
        new = weights.copy()
        for index, row in rows:
            new[index] = row
        moved = mixture.restarted(new, _WIDEN)
        if family.with_bias:  # keep the lattice's middle where it was
            middle = family.alphabet.mean()
            return replace(moved, bias=mixture.bias + middle * (weights - new).sum(0))
        return moved

    for i, j in _related_pairs(state)[:_PAIRS]:
        yield changed((i, weights[i] + weights[j]))
        yield changed((i, weights[i] - weights[j]))
        if family.constraint == "simplex":  # these two keep the sum
            yield changed((i, weights[i] - weights[j]), (j, 2 * weights[j]))
            yield changed((i, weights[i] + weights[j] / 2), (j, weights[j] / 2))
    for i in range(mixture.m):
        yield changed((i, weights[i] * 2))
        yield changed((i, weights[i] / 2))
        if family.constraint == "none" and not family.reversible:
            yield changed((i, -weights[i]))
    if len(family.alphabet) > 2:
        letters = np.unique(np.abs(family.alphabet[family.alphabet != 0]))
        for ratio in np.unique(letters[1:] / letters[:-1])[:_MOST_RATIOS]:
            yield mixture.restarted(weights * ratio, _WIDEN)
            yield mixture.restarted(weights / ratio, _WIDEN)


def _shrunk(state: State) -> Iterator[Mixture]:
    """The two most related components merged, or the one of least worth dropped, and so on."""
    mixture = state.following
    squares, cost = laplace(state)
    pairs = [pair for pair in _related_pairs(state) if pair[0] < pair[1]]
    for rank, i in enumerate(np.argsort((squares / 2 - cost).sum(1), kind="stable")):
        for a, b in pairs[rank : rank + 1]:
            merged = mixture.weights.copy()
            merged[a] += merged[b]
            yield mixture.restarted(np.delete(merged, b, 0), _WIDEN)
        yield mixture.restarted(np.delete(mixture.weights, i, 0), _WIDEN)


def _grown(fit: Fit) -> Iterator[Mixture]:
    """A component where rows miss alike or the residuals have a direction; or one split in two."""
    mixture, labels, cells = fit.mixture, fit.state.labels, fit.em.rows.cells
    aside = np.flatnonzero(~labels.ordinary)
    rows = np.union1d(
        aside[:: len(aside) // _SEED_ROWS + 1],
        np.arange(0, len(cells), len(cells) // _SEED_ROWS + 1),
    )
    alphabet, weights, labels, y = (
        mixture.family.alphabet,
        mixture.weights,
        labels[rows],
        cells[rows].values,
    )
    sources, gap = mixture.sources(labels), np.diff(alphabet).min()
    residuals = np.nan_to_num(y - mixture.centres(labels)) / gap
    # A new component adds a letter to every row unless it has a 0 to choose.
    resting = 0 in alphabet

    def with_row(row: np.ndarray, index: int = 0, old: np.ndarray | None = None) -> Mixture:
        new = np.concatenate([weights, row[None]])
        if old is not None:
            new[index] = old
        return mixture.restarted(new, _WIDEN)

    def from_rows(group: np.ndarray) -> Iterator[Mixture]:
        miss = residuals[group].mean(0)
        yield with_row(miss * np.sign(miss.sum()))
        if resting:
            yield with_row(np.nan_to_num(y[group] - mixture.bias).mean(0) / gap)

    spread = main_spread(residuals[~labels.outlier])
    yield from (with_row(2 * spread), with_row(-2 * spread))
    if len(aside := np.flatnonzero(~labels.ordinary)):
        yield from from_rows(aside[alike(residuals[aside])])
    yield from from_rows(alike(residuals, int((residuals**2).sum(1).argmax())))
    for i in range(mixture.m):
        spread = main_spread(residuals[(sources[:, i] != 0) & ~labels.outlier])
        yield with_row(weights[i] / 2 + spread, i, weights[i] / 2 - spread)
        if resting:
            yield with_row(weights[i] + spread, i, weights[i] - spread)
            yield with_row(2 * spread, i, weights[i] - spread)
            yield with_row(-2 * spread, i, weights[i] + spread)
