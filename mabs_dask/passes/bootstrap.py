"""Bootstrap replicates as parallel tasks. They need the bounded sample, and no read of the data."""

import operator
from collections.abc import Callable
from functools import reduce

import numpy as np
from dask import delayed

from mabs_dask.em.bootstrap import MOST_ROWS, Replicates, Spread, replicate, summarise
from mabs_dask.em.e_step import sample_step
from mabs_dask.model.cells import Sample
from mabs_dask.model.mixture import Mixture
from mabs_dask.passes.blocks import Blocks, ticked

# Enough to spread over a cluster and to show progress.
_MOST_TASKS = 50


def bootstrap_pass(
    blocks: Blocks,
    sample: Sample,
    mixture: Mixture,
    count: int,
    seed: int,
    refit: Callable[[Sample], Mixture] | None,
) -> Spread:
    n = blocks.y.shape[0]
    sample = sample.thinned(MOST_ROWS)
    # One key holds what all tasks share. It is opaque, so that Dask does not search it for tasks.
    shared = delayed(_Job(sample, mixture, n, seed, refit), traverse=False, pure=False)
    batches = np.array_split(np.arange(count), min(count, _MOST_TASKS))
    with blocks.ticking("bootstrap", len(batches)) as tick:
        parts = [delayed(ticked)(tick, shared, batch.tolist()) for batch in batches]
        replicates = blocks.compute("bootstrap", delayed(reduce)(operator.add, parts))
    kinds = mixture.patterns.kinds(sample_step(sample, mixture)[1])
    return summarise(replicates, kinds, len(sample) == n)


class _Job:
    def __init__(
        self,
        sample: Sample,
        mixture: Mixture,
        n: int,
        seed: int,
        refit: Callable[[Sample], Mixture] | None,
    ) -> None:
        self.arguments, self.seed = (sample, mixture, n, refit), seed

    def __call__(self, indices: list[int]) -> Replicates:
        generators = (np.random.default_rng([self.seed, 0, index + 1]) for index in indices)
        return reduce(operator.add, (replicate(*self.arguments, rng) for rng in generators))
