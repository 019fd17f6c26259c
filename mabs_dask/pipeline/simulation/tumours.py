"""Simulated tumours: clones in a tree, or clusters in none, with purity and copy numbers."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mabs_dask.errors import InputError
from mabs_dask.model.cells import Cells
from mabs_dask.passes.label import Rows, storable
from mabs_dask.pipeline.simulation.noise import Noise, within

_PURITIES = (0.5, 0.95)
# Of the Dirichlet. Under 1, a few clones hold most of each sample, as in real regions.
_EVENNESS = 0.5
# The first rows go to the clones in turn, so that none has fewer variants than this.
_LEAST_VARIANTS = 3
# Major and minor copies, and their chances: gains, copy-neutral loss of heterozygosity, a loss.
_ALTERED = np.array([(2, 1), (2, 2), (3, 1), (2, 0), (1, 0)], np.float32)
_ALTERED_CHANCES = (0.35, 0.2, 0.1, 0.25, 0.1)


@dataclass(frozen=True)
class Tumour:
    """Called with a block's place and length, it draws that block's rows."""

    letters: np.ndarray  # 0, and a variant's value in a cell that has it
    parent: np.ndarray | None  # (clones,); None for clusters
    carriers: np.ndarray  # (clones, clones): which components have each clone's variants
    weights: np.ndarray  # (clones, samples)
    purity: np.ndarray  # (samples,)
    chances: np.ndarray  # (clones,): that a variant arose in each
    aneuploidy: float
    noise: Noise
    seed: int

    @property
    def prevalence(self) -> np.ndarray:
        return self.carriers @ self.weights

    def __call__(self, start: int, frame: Cells) -> Rows:
        rng = np.random.default_rng([self.seed, 1, start])
        m = len(self.weights)
        clone = rng.choice(m, len(frame), p=self.chances).astype(np.int16)
        first = np.arange(start, min(start + len(frame), _LEAST_VARIANTS * m))
        clone[: len(first)] = first % m
        rows = {"true_sources": (self.letters[-1] * self.carriers)[clone], "true_clone": clone}
        means = self.prevalence.astype(np.float32)[clone]
        if not self.aneuploidy:
            return rows | self.noise.observe(rng, means * np.float32(self.letters[-1]))
        rows |= self._copies(rng, clone)
        total = rows["major_cn"] + rows["minor_cn"]
        means *= rows["true_multiplicity"][:, None]
        means /= 2 + np.outer(total - 2, self.purity.astype(np.float32))
        return rows | self.noise.observe(rng, means)

    def _copies(self, rng: np.random.Generator, clone: np.ndarray) -> Rows:
        n = len(clone)
        altered = rng.choice(_ALTERED, n, p=_ALTERED_CHANCES)
        major, minor = np.where(rng.random(n) < self.aneuploidy, altered.T, np.float32(1))
        # Half of the first clone's variants came before the gain, and are on every gained copy.
        early = (clone == 0) & (rng.random(n) < 0.5)
        multiplicity = np.where(early, major, 1).astype(np.int8)
        return {"major_cn": major, "minor_cn": minor, "true_multiplicity": multiplicity}

    def variables(self) -> dict[str, tuple[Any, ...]]:
        dims = ("components", "samples")
        tree = {} if self.parent is None else {"true_parent": ("components", self.parent)}
        return tree | {
            "purity": ("samples", self.purity),
            "true_weights": (dims, self.weights),
            "true_prevalence": (dims, self.prevalence),
            "true_ccf": (dims, self.prevalence / self.purity),
        }


def draw_tumour(
    m: int,
    samples: int,
    letters: np.ndarray,
    noise: Noise,
    seed: int,
    *,
    tree: bool,
    purity: Any,
    aneuploidy: float,
) -> Tumour:
    aneuploidy = within("aneuploidy", aneuploidy, 0, 1)
    if len(letters) != 2 or letters[0] != 0 or letters[1] > 1:
        raise InputError("a tumour's alphabet is 0 and one fraction, such as 'heterozygous'")
    if aneuploidy and letters[1] != 0.5:
        raise InputError("aneuploidy needs the alphabet 'heterozygous': normal cells are diploid")
    rng = np.random.default_rng(seed)
    purities = _purities(purity, rng.uniform(*_PURITIES, samples))
    # The trunk has the most variants, as in most tumours.
    chances = rng.dirichlet(np.r_[3 * np.sqrt(m), np.full(m - 1, 3.0)])
    parent, carriers = None, np.eye(m, dtype=bool)
    if tree:
        parent = np.full(m, -1, np.int16)
        for child in range(1, m):
            # Half of the clones continue the newest line, so that chains are common.
            parent[child] = child - 1 if rng.random() < 0.5 else rng.integers(child)
            carriers[:, child] |= carriers[:, parent[child]]
        shares = rng.dirichlet(np.full(m, _EVENNESS), samples).T
    else:
        shares = np.r_[np.ones((1, samples)), rng.random((m - 1, samples))]
    weights = shares * purities
    return Tumour(
        storable(letters), parent, carriers, weights, purities, chances, aneuploidy, noise, seed
    )


def _purities(purity: Any, drawn: np.ndarray) -> np.ndarray:
    if purity is None:
        return drawn
    given = [within("purity", x, 0.001, 1) for x in np.ravel(np.array(purity, object))]
    if len(given) not in (1, len(drawn)):
        raise InputError(f"give one purity, or one for each of {len(drawn)} samples")
    return np.resize(given, len(drawn))
