"""What a result holds under "tree" and "clusters" alone."""

from typing import Any

import numpy as np

from mabs_dask.em.bootstrap import quantiles_of
from mabs_dask.model.mixture import Mixture
from mabs_dask.model.patterns.clones import Clones

_BY_CLONE = ("components", "samples")


def clone_variables(
    mixture: Mixture, counts: np.ndarray, deviations: np.ndarray | None
) -> dict[str, tuple[Any, ...]]:
    """`deviations` are the bootstrap's, of the weights."""
    patterns, family = mixture.patterns, mixture.family
    assert isinstance(patterns, Clones)
    prevalence = patterns.prevalence(mixture.weights)
    # A purity is an estimate too, so no fraction of cancer cells is made to pass 1 by it.
    fitted = prevalence.max(0) if family.constraint == "box" else mixture.weights.sum(0)
    tumour = fitted if family.purity is None else np.fmax(family.purity, fitted)
    variables: dict[str, tuple[Any, ...]] = {
        "prevalence": (_BY_CLONE, prevalence),
        "ccf": (
            _BY_CLONE,
            np.divide(prevalence, tumour, np.zeros_like(prevalence), where=tumour > 0),
        ),
        "clone_size": ("components", counts[: mixture.m]),
    }
    if deviations is not None:
        spread = quantiles_of(patterns.prevalence(deviations))
        variables["prevalence_quantiles"] = (
            ("quantiles", *_BY_CLONE),
            (prevalence + spread).clip(0, 1),
        )
    return variables
