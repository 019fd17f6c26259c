"""The posteriors of a tile's letters, under a cheap stand-in for the noise."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mabs_dask.kernels.letters.field import CHUNK, Columns, Density, Rows, infer
from mabs_dask.kernels.vector import f32
from mabs_dask.model.alphabet import nearest_letters
from mabs_dask.model.cells import Cells
from mabs_dask.model.mixture import Mixture
from mabs_dask.model.numbers import SINGLE_ROUNDING
from mabs_dask.model.patterns.lattice import all_letters
from mabs_dask.model.patterns.letters import Letters

# Where the components that are not known have at most this many patterns, each is tried. That is
# exact even in a single sample, where mean field would settle on one of several explanations.
_MOST_TRIED = 16
# A pattern this many nats behind a row's best is dropped.
_MARGIN = 12.0
# A component's main samples have this share of its squared weights.
_MAIN = 0.9
# Each component exchanges letters with at most this many others.
_TWINS = 4
# With more pairs than this for each component, errors come in threes and fours too.
_FEW_TWINS = 0.25
# A first guess within this share of a step from a letter starts as that letter.
_NEAR = 0.2


class Posteriors(NamedTuple):
    columns: Columns
    density: Density
    rows: Rows
    scale: np.ndarray  # (M,): `rows.centre` is shift + scale · the centre less the origin
    shift: np.ndarray

    @property
    def offsets(self) -> np.ndarray:
        """(posteriors, M): the centres, less the origin."""
        offsets: np.ndarray = (self.rows.centre - self.shift) / self.scale
        return offsets


@dataclass(frozen=True)
class MeanField:
    """What all tiles of a step share. The lowest letter is in the origin, as in `Centres`."""

    mixture: Mixture

    @cached_property
    def letters(self) -> np.ndarray:
        alphabet = self.mixture.family.alphabet
        return np.asarray(alphabet - alphabet[0], f32)

    @cached_property
    def weights(self) -> np.ndarray:
        return self.mixture.weights.astype(f32)

    @cached_property
    def origin(self) -> np.ndarray:
        mixture = self.mixture
        return np.asarray(mixture.bias + mixture.family.alphabet[0] * mixture.weights.sum(0), f32)

    @cached_property
    def tried(self) -> np.ndarray:
        """(patterns, components that are not known): −1 leaves a letter to the mean field."""
        k, unknown = len(self.letters), self.mixture.m - self.mixture.family.known
        if k**unknown > _MOST_TRIED:
            return np.full((1, unknown), -1, np.int32)
        return all_letters(k, unknown).astype(np.int32)

    @property
    def exact(self) -> bool:
        """Whether the posterior is near the true one: all is tried, or few letters are confused."""
        unknown = (self.columns.twins >= self.columns.known).any(1)
        return bool((self.tried >= 0).all() or unknown.sum() <= _FEW_TWINS * self.mixture.m)

    @cached_property
    def columns(self) -> Columns:
        mixture, weights = self.mixture, self.weights
        assert isinstance(mixture.patterns, Letters)
        (m, samples), known = weights.shape, mixture.family.known
        squares = weights**2 / (mixture.noise.levels / mixture.noise.levels.mean()).astype(f32)
        padding = ((0, 0), (0, -samples % CHUNK))
        ranked = np.argsort(-squares, axis=1, kind="stable")
        mass = np.take_along_axis(squares, ranked, 1).cumsum(1)
        main = (mass < _MAIN * mass[:, -1:]).sum(1) // CHUNK + 1
        chunks = -(-np.count_nonzero(squares, axis=1) // CHUNK)
        used = np.arange(-(-samples // CHUNK)) < chunks[:, None]
        sample, weight = (
            np.pad(x, padding).reshape(m, -1, CHUNK)[used]
            for x in (ranked.astype(np.uint32), np.take_along_axis(weights, ranked, 1))
        )
        ends = chunks.cumsum()
        strength = np.where(np.arange(m) < known, np.inf, mass[:, -1])
        twins = _twins(weights)
        return Columns(
            letters=self.letters,
            tilt=mixture.patterns.tilt.astype(f32),
            order=np.argsort(-strength, kind="stable"),
            edges=np.column_stack([ends - chunks, ends - chunks + main, ends]),
            sample=sample,
            weight=weight,
            twins=twins,
            contrast=weights[twins[:, 0]] - weights[twins[:, 1]],
            known=known,
            hard=mixture.family.hard,
        )

    @cached_property
    def _linear(self) -> tuple[np.ndarray, np.ndarray]:
        """The best linear estimate of a row's letters from values (M, m), and its covariance."""
        mixture, weights = self.mixture, self.mixture.weights
        means = mixture.family.means[None]
        variance = mixture.noise.variance(means, Cells(means))[0] + mixture.family.least_variance
        weighted = weights / variance
        information = weighted @ weights.T
        ridge = 1 / self.letters.var() + SINGLE_ROUNDING * information.diagonal().max()
        covariance = np.linalg.inv(information + ridge * np.eye(mixture.m))
        return (covariance @ weighted).T.astype(f32), covariance

    @cached_property
    def _decisions(self) -> list[tuple[int, np.ndarray]]:
        """The components, the surest first, each with how its error shows in the later ones'.

        Only where weights are so alike that rounding all letters at once would often go wrong.
        """
        if len(self.columns.twins) <= _FEW_TWINS * self.mixture.m:
            return []
        covariance, known = self._linear[1].copy(), self.mixture.family.known
        left, decisions = list(range(self.mixture.m)), []
        while left:
            a = min(left, key=lambda a: (a >= known, covariance[a, a]))
            left.remove(a)
            decisions.append((a, (covariance[a] / covariance[a, a]).astype(f32)))
            covariance -= np.outer(covariance[a], covariance[a] / covariance[a, a])
        return decisions

    def given(self, cells: Cells) -> np.ndarray:
        """(rows, known): indices into the alphabet, and −1 for a gap."""
        family = self.mixture.family
        if cells.known is None:
            return np.full((len(cells), family.known), -1, np.int32)
        places = np.searchsorted((family.alphabet[1:] + family.alphabet[:-1]) / 2, cells.known)
        return np.where(np.isnan(cells.known), -1, places).astype(np.int32)

    def guess(self, cells: Cells, given: np.ndarray) -> np.ndarray:
        """(rows, m): where the mean field starts."""
        letters = self.letters
        guess = np.full((len(cells), self.mixture.m), letters.mean(), f32)
        if (given < 0).any() or (self.tried < 0).any():
            np.copyto(guess[:, : given.shape[1]], letters[given], where=given >= 0)
            y, seen = cells.y - self.origin, cells.seen
            for _ in range(1 if seen.all() else 3):  # each round fills the gaps a little better
                guess += np.where(seen, y - guess @ self.weights, f32(0)) @ self._linear[0]
            guess = np.nan_to_num(guess)
            for a, shared in self._decisions:
                letter = nearest_letters(guess[:, a], letters)
                if a < given.shape[1]:
                    letter = np.where(given[:, a] >= 0, letters[given[:, a]], letter)
                guess += np.outer(letter - guess[:, a], shared)
            guess = guess.clip(0, letters[-1])
            near = nearest_letters(guess, letters).astype(f32)
            guess = np.where(np.abs(guess - near) < _NEAR * letters[1], near, guess)
        return guess

    def posteriors(
        self,
        density: Density,
        which: np.ndarray,
        given: np.ndarray,
        guess: np.ndarray,
        units: tuple[np.ndarray, np.ndarray],
    ) -> Posteriors:
        """For the rows `which`. The density's centre is shift + scale · (the centre − the origin),
        with `units` the scale and the shift."""
        (scale, shift), tried, k = units, self.tried, len(self.letters)
        row = np.repeat(which, len(tried)).astype(np.int32)
        pinned = np.concatenate([given[row], np.tile(tried, (len(which), 1))], 1)
        mean = np.where(pinned >= 0, self.letters[pinned], guess[row])
        rows = Rows(
            row=row,
            given=pinned,
            mean=mean,
            centre=mean @ (self.weights * scale) + shift,
            q=np.empty((*mean.shape, k), f32),
            prior=np.empty((*mean.shape, k), f32),
            unsure=np.zeros(mean.shape, bool),
            elbo=np.empty(len(row), f32),
        )
        columns = self.columns
        columns = columns._replace(
            weight=columns.weight * scale[columns.sample], contrast=columns.contrast * scale
        )
        infer(columns, density, rows)
        if len(tried) > 1 and len(which):
            score = rows.elbo.reshape(-1, len(tried)) + _scores(density, which, rows.centre)
            score = np.nan_to_num(score, nan=-np.inf)
            kept = np.flatnonzero(score >= score.max(1, keepdims=True) - _MARGIN)
            rows = Rows(*(x.take(kept, 0) for x in rows))
        return Posteriors(columns, density, rows, scale, shift)


def _scores(density: Density, which: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """(rows, patterns): the log density about each centre."""
    first, second = density.first[which], density.second[which]
    centres = centres.reshape(len(which), len(centres) // max(len(which), 1), first.shape[1])
    if not density.counted:
        scores: np.ndarray = np.einsum("ij,ihj->ih", -second / 2, (first[:, None] - centres) ** 2)
        return scores
    p = centres.clip(density.floor, 1 - density.floor)
    scores = np.einsum("ij,ihj->ih", first, np.log(p))
    scores += np.einsum("ij,ihj->ih", second, np.log(1 - p))
    return scores


def _twins(weights: np.ndarray) -> np.ndarray:
    """Pairs that are nearer to each other than the smaller is to 0."""
    products = weights @ weights.T
    own = products.diagonal()
    apart = own + own[:, None] - 2 * products + np.diag(np.full(len(own), np.inf))
    nearest = np.argsort(np.argsort(apart, axis=1, kind="stable"), axis=1) < _TWINS
    close = (nearest | nearest.T) & (apart < np.minimum(own, own[:, None]))
    return np.ascontiguousarray(np.argwhere(np.triu(close)))
