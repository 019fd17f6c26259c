"""Simulated mixtures in which any pattern may occur."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mabs_dask.errors import InputError
from mabs_dask.model.cells import Cells
from mabs_dask.passes.label import Rows, storable
from mabs_dask.pipeline.settings import whole_number
from mabs_dask.pipeline.simulation.noise import Noise
from mabs_dask.variables import MAX_COMPONENTS

# Among more components than this, even shares would be too small to see.
_MOST_IN_EVERY_SAMPLE = 16
# In a cohort a sample has one strain, and this many others on average.
_OTHERS_IN_A_SAMPLE = 2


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
    whole_number("n_components", m, 1, MAX_COMPONENTS)
    if noise.mean_depth and (constraint == "none" or letters[0] < 0 or letters[-1] > 1):
        raise InputError("read counts need an alphabet between 0 and 1, and a constraint")
    rng = np.random.default_rng(seed)
    if constraint == "none":
        weights = rng.standard_normal((m, samples))
    elif m > _MOST_IN_EVERY_SAMPLE:
        weights = _cohort(rng, m, samples, constraint)
    else:
        weights = rng.dirichlet(np.ones(m + (constraint == "subsimplex")), samples).T[:m]
    return FreeMixture(storable(letters), weights[np.argsort(-weights.mean(1))], noise, seed)


def _cohort(rng: np.random.Generator, m: int, samples: int, constraint: str) -> np.ndarray:
    """Weights that are uniform over each sample's few components. Every component occurs."""
    present = rng.random((m, samples)) < _OTHERS_IN_A_SAMPLE / m
    turns = np.arange(max(m, samples))
    present[turns % m, turns % samples] = True
    sizes = rng.exponential(size=(m, samples)) * present
    background = rng.exponential(size=samples) * (constraint == "subsimplex")
    weights: np.ndarray = sizes / (sizes.sum(axis=0) + background)
    return weights
