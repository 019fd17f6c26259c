"""Reading the kind of noise off the sample."""

import numpy as np

from mabs_dask.model.mixture import Family, Sample


def choose_family(
    sample: Sample,
    alphabet: np.ndarray,
    constraint: str,
    *,
    hard: bool,
    with_bias: bool,
    complete: bool,
) -> Family:
    seen = sample.seen
    y = sample.y if seen.all() else np.where(seen, sample.y, np.float32(0))
    cells = np.maximum(sample.weight @ seen, 1e-30).astype(np.float64)
    mean = sample.weight @ y / cells
    variance = sample.weight @ np.square((y - mean.astype(np.float32)) * seen) / cells
    size = float(np.median(mean**2 + variance)) or float(np.mean(mean**2 + variance)) or 1.0
    least = 1e-12 * size
    within = alphabet[0] >= 0 and alphabet[-1] <= 1 and y.min() >= 0 and y.max() <= 1
    return Family(
        alphabet=alphabet,
        constraint=constraint,
        hard=hard,
        with_bias=with_bias,
        fractions=bool(within and constraint != "none" and not hard),
        depth=0.0 if sample.depth is None else float(np.median(sample.depth[seen])),
        complete=complete,
        outlier_mean=mean,
        outlier_variance=np.maximum(variance, 0.1 * np.median(variance) + 1e6 * least),
        least_variance=least,
    )
