"""Moves among complex streams: independent components, each turned onto the alphabet."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from mabs_dask.kernels.streams import decide
from mabs_dask.model.cells import Sample
from mabs_dask.model.constellation import Constellation, as_complex, constellation
from mabs_dask.model.mixture import Mixture
from mabs_dask.model.numbers import BEYOND_CHANCE, SINGLE_ROUNDING, TINY, noise_edge
from mabs_dask.search.fit import Fit, Heat, Moves
from mabs_dask.variables import MAX_COMPONENTS

# These rows give the gains so well that their error adds a 4,000th to the noise for each stream.
ROWS = 4096
# Starts in a heat, the steps of each, and the change of a direction at which it has settled.
_STARTS, _ICA_STEPS, _SETTLED = 3, 60, 1e-5
# A stream is tried at so many angles of a full turn, on so many rows; EM finds the rest.
_ANGLES, _TURNED_ROWS = 96, 300
# With so few samples, all may be taken up by streams, and no eigenvalue then shows the noise.
_FEW_SAMPLES = 4
# A fit whose rows are this sure has no better optimum.
_SURE = 0.98


class StreamMoves(Moves):
    def __init__(self, blank: Mixture, sample: Sample, m: int | None) -> None:
        self.blank, self.least, self.rows = blank, 1, ROWS
        self.shape = constellation(tuple(blank.family.alphabet))
        y = _filled(sample)
        live = y.std(0) > 0
        # Starts take the noise to be even, or else to go with each sample's gain.
        units = [np.ones(len(live)), np.where(live, y.std(0), 1)]
        ranks = [_rank((y / x)[:, live]) if live.any() else 1 for x in units]
        self.units, (self.proposal, rank) = units[np.argmin(ranks)], sorted(ranks)
        # Where streams outnumber the directions, more of them would only patch a wrong model.
        rank = int(live.sum()) if live.sum() <= max(_FEW_SAMPLES, rank + 1) else rank
        self.most = max(min(rank + 1, len(y) // 3, MAX_COMPONENTS), m or 1)

    def starts(self, rows: Sample, m: int | None, rng: np.random.Generator) -> Iterator[Heat]:
        y = _filled(rows)
        samples = min(y.shape[1], self.most)
        first = min(m or self.proposal, samples)
        yield self._separated(y, first, rng, 1)
        yield self._separated(y, first, rng)
        if m is None and first < samples <= _FEW_SAMPLES:
            yield self._separated(y, samples, rng)

    def add(self, fit: Fit, room: int, rng: np.random.Generator) -> Iterator[Heat]:
        y, gains = _filled(fit.em.rows), as_complex(fit.mixture.weights)
        left = np.nan_to_num(as_complex(_residuals(fit)))
        new = np.vstack([gains, self._gains(left, 1, rng)])
        starts = 0 if self.is_final(fit) else _STARTS
        yield [self._started(y, new), *self._separated(y, fit.m + 1, rng, starts)]

    def drop(self, fit: Fit, room: int, price: float) -> Iterator[Heat]:
        y, gains = _filled(fit.em.rows), as_complex(fit.mixture.weights)
        weakest = np.argsort(np.linalg.norm(gains, axis=1))[: 1 if self.is_final(fit) else _STARTS]
        yield [self._started(y, np.delete(gains, a, 0)) for a in weakest]

    def jump(self, fit: Fit, rng: np.random.Generator) -> Iterator[Heat]:
        """Fresh starts; then each stream and the one most like it, separated anew by themselves."""
        y, gains = _filled(fit.em.rows), as_complex(fit.mixture.weights)
        if heat := self._separated(y, fit.m, rng):
            yield heat
        if fit.m > 1:
            unit = gains / (np.linalg.norm(gains, axis=1, keepdims=True) + TINY)
            alike = (np.abs(unit @ unit.conj().T) - 2 * np.eye(fit.m)).argmax(1)
            letters, heat = self.shape.letters[fit.state.labels.pattern], []
            for pair in sorted({(min(x), max(x)) for x in enumerate(alike)}):
                rest = np.delete(gains, pair, 0)
                left = y - np.delete(letters, pair, 1) @ rest
                if y.shape[1] > 1:
                    anew = self._gains(left, 2, rng)
                    heat.append(self._started(y, np.vstack([rest, anew])))
            yield from [heat] if heat else []

    def is_final(self, fit: Fit) -> bool:
        """A wrong fit shows in the residuals, if most directions have nothing but noise."""
        telling = 4 * fit.m <= len(self.blank.bias) or fit.state.labels.confidence.mean() > _SURE
        return bool(telling and excess(fit) <= 1)

    def finish(self, fit: Fit, rng: np.random.Generator) -> Mixture:
        return replace(fit.mixture, weights=self._upright(as_complex(fit.mixture.weights)))

    def _separated(
        self, y: np.ndarray, m: int, rng: np.random.Generator, starts: int = _STARTS
    ) -> Heat:
        count = starts * (m <= y.shape[1])
        return [self._started(y, self._gains(y, m, rng)) for _ in range(count)]

    def _gains(self, y: np.ndarray, m: int, rng: np.random.Generator) -> np.ndarray:
        return np.asarray(_independent(y / self.units, m, self.shape, rng) * self.units)

    def _started(self, y: np.ndarray, gains: np.ndarray) -> Mixture:
        """With the noise that decisions under these gains leave."""
        family = self.blank.family
        variance = self.units**2 * np.var(y / self.units) * SINGLE_ROUNDING**0.5 + TINY**0.5
        for _ in range(2):
            pattern = decide(y, gains, 2 * variance, self.shape)
            left = y - self.shape.letters[pattern] @ gains
            variance = self.units**2 * np.mean(np.abs(left / self.units) ** 2) / 2
            variance = np.maximum(variance, family.least_variance)
        noise: Any = self.blank.noise
        return self.blank.under(replace(noise, scale=variance.repeat(2))).restarted(
            self._upright(gains)
        )

    def _upright(self, gains: np.ndarray) -> np.ndarray:
        """Weights: the strongest stream first, each turned to bring its largest gain nearest 1."""
        gains = gains[np.argsort(-np.linalg.norm(gains, axis=1), kind="stable")]
        largest = gains[np.arange(len(gains)), np.abs(gains).argmax(1)]
        turns = self.shape.turns[np.outer(largest, self.shape.turns).real.argmax(1)]
        return np.ascontiguousarray(gains * turns[:, None]).view(float)


def excess(fit: Fit) -> float:
    """The residuals' largest variance in any direction, over the most that noise would show."""
    mixture = fit.state.mixture
    deviations = np.sqrt(mixture.noise.levels + mixture.family.least_variance)
    left = as_complex(np.nan_to_num(_residuals(fit)) / deviations)
    rows, samples = max(len(left), 1), left.shape[1]
    largest = np.linalg.eigvalsh(left.conj().T @ left)[-1] / (2 * rows)
    return float(largest / (noise_edge(samples, rows) + BEYOND_CHANCE / rows**0.5))


