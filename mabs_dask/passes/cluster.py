"""A Lloyd step with free centres, for the paper's two-step estimator."""

from functools import partial

import numpy as np

from mabs_dask.kernels.nearest import ClusterSums, block_clusters
from mabs_dask.model.cells import Cells
from mabs_dask.passes.blocks import Blocks


def lloyd_pass(blocks: Blocks, stage: str, centres: np.ndarray, complete: bool) -> ClusterSums:
    return blocks.total(stage, partial(_block, centres, complete))


def _block(centres: np.ndarray, complete: bool, start: int, cells: Cells) -> ClusterSums:
    return block_clusters(cells, centres, complete)
