"""The paper's estimator: spectral seeding and Lloyd's clustering, then CombiMin."""

from collections.abc import Callable
from functools import partial

import numpy as np

from mabs_dask.em.e_step import sample_step
from mabs_dask.errors import InputError
from mabs_dask.kernels.nearest import ClusterSums, block_clusters
from mabs_dask.model.cells import Sample
from mabs_dask.model.likelihoods.gaussian import Gaussian
from mabs_dask.model.mixture import Family, Mixture
from mabs_dask.model.numbers import SINGLE_ROUNDING, TINY
from mabs_dask.model.spectral.combimin import combimin
from mabs_dask.model.spectral.kmeans import kmeans
from mabs_dask.model.spectral.sketch import Survey
from mabs_dask.model.spectral.subspace import find_subspace
from mabs_dask.passes.cluster import lloyd_pass
from mabs_dask.pipeline.run import Run
from mabs_dask.pipeline.searching import Found, blank_mixture
from mabs_dask.search.starts import proposed_components
from mabs_dask.variables import MAX_COMPONENTS

# Lloyd's steps settle in a few where the clusters are clear, and never where they are not.
_MOST_STEPS = 50
# Seeding sees this many rows, or this many for each centre.
_SEED_ROWS, _ROWS_A_CENTRE = 4000, 8
# It starts anew until it has placed about this many centres in all, and at most this often.
_SEEDED_CENTRES, _MOST_RESTARTS = 640, 10
# Each step can lower the noise by float32's digits, and this many reach noiseless data.
_NOISE_STEPS = 3


def two_steps(run: Run, survey: Survey) -> Found:
    settings, sample = run.settings, survey.sample
    blank = blank_mixture(run, survey, hard=True)
    family = blank.family
    m = settings.n_components or proposed_components(sample, family, MAX_COMPONENTS)
    settings.require_rows(run.n, m)
    run.blocks.progress("search", 0, 1)
    directions = survey.directions[: m + settings.bias] if family.complete else None
    centres, converged = run.stage(
        "seeding", _cluster_sample, sample, family, m, settings.seed, directions
    )
    run.blocks.progress("search", 1, 1)

    stages: list[str] = []

    def whole(centres: np.ndarray) -> ClusterSums:
        stages.append(f"cluster {len(stages) + 1}")
        return run.stage(stages[-1], lloyd_pass, run.blocks, stages[-1], centres, family.complete)

    if len(sample) < run.n:
        centres, converged = _lloyd(whole, centres, family, run.n)
    return Found(_unmix(centres, sample, blank, m), converged, passes=len(stages))


def refit(blank: Mixture, m: int, seed: int, sample: Sample) -> Mixture:
    """Both steps on a sample alone, for the bootstrap."""
    return _unmix(_cluster_sample(sample, blank.family, m, seed, None)[0], sample, blank, m)


def _cluster_sample(
    sample: Sample, family: Family, m: int, seed: int, directions: np.ndarray | None
) -> tuple[np.ndarray, bool]:
    count, rng = len(family.alphabet) ** m, np.random.default_rng([seed, m])
    few = sample.thinned(max(_SEED_ROWS, _ROWS_A_CENTRE * count))
    if directions is None:  # gaps must be filled before rows can be projected
        view = find_subspace(few, family, m, rng)
        points, directions, origin = view.points, view.basis, view.origin
    else:
        points, origin = few.cells.y @ directions.T, np.zeros(directions.shape[1])
    restarts = int(np.clip(_SEEDED_CENTRES // count, 1, _MOST_RESTARTS))
    seeds, sizes = kmeans(points, count, rng, restarts)
    if not sizes.all():
        raise InputError(
            f"combimin cannot fit {m} components: it needs all {count} patterns to occur, and the "
            f"data has only {np.count_nonzero(sizes)} distinct rows; use method em or lloyd"
        )
    step = partial(block_clusters, sample.cells, complete=family.complete)
    return _lloyd(step, origin + seeds @ directions, family, len(sample))


def _lloyd(
    step: Callable[[np.ndarray], ClusterSums], centres: np.ndarray, family: Family, rows: int
) -> tuple[np.ndarray, bool]:
    """Step until the centres move less than the error that any mean of these rows has."""
    tolerance = 0.5 * np.sqrt(family.spread / rows)
    for _ in range(_MOST_STEPS):
        clusters = step(centres)
        means = clusters.sums / np.maximum(clusters.counts, TINY)
        previous, centres = centres, np.where(clusters.counts > 0, means, centres)
        if np.sqrt(((centres - previous) ** 2).mean()) <= tolerance:
            return centres, True
    return centres, False


def _unmix(centres: np.ndarray, sample: Sample, blank: Mixture, m: int) -> Mixture:
    """CombiMin's weights, left as they are, with the noise level that they leave."""
    family = blank.family
    weights, bias = combimin(centres, family.alphabet, m, family.constraint, family.with_bias)
    mixture = blank.started(weights, bias, family.spread)
    for _ in range(_NOISE_STEPS):
        assert isinstance(mixture.noise, Gaussian)  # as in all least squares
        excess = mixture.noise.excess(sample_step(sample, mixture)[0])
        mixture = mixture.restarted(weights, max(excess, SINGLE_ROUNDING))
    return mixture.ordered()