def _residuals(fit: Fit) -> np.ndarray:
    labels = fit.state.labels
    left = fit.em.rows.cells.values - fit.state.mixture.centres(labels)
    return np.asarray(left if labels.outlier.all() else left[~labels.outlier])


def _filled(rows: Sample) -> np.ndarray:
    """Complex values for starts. Gaps are 0, and so are rows far louder than the usual one."""
    y = np.nan_to_num(as_complex(rows.cells.values))
    lengths = np.linalg.norm(y, axis=1)
    return np.asarray(y * (lengths <= BEYOND_CHANCE * np.median(lengths[lengths > 0]))[:, None])


def _rank(y: np.ndarray) -> int:
    """The number of signals in white noise, by description length (Wax and Kailath, 1985)."""
    n, samples = len(y), min(y.shape[1], len(y) // 2 + 1)
    rising = np.linalg.eigvalsh(y.conj().T @ y)[-samples:]
    rising, noisy = rising.clip(SINGLE_ROUNDING**2 * rising[-1] + TINY), np.arange(1, samples + 1)
    unevenness = noisy * np.log(rising.cumsum() / noisy) - np.log(rising).cumsum()
    lengths = n * unevenness + (samples**2 - noisy**2) * np.log(n) / 2
    return max(int(samples - noisy[lengths.argmin()]), 1)


def _independent(
    y: np.ndarray, m: int, shape: Constellation, rng: np.random.Generator
) -> np.ndarray:
    """(m, M): gains by whitening, the fixed point of the kurtosis, and the best turn of each."""
    y, letters = y - y.mean(0), shape.letters
    variances, axes = np.linalg.eigh(y.conj().T @ y / len(y))
    deviations = np.sqrt(variances[-m:].clip(SINGLE_ROUNDING**2 * variances[-1] + TINY))
    white = y @ (axes[:, -m:] / deviations)
    improper = white.conj().T @ white.conj() / len(y)  # 0 but for letters such as ±1
    basis = np.linalg.qr(rng.normal(size=(m, 2 * m)).view(complex))[0]
    for _ in range(_ICA_STEPS):
        z = white @ basis
        slope = white.conj().T @ (z * (z * z.conj()).real) / len(y) - 2 * basis
        left, _, right = np.linalg.svd(slope - improper @ basis.conj() * (z * z).mean(0))
        before, basis = basis, left @ right
        if np.abs((before.conj() * basis).sum(0)).min() > 1 - _SETTLED:
            break
    angles = np.arange(max(_ANGLES // len(shape.turns), 1)) / _ANGLES
    factors = letters.std() * np.exp(2j * np.pi * angles)
    best = []
    for z in (white[:: len(y) // _TURNED_ROWS + 1] @ basis).T:
        turned = np.outer(factors, z) + letters.mean()
        best.append(factors[np.abs(turned - letters[shape.nearest(turned)]).sum(1).argmin()])
    return np.asarray((axes[:, -m:] * deviations @ basis).conj().T / np.array(best)[:, None])
