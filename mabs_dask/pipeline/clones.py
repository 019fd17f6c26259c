"""What a result holds under "tree" and "clusters" alone."""

from typing import Any

import numpy as np

from mabs_dask.em.bootstrap import quantiles_of
from mabs_dask.model.mixture import Mixture
from mabs_dask.model.patterns.clones import Clones
from mabs_dask.model.trust.shares import Errors
from mabs_dask.model.trust.trees import Tumour

_BY_CLONE = ("components", "samples")


def clone_variables(
    mixture: Mixture, errors: Errors, tumour: Tumour, deviations: np.ndarray | None
) -> dict[str, tuple[Any, ...]]:
    """`deviations` are the bootstrap's, of the weights."""
    patterns, purity = mixture.patterns, mixture.family.purity
    assert isinstance(patterns, Clones)
    prevalence = patterns.prevalence(mixture.weights)
    # A purity is an estimate too, so no fraction of cancer cells is made to pass 1 by it.
    fitted = (tumour.parts * mixture.weights.T).sum(1)
    cells = np.where(tumour.absent, np.nan, fitted if purity is None else np.fmax(purity, fitted))
    ccf = prevalence / cells
    # Where the tumour's share comes from the fit, its error moves every fraction too.
    moving = (cells == fitted)[:, None, None] * tumour.parts[:, None]
    sums = patterns.prevalence(np.eye(mixture.m)) - np.nan_to_num(ccf).T[:, :, None] * moving
    variables: dict[str, tuple[Any, ...]] = {
        "prevalence": (_BY_CLONE, prevalence),
        "ccf": (_BY_CLONE, ccf),
        "ccf_error": (_BY_CLONE, errors.of(sums) / cells),
    }
    if deviations is not None:
        spread = quantiles_of(patterns.prevalence(deviations))
        variables["prevalence_quantiles"] = (
            ("quantiles", *_BY_CLONE),
            (prevalence + spread).clip(0, 1),
        )
    return variables
