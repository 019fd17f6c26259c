"""Moves without a table, for many components and for known ones. Steps are dear, so components come
and go in batches, and candidates are tried one at a time."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from mabs_dask.em.loop import EM, run_em
from mabs_dask.model.cells import Sample
from mabs_dask.model.mixture import Mixture
from mabs_dask.model.numbers import SINGLE_ROUNDING
from mabs_dask.model.patterns.letters import Letters
from mabs_dask.model.residuals import Residuals
from mabs_dask.model.spectral.spectrum import extremes
from mabs_dask.model.weights import solve_with_bias
from mabs_dask.search.evidence import laplace
from mabs_dask.search.fit import Fit, Heat, Moves
from mabs_dask.search.moves.table import suits_a_table
from mabs_dask.search.rows import given_rows
from mabs_dask.search.starts import Starts

# Enough rows to show a strain of a few percent in one sample; and for the others, this many cells.
_ROWS, _CELLS = (3000, 8000), 2**19
# A batch has at most one component for this many samples, which must leave noise to compare with.
_SAMPLES_A_DIRECTION = 5
# An unknown component may be a known one if it has this share of its given letters.
_AGREEING = 0.95
# This quantile of a sample's residuals is about the weight of the component that it lacks.
_REACH = 0.9
# A new component starts with at most this share of a sample, and not where it has far less than in
# its main one.
_MOST_SHARE, _FAINT = 0.6, 0.1
# Two sure letters that differ count as this unlikely under one component; float32 shows no less.
_CONFLICT = 1e-7
# Known components settle in this many steps, to a standard error, from noise of this share of the
# data's variance.
_KNOWN_STEPS, _FIRST_NOISE = 12, 0.25


class LetterMoves(Moves):
    smaller: Moves | None = None

    def __init__(self, blank: Mixture, most: int, proposal: int) -> None:
        family = replace(blank.family, copy_width=0)
        patterns, noise = Letters.even(len(family.alphabet), 0), blank.noise.without_copies()
        self.blank = replace(blank, family=family, patterns=patterns, noise=noise)
        self.least, self.most, self.proposal = max(family.known, 1), most, proposal
        self.rows = int(np.clip(_CELLS // len(blank.bias), *_ROWS))

    def starts(self, rows: Sample, m: int | None, rng: np.random.Generator) -> Iterator[Heat]:
        family = self.blank.family
        if family.known:
            yield from [[_of_known(rows, self.blank)]] if m in (None, family.known) else []
            return
        starts = Starts(rows, self.blank, m or self.proposal, rng)
        if family.constraint != "none" and not family.with_bias:
            yield [starts.extreme_samples()]
        yield [starts.independent()]

    def add(self, fit: Fit, room: int, rng: np.random.Generator) -> Iterator[Heat]:
        """Stray reads have directions of their own, which can hide a missing component's. But its
        variants can also be among the rows that were set aside, so those have the second turn."""
        room = min(room, max(len(self.blank.bias) // _SAMPLES_A_DIRECTION, 1))
        for set_aside in (False, True)[: 1 + (not fit.state.labels.ordinary.all())]:
            left = fit.residuals(set_aside)
            for count in _halved(min(max(left.spectrum.rank, 1), room)):
                yield [_grown(fit.mixture, left, count)]

    def drop(self, fit: Fit, room: int, price: float) -> Iterator[Heat]:
        if (mixture := _recognised(fit)) is not None:
            yield [mixture]
        gone, worth = _dispensable(fit)
        gone = gone[: np.clip((worth < price).sum(), 1, room)]
        # One that must stay spoils its batch, so the later halves have their turn too.
        sizes = _halved(len(gone))
        later = [gone[start:stop] for stop, start in pairwise(sizes)]
        for batch in [gone[:size] for size in sizes] + later[::-1]:
            yield [_without(fit, batch)]

    def is_final(self, fit: Fit) -> bool:
        return not fit.residuals().spectrum.rank

    def handover(self, fit: Fit, done: bool) -> Moves | None:
        if self.smaller is None or fit.m > self.smaller.most:
            return None
        return self.smaller if done or suits_a_table(self.blank, fit.m) else None


def _of_known(rows: Sample, blank: Mixture) -> Mixture:
    family = blank.family
    weights = np.full((family.known, len(blank.bias)), 1 / family.known)
    mixture = blank.started(weights, blank.bias, _FIRST_NOISE * family.spread)
    if (given := given_rows(rows)) is None:
        return mixture
    # Where most rows have no given letter, they would settle who is who by themselves.
    em = EM(rows.take(np.flatnonzero(given)))
    return run_em(em, em(mixture), _KNOWN_STEPS, 1.0)[0].following


def _halved(count: int) -> list[int]:
    """The sizes in which a batch is tried."""
    return [math.ceil(count / 2**x) for x in range((count - 1).bit_length() + 1)] if count else []


def _grown(mixture: Mixture, left: Residuals, count: int) -> Mixture:
    """A new component for each of the samples that span the residuals."""
    family, alphabet, weights = mixture.family, mixture.family.alphabet, mixture.weights
    loadings = left.spectrum.samples[: max(left.spectrum.rank, count)]
    chosen = np.array(extremes(loadings, count))
    products = loadings[:, chosen].T @ loadings
    shares = products / (products[np.arange(count), chosen, None] + SINGLE_ROUNDING)
    shares *= left.deviation / left.deviation[chosen, None]
    reach = np.quantile(np.abs(left.values[:, chosen]), _REACH, axis=0) / np.ptp(alphabet)
    reach += family.negligible
    if family.constraint == "none":
        new = 2 * reach[:, None] * shares
    else:
        reach = np.minimum(reach, _MOST_SHARE)
        new = reach[:, None] * np.where(shares > _FAINT, np.minimum(shares, 1 / _MOST_SHARE), 0)
        new *= np.minimum(_MOST_SHARE / np.maximum(new.sum(0), SINGLE_ROUNDING), 1)
        weights = weights * np.minimum(1, (1 - new.sum(0)) / (weights.sum(0) + SINGLE_ROUNDING))
    tilt = np.concatenate([_tilt(mixture), np.ones((count, len(alphabet)))])
    # The noise starts as wide as what is left, or the rows that call for them would be outliers.
    widen = max(float(np.mean(left.values**2) / np.mean(left.deviation**2)), 1.0)
    grown = mixture.restarted(np.concatenate([weights, new]), widen)
    return replace(grown, patterns=Letters(tilt))


def _dispensable(fit: Fit) -> tuple[np.ndarray, np.ndarray]:
    """Components that could go together, the least worth first, and about what each is worth.

    One may add little, or else have the letters of another, which could then take its weights.
    """
    known, counts, labels = fit.mixture.family.known, fit.state.moments.counts, fit.state.labels
    squares, cost = laplace(fit.state)
    alone = (squares / 2 - cost).sum(1) - counts.kl
    products, k = counts.products[:-1, :-1], len(fit.mixture.family.alphabet)
    own = products.diagonal()
    nearest = (own + own[:, None] - 2 * products + np.diag(np.full(fit.m, np.inf))).argmin(1)
    sure = labels.extras["entry_confidence"][~labels.outlier].astype(float)
    letters, other = labels.pattern[~labels.outlier], sure[:, nearest]
    same = np.where(
        letters == letters[:, nearest],
        sure * other + (1 - sure) * (1 - other) / (k - 1),
        (sure * (1 - other) + (1 - sure) * other) / (k - 1),
    )
    saved = np.where(nearest < known, counts.kl, np.minimum(counts.kl, counts.kl[nearest]))
    worth = np.minimum(alone, -np.log(same + _CONFLICT).sum(0) - saved)
    told = counts.kl > _FAINT * counts.kl.max()  # the data say something of its letters
    chosen: list[int] = []
    for a in np.lexsort((alone, worth)).tolist():
        # Of two that imitate each other, one must stay.
        heirs = [nearest[b] for b in chosen if told[b]]
        if a >= known and not (told[a] and (nearest[a] in chosen or a in heirs)):
            chosen.append(a)
    chosen = chosen[: fit.m - 1]
    return np.array(chosen, int), worth[chosen]


def _without(fit: Fit, gone: np.ndarray) -> Mixture:
    """Their weights go to the components whose letters imitate theirs best."""
    mixture, products = fit.mixture, fit.state.moments.counts.products
    family, kept = mixture.family, np.setdiff1d(np.arange(fit.m), gone)
    wider, lowest = np.append(kept, fit.m), np.eye(fit.m + 1)
    lowest[:-1, -1] = family.alphabet[0]
    products = lowest @ products @ lowest.T
    first = np.eye(len(kept))[:, products[kept][:, gone].argmax(0)]
    heirs, offset = solve_with_bias(
        products[wider][:, wider][None],
        products[wider][:, gone],
        first,
        family.constraint,
        family.with_bias,
    )
    if family.constraint != "none":  # a long tail of heirs would fill the samples' supports
        main = np.where(heirs >= _FAINT * heirs.max(0), heirs, 0)
        heirs = main * heirs.sum(0) / (main.sum(0) + SINGLE_ROUNDING**2)
    return replace(
        mixture,
        weights=mixture.weights[kept] + heirs @ mixture.weights[gone],
        bias=mixture.bias + offset @ mixture.weights[gone],
        patterns=Letters(_tilt(mixture)[kept]),
        promise=None if mixture.promise is None else mixture.promise[kept],
    )


def _recognised(fit: Fit) -> Mixture | None:
    """With an unknown component put in the place of a known one that has the same letters, as far
    as they are given."""
    mixture, cells, known = fit.mixture, fit.em.rows.cells, fit.mixture.family.known
    if cells.known is None or fit.m == known:
        return None
    letters = mixture.family.alphabet.astype(np.float32)
    sources = mixture.patterns.spelled(letters, fit.state.labels)
    agreeing, cases = np.zeros((known, fit.m - known)), np.zeros((known, 1))
    for letter in letters:  # each letter counts alike, since most sites may have the lowest
        given = (cells.known == letter).astype(np.float32)
        count = given.sum(0)[:, None]
        agreeing += given.T @ (sources[:, known:] == letter) / np.maximum(count, 1)
        cases += count > 0
    agreeing /= np.maximum(cases, 2)
    a, b = np.unravel_index(agreeing.argmax(), agreeing.shape)
    if agreeing[a, b] < _AGREEING:
        return None
    kept, weights = np.delete(np.arange(fit.m), known + b), mixture.weights.copy()
    weights[a] += weights[known + b]
    patterns = Letters(_tilt(mixture)[kept])
    return replace(mixture, weights=weights[kept], patterns=patterns, promise=None)


def _tilt(mixture: Mixture) -> np.ndarray:
    assert isinstance(mixture.patterns, Letters)
    return mixture.patterns.tilt
