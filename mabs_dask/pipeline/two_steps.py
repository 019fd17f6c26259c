"""The paper's estimator: spectral seeding and Lloyd's clustering, then CombiMin."""

from collections.abc import Callable
from functools import partial

import numpy as np

from mabs_dask.errors import InputError
from mabs_dask.kernels.nearest import ClusterSums, block_clusters
from mabs_dask.kernels.step import sample_step
from mabs_dask.model.combimin import combimin
from mabs_dask.model.kmeans import kmeans
from mabs_dask.model.mixture import Family, Mixture, Sample, first_mixture
from mabs_dask.model.sketch import Survey
from mabs_dask.model.subspace import find_subspace
from mabs_dask.passes.cluster import lloyd_pass
from mabs_dask.pipeline.run import Run
from mabs_dask.pipeline.searching import Found, family_of, proposed_components

_MOST_STEPS = 50


def two_steps(run: Run, survey: Survey) -> Found:
    settings, sample = run.settings, survey.sample
    m = settings.n_components or proposed_components(run, survey)
    settings.require_rows(run.n, m)
    family = family_of(run, survey, hard=True)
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

    if len(sample.rows) < run.n:
        centres, converged = _lloyd(whole, centres, family, run.n)
    return Found(_unmix(centres, sample, family, m), converged, {}, passes=len(stages))


def refit(family: Family, m: int, seed: int, sample: Sample) -> Mixture:
    """Both steps on a sample alone, for the bootstrap."""
    return _unmix(_cluster_sample(sample, family, m, seed, None)[0], sample, family, m)


def _cluster_sample(
    sample: Sample, family: Family, m: int, seed: int, directions: np.ndarray | None
) -> tuple[np.ndarray, bool]:
    count, rng = len(family.alphabet) ** m, np.random.default_rng([seed, m])
    few = sample.thinned(max(4000, 8 * count))
    if directions is None:  # gaps must be filled before rows can be projected
        view = find_subspace(few, family, m, rng)
        points, directions, origin = view.points, view.basis, view.origin
    else:
        points, origin = few.y @ directions.T, np.zeros(directions.shape[1])
    seeds, sizes = kmeans(points, count, rng, restarts=int(np.clip(640 // count, 1, 10)))
    if not sizes.all():
        raise InputError(
            f"combimin cannot fit {m} components: it needs all {count} patterns to occur, and the "
            f"data has only {np.count_nonzero(sizes)} distinct rows; use method em or lloyd"
        )
    step = partial(block_clusters, sample.y, sample.depth, complete=family.complete)
    return _lloyd(step, origin + seeds @ directions, family, len(sample.rows))


def _lloyd(
    step: Callable[[np.ndarray], ClusterSums], centres: np.ndarray, family: Family, rows: int
) -> tuple[np.ndarray, bool]:
    """Step until the centres move less than the error that any mean of these rows has."""
    tolerance = 0.5 * np.sqrt(family.spread / rows)
    for _ in range(_MOST_STEPS):
        clusters = step(centres)
        means = clusters.sums / np.maximum(clusters.counts, 1e-300)
        previous, centres = centres, np.where(clusters.counts > 0, means, centres)
        if np.sqrt(((centres - previous) ** 2).mean()) <= tolerance:
            return centres, True
    return centres, False


def _unmix(centres: np.ndarray, sample: Sample, family: Family, m: int) -> Mixture:
    """CombiMin's weights, left as they are, with the noise level that they leave."""
    weights, bias = combimin(centres, family.alphabet, m, family.constraint, family.with_bias)
    mixture = first_mixture(family, weights, bias, family.spread)
    for _ in range(3):
        squares, _, cells = sample_step(sample, mixture)[0].scale_sums.sum(1)
        mixture = mixture.restarted(weights, max(squares / cells, 1e-6))
    return mixture.ordered()
