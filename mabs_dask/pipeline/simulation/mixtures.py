"""Simulated mixtures in which any pattern may occur."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mabs_dask.errors import InputError
from mabs_dask.model.cells import Cells
from mabs_dask.passes.label import Rows, storable
from mabs_dask.pipeline.settings import require_patterns
from mabs_dask.pipeline.simulation.noise import Noise


@dataclass(frozen=True)
class FreeMixture:
    """Called with a block's place and length, it draws that block's rows."""

    letters: np.ndarray
    weights: np.ndarray  # (components, samples)
    noise: Noise
    seed: int

    def __call__(self, start: int, frame: Cells) -> Rows:
        rng = np.random.default_rng([self.seed, 1, start])
        sources = rng.choice(self.letters, (len(frame), len(self.weights)))
        means = sources.astype(np.float32) @ self.weights.astype(np.float32)
        return {"true_sources": sources} | self.noise.observe(rng, means)

    def variables(self) -> dict[str, tuple[Any, ...]]:
        return {"true_weights": (("components", "samples"), self.weights)}


def draw_mixture(
    m: int, samples: int, letters: np.ndarray, constraint: str, noise: Noise, seed: int
) -> FreeMixture:
    require_patterns(letters, m)
    if noise.mean_depth and (constraint == "none" or letters[0] < 0 or letters[-1] > 1):
        raise InputError("read counts need an alphabet between 0 and 1, and a constraint")
    rng = np.random.default_rng(seed)
    if constraint == "none":
        weights = rng.standard_normal((m, samples))
    else:
        weights = rng.dirichlet(np.ones(m + (constraint == "subsimplex")), samples).T[:m]
    return FreeMixture(storable(letters), weights[np.argsort(-weights.mean(1))], noise, seed)
