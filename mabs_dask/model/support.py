"""The weights that one step may change, where there are too many for a Gram matrix of them all.

A sample of a cohort holds few of its strains. A step moves those, and the few others that the last
step found most promising. Every slope is still summed, so any weight can join.
"""

from dataclasses import dataclass
from math import isqrt

import numpy as np

# Up to this many components, a Gram matrix of all costs little more than the rest of a step.
_FEW = 24
# The Gram matrices of one step have at most this many entries, unless the components are few.
_MOST_ENTRIES = 2**22
# Weights that may leave 0 in one step, in each sample.
_ENTERING = 5


@dataclass(frozen=True)
class Support:
    components: np.ndarray  # (M, s): distinct in each line
    sizes: np.ndarray  # (M,): how many of a line are meant

    def __add__(self, other: "Support") -> "Support":
        return self  # sums are added only where they share it

    @property
    def meant(self) -> np.ndarray:
        """(s, M)"""
        return np.arange(self.components.shape[1])[:, None] < self.sizes

    def gathered(self, values: np.ndarray) -> np.ndarray:
        """(s, M) from (m, M), with 0 in the places that are not meant."""
        return np.where(self.meant, np.take_along_axis(values, self.components.T, 0), 0.0)

    def scattered(self, values: np.ndarray, others: np.ndarray) -> np.ndarray:
        """`others` (m, M), with `values` (s, M) in the places that are meant."""
        places, whole = self.components.T, others.copy()
        merged = np.where(self.meant, values, np.take_along_axis(others, places, 0))
        np.put_along_axis(whole, places, merged, 0)
        return whole

    @staticmethod
    def full(m: int, samples: int) -> "Support":
        return Support(np.tile(np.arange(m), (samples, 1)), np.full(samples, m))


def choose_support(
    weights: np.ndarray, promise: np.ndarray | None, constraint: str
) -> Support | None:
    """None stands for all weights. `promise` is each one's slope within the constraint."""
    m, samples = weights.shape
    widest = max(isqrt(_MOST_ENTRIES // samples), _FEW)
    if m <= (widest if constraint == "none" else _FEW):
        return None
    promise = np.zeros_like(weights) if promise is None else promise
    held = (weights != 0) | (constraint == "none")
    rising = ~held & (promise > 0)
    # Weights that are not 0 come first. Where they do not all fit, the steepest do.
    crowded = held.sum(0) + _ENTERING > widest
    steepness = np.abs(promise) / (np.abs(promise).max(0) + 1)
    rank = np.where(held | rising, 1 + steepness + (held & ~crowded), 0)
    if constraint != "none":  # the largest is what the others trade with
        rank[weights.argmax(0), np.arange(samples)] = np.inf
    sizes = np.clip(held.sum(0) + np.minimum(rising.sum(0), _ENTERING), 1, widest)
    order = np.argsort(-rank.T, axis=1, kind="stable")[:, : sizes.max()]
    return Support(np.ascontiguousarray(order), sizes)
