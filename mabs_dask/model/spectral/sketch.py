"""What the first pass is told, what it gathers, and the SVD and sample that follow."""

from dataclasses import dataclass, replace

import numpy as np

from mabs_dask.model.cells import Sample
from mabs_dask.model.numbers import LARGEST_VALUE, ROUNDING, TINY
from mabs_dask.model.spectral.kmeans import kmeans, squared_distances
from mabs_dask.model.spectral.subspace import WIDEST_EXACT, leading_directions
from mabs_dask.model.sums import Sums

# Columns of the sketch: the first rows' leading directions, and random ones for what those miss.
_GUIDED, _RANDOM = 24, 24
# Typical rows, from a quick clustering of the first ones.
_ANCHORS, _ANCHOR_ROWS = 16, 1024
# A row is unusual beyond a multiple of the squared distance that nearly all first rows are within.
# Noiseless rows have no such distance, and get a share of their squared length.
_BEYOND, _NEARLY_ALL, _LEAST_REACH = 1.3, 0.995, 1e-4
# Unusual rows add at most one row to this many of the sample.
_COMMON_TO_RARE = 32
# Eigenvalues below this share of the largest are the rounding of float32 products.
_SOUND = 1e-7


@dataclass(frozen=True)
class Pilot:
    """Guidance from the first rows. A misleading pilot costs efficiency, never correctness."""

    mean: np.ndarray  # (M,): taken off before products, to spare float32's digits
    probe: np.ndarray | None  # (M, l): the test matrix of the randomized SVD; None for all of YᵀY
    anchors: np.ndarray  # (16, M): typical rows, less the mean
    anchor_norms: np.ndarray
    reach: float  # a row further than this from every anchor is unusual
    share: float  # of all rows, drawn uniformly
    most_rare: int  # unusual rows drawn beyond that
    salt: int


def make_pilot(head: np.ndarray, n: int, sample_rows: int, seed: int) -> Pilot:
    """`head` is the first rows of an n-row matrix."""
    rng = np.random.default_rng([seed, 0])
    seen = np.abs(head) < LARGEST_VALUE
    mean = np.where(seen, head, 0).sum(0, np.float64) / np.maximum(seen.sum(0), 1)
    centred = np.where(seen, head - mean, 0)
    samples = head.shape[1]
    probe = None
    if samples > WIDEST_EXACT:
        # Directions that already lead in the pilot do the work of a power iteration.
        guided = leading_directions(centred, _GUIDED, rng).T
        columns = [mean[:, None], guided, rng.standard_normal((samples, _RANDOM))]
        probe = np.linalg.qr(np.hstack(columns))[0].astype(np.float32)
    anchors, reach = np.zeros((1, samples)), np.inf
    if n > sample_rows:
        anchors = kmeans(centred[:_ANCHOR_ROWS], min(_ANCHORS, len(head)), rng, steps=2)[0]
        distances = squared_distances(centred, anchors).min(1)
        reach = _BEYOND * np.quantile(distances, _NEARLY_ALL)
        reach += _LEAST_REACH * (centred**2).sum(1).mean()
    return Pilot(
        mean=mean.astype(np.float32),
        probe=probe,
        anchors=anchors.astype(np.float32),
        anchor_norms=(anchors**2).sum(1).astype(np.float32),
        reach=float(reach),
        share=min(sample_rows / n, 1.0),
        most_rare=sample_rows // _COMMON_TO_RARE,
        salt=int(rng.integers(2**62)),
    )


@dataclass(frozen=True)
class Drawn:
    """Rows drawn so far. Their `priority` is a uniform key, and `weight` marks the unusual."""

    common: Sample  # every row whose key is below the pilot's share
    rare: Sample  # of the other unusual rows, the `most_rare + 1` with the lowest keys
    most_rare: int

    def __add__(self, other: "Drawn") -> "Drawn":
        rare = (self.rare + other.rare).first(self.most_rare + 1)
        return Drawn(self.common + other.common, rare, self.most_rare)

    def sample(self, share: float) -> Sample:
        """Weigh each row by one over its chance of being drawn."""
        full = len(self.rare.rows) > self.most_rare
        rare_share = self.rare.priority.max() if full else 1.0
        rows = self.common + self.rare.take(self.rare.priority < rare_share)
        chance = np.where(rows.weight, rare_share, share)
        rows = replace(
            rows, weight=(1 / chance).astype(np.float32), priority=rows.priority / chance
        )
        return rows.take(np.argsort(rows.rows))


@dataclass(frozen=True)
class Sketch(Sums):
    """Sums over C, which is Y less the pilot's mean, with 0 where unobserved."""

    products: np.ndarray  # CᵀC, or CᵀC times the probe
    cells: np.ndarray  # (M,): observed cells
    totals: np.ndarray  # (M,): ΣC
    squares: np.ndarray  # (M,): ΣC²
    pairs: float  # ordered pairs of observed cells within rows
    drawn: Drawn


@dataclass(frozen=True)
class Survey:
    """What one pass tells of the whole matrix."""

    sample: Sample
    singular_values: np.ndarray  # falling; the leading ones only where M is large
    directions: np.ndarray  # (len(singular_values), M)
    sum_of_squares: float  # of Y, as if it had no gaps
    cells: np.ndarray  # (M,): observed cells
    means: np.ndarray  # (M,)
    variances: np.ndarray  # (M,)
    counted_as: np.ndarray | None = None  # as in `Family`


def survey(sketch: Sketch, pilot: Pilot, n: int) -> Survey:
    """The SVD of Y, estimated without bias from the observed cells where some are not."""
    cells, total, squares = sketch.cells, sketch.totals, sketch.squares
    seen = np.maximum(cells, 1) / n
    drift = total / (n * seen)
    means, variances = pilot.mean + drift, np.maximum(squares / (n * seen) - drift**2, 0)

    # Two samples are seen together in about seen[j]·seen[k] of the rows, more if whole rows are
    # missing. Dividing by that turns the probe Ω into diag(seen)·Ω.
    expected = n * (seen.sum() ** 2 - (seen**2).sum())
    together = max(sketch.pairs / expected, ROUNDING) if len(seen) > 1 else 1.0
    given = np.eye(len(seen)) if pilot.probe is None else pilot.probe.astype(np.float64)
    probe = seen[:, None] * given
    image = (sketch.products - squares[:, None] * given) / (together * seen[:, None])
    image += (squares / seen)[:, None] * probe
    image += n * (np.outer(means, means @ probe) - np.outer(drift, drift @ probe))

    if pilot.probe is None:
        gram = image / seen
        values, axes = np.linalg.eigh((gram + gram.T) / 2)
        singular_values, directions = np.sqrt(np.maximum(values[::-1], 0)), axes.T[::-1]
    else:  # the Nyström approximation of YᵀY, from its product with the probe
        core = probe.T @ image
        values, axes = np.linalg.eigh((core + core.T) / 2)
        sound = values > _SOUND * values[-1]
        root = image @ axes * np.where(sound, np.maximum(values, TINY) ** -0.5, 0)
        _, singular_values, directions = np.linalg.svd(root.T, full_matrices=False)
        singular_values, directions = singular_values[:_GUIDED], directions[:_GUIDED]
    return Survey(
        sample=sketch.drawn.sample(pilot.share),
        singular_values=singular_values[:n],
        directions=directions[:n],
        sum_of_squares=float(n * (means**2 + variances).sum()),
        cells=cells,
        means=means,
        variances=variances,
    )
