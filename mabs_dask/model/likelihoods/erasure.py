"""Callers that report no alternative reads where there were few.

A cell with a share y of alternative reads is reported as 0 with a probability E(y) that falls from
1 to 0 around a threshold. A 0 then has the probability Σ P(y)·E(y). With E linear between nodes,
that is a fixed table of beta-binomial probabilities times E at the nodes.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

# The nodes. Centres and shares are even in their square roots, as is the noise of a small count.
CENTRES = np.linspace(0, 1, 64) ** 2
DEPTHS = np.unique(np.geomspace(1, 1024, 27).round()).astype(int)
OVERDISPERSIONS = np.array([1e-6, 0.001, 0.003, 0.008, 0.02, 0.05, 0.12, 0.3, 0.6])
SHARES = np.linspace(0, 0.6, 48) ** 2
ZERO_NODES = (len(OVERDISPERSIONS), len(DEPTHS), len(CENTRES))
# The matrices that take slopes along the nodes.
_BY_CENTRE = np.asarray(np.gradient(np.eye(len(CENTRES)), CENTRES, axis=0))
_BY_SPREAD = np.asarray(np.gradient(np.eye(len(OVERDISPERSIONS)), OVERDISPERSIONS, axis=0))

# From deep panels of viruses to a diploid caller on poor reads.
_THRESHOLDS = np.geomspace(0.004, 0.2, 30)
# The width over the threshold: from the spacing of the nodes, to hardly a threshold at all.
_SHARPEST, _USUAL, _SOFTEST = 0.03, 0.12, 0.4
# Erasure that explains fewer nats is dropped at once. A fit must gain more than this to keep it.
_EARNING_GAIN = 4.0
_HALVINGS = 4
# The least probability that is told from 0; float32 ends soon after.
_IMPOSSIBLE = 1e-30
# The curve's tails are cut off at these log odds, so that a stray count is never impossible.
_MOST_ODDS, _LEAST_ODDS = 12.0, -60.0


@cache
def _masses() -> np.ndarray:
    """(zero nodes, shares): the probability of each share, with that of no read at all first."""
    masses = np.zeros((*ZERO_NODES, 1 + len(SHARES)))
    size = (1 / OVERDISPERSIONS - 1)[:, None, None]
    centres = CENTRES.clip(CENTRES[1] / len(CENTRES), 1 - CENTRES[1])[:, None]
    alpha, beta = size * centres, size * (1 - centres)
    for place, depth in enumerate(DEPTHS):
        reads = np.arange(depth)
        none = np.log((beta + reads) / (size + reads)).sum(2, keepdims=True)
        a = reads[: int(SHARES[-1] * depth)]
        ratios = (depth - a) * (alpha + a) / ((a + 1) * (beta + depth - a - 1))
        hats = np.array([np.interp((a + 1) / depth, SHARES, hat) for hat in np.eye(len(SHARES))])
        masses[:, place, :, :1] = np.exp(none)
        masses[:, place, :, 1:] = np.exp(none + np.log(ratios).cumsum(2)) @ hats.T
    return np.where(masses > _IMPOSSIBLE, masses, 0).reshape(-1, 1 + len(SHARES))


def _zero(curves: np.ndarray, masses: np.ndarray) -> np.ndarray:
    """The probability of a 0 at each node of `masses`, under one curve or each of several."""
    zero: np.ndarray = curves @ masses[:, 1:].T + (masses[:, 0] + _IMPOSSIBLE)
    return zero


@dataclass(frozen=True)
class Erasure:
    """With a threshold of 0 nothing is erased, and the next update looks for one."""

    threshold: float = 0.0  # the share of reads at which half of all cells are erased
    softness: float = _USUAL  # the curve's width over the threshold

    def _odds(self) -> np.ndarray:
        if not self.threshold:
            return np.full(len(SHARES), _LEAST_ODDS)
        return (1 - SHARES / self.threshold) / self.softness

    @cached_property
    def curve(self) -> np.ndarray:
        """E at `SHARES`. Beyond them it is 0."""
        return 1 / (1 + np.exp(-self._odds().clip(_LEAST_ODDS, _MOST_ODDS)))

    @cached_property
    def zeros(self) -> np.ndarray:
        """(*ZERO_NODES, 4), float32: the log probability of a 0; its slope and the negative of its
        curvature in the centre; and its slope in the overdispersion."""
        value = np.log(_zero(self.curve, _masses())).reshape(-1, len(CENTRES))
        slope = value @ _BY_CENTRE.T
        wider = _BY_SPREAD @ value.reshape(len(OVERDISPERSIONS), -1)
        parts = value, slope, np.maximum(-slope @ _BY_CENTRE.T, 0), wider
        return np.stack([x.reshape(ZERO_NODES) for x in parts], -1, dtype=np.float32)

    def updated(self, zeros: np.ndarray, survivors: np.ndarray) -> "Erasure | None":
        """From the cells with and without alternative reads at each node; None if it earns
        nothing."""
        occupied = np.flatnonzero(zeros.ravel() > 0)
        zeros, masses = zeros.ravel()[occupied], _masses()[occupied]
        survivors = survivors.clip(0)
        if self.threshold:
            leads = [self, *self._steps(masses, zeros, survivors)]
        else:
            leads = [Erasure(threshold) for threshold in _THRESHOLDS.tolist()]
        curves = np.array([x.curve for x in (*leads, Erasure())])
        *scores, plain = np.log(_zero(curves, masses)) @ zeros + np.log1p(-curves) @ survivors
        # A new curve may earn only once the weights have followed it.
        earns = max(scores) > plain + _EARNING_GAIN * bool(self.threshold)
        return leads[np.argmax(scores)] if earns else None

    def _steps(
        self, masses: np.ndarray, zeros: np.ndarray, survivors: np.ndarray
    ) -> list["Erasure"]:
        """A step of Fisher scoring in the logarithms of both numbers, and shorter ones."""
        odds, curve = self._odds(), self.curve
        slopes = np.column_stack([1 / self.softness - odds, -odds])
        of_zeros = masses[:, 1:] @ (slopes * (curve * (1 - curve))[:, None])
        scores = np.concatenate(
            [of_zeros / _zero(curve, masses)[:, None], -slopes * curve[:, None]]
        )
        cells = np.append(zeros, survivors)
        step = np.linalg.solve(scores.T * cells @ scores + np.eye(2), cells @ scores).clip(-1, 1)
        return [
            Erasure(
                float(np.clip(self.threshold * factors[0], _THRESHOLDS[0], _THRESHOLDS[-1])),
                float(np.clip(self.softness * factors[1], _SHARPEST, _SOFTEST)),
            )
            for factors in np.exp(step / 2.0 ** np.arange(_HALVINGS)[:, None])
        ]

    def erase(self, alt: np.ndarray, depth: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        chance = np.interp(alt / np.maximum(depth, 1), SHARES, self.curve, right=0)
        return np.where(rng.random(alt.shape) < chance, 0, alt)
