"""Jumps from one fit to others that no step would reach. Wrong optima are mostly changes of basis,
or one component standing for two while two stand for one."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mabs_dask.model.mixture import Mixture, State
from mabs_dask.model.numbers import TINY, main_spread
from mabs_dask.model.sums import Labels

# A jump lands near its optimum, not on it, so the noise starts wider.
_WIDEN = 1.5
# Of the ratios between neighbouring letters, how many are tried as a factor on all weights.
_MOST_RATIOS = 3
# A new component is tried at the worst row, and at those that 1 in 200 and 1 in 30 are worse than.
_RARITIES = (200, 30)
# Two rows miss in the same way if their squared distance is below this share of the squared miss.
_ALIKE = 0.75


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


def rebased(state: State, most_pairs: int) -> Iterator[Mixture]:
    """The same lattice, or nearly, in other bases."""
    mixture = state.mixture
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

    for i, j in _related_pairs(state)[:most_pairs]:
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


def shrunk(state: State) -> Iterator[Mixture]:
    """Fits with one component fewer: one dropped, or two merged."""
    mixture = state.mixture
    for i in range(mixture.m):
        yield mixture.restarted(np.delete(mixture.weights, i, 0), _WIDEN)
    for i, j in [pair for pair in _related_pairs(state) if pair[0] < pair[1]][: mixture.m]:
        merged = mixture.weights.copy()
        merged[i] += merged[j]
        yield mixture.restarted(np.delete(merged, j, 0), _WIDEN)


def grown(mixture: Mixture, y: np.ndarray, labels: Labels) -> Iterator[Mixture]:
    """Fits with one component more, placed where the residuals of `y` still have a direction."""
    alphabet, weights = mixture.family.alphabet, mixture.weights
    sources = mixture.sources(labels)
    residuals = np.nan_to_num(y - sources @ weights - mixture.bias)
    gap = np.diff(alphabet).min()
    # A new component adds this letter to every row unless it has a 0 to choose.
    resting = alphabet[np.abs(alphabet).argmin()]

    def with_row(row: np.ndarray, index: int = 0, old: np.ndarray | None = None) -> Mixture:
        new = np.concatenate([weights, row[None]])
        if old is not None:
            new[index] = old
        return mixture.restarted(new, _WIDEN)

    misfit = (residuals**2).sum(1)
    worst = np.argsort(-misfit, kind="stable")
    for row in dict.fromkeys(worst[[0, *(len(y) // rarity for rarity in _RARITIES)]].tolist()):
        # Average the rows that miss in the same way, to lose this one's noise.
        alike = ((residuals - residuals[row]) ** 2).sum(1) <= _ALIKE * misfit[row]
        yield with_row(residuals[alike].mean(0) / gap)
        if resting == 0:
            yield with_row(np.nan_to_num(y[row] - mixture.bias) / gap)
    spread = main_spread(residuals[~labels.outlier]) / gap
    yield with_row(2 * spread)
    yield with_row(-2 * spread)
    for i in range(mixture.m):
        spread = main_spread(residuals[(sources[:, i] != 0) & ~labels.outlier]) / gap
        yield with_row(weights[i] / 2 + spread, i, weights[i] / 2 - spread)
        if resting == 0:
            yield with_row(weights[i] + spread, i, weights[i] - spread)
            yield with_row(2 * spread, i, weights[i] - spread)
            yield with_row(-2 * spread, i, weights[i] + spread)
