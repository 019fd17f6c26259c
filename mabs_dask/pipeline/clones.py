"""What a fit takes in and gives out under "tree" and "clusters" alone."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mabs_dask.em.bootstrap import quantiles_of
from mabs_dask.errors import InputError
from mabs_dask.io.clusters import match_clusters
from mabs_dask.model.mixture import Mixture
from mabs_dask.model.patterns.clones import MAX_CLONES, Clones
from mabs_dask.model.sums import Moments
from mabs_dask.model.trust.shares import Errors
from mabs_dask.model.trust.trees import Tumour, free_prevalence

_BY_CLONE = ("components", "samples")
# As in "chr7:55249071", "P1:X:153296:G" and "17_7578406".
_CONTIG = r"(?:^|:)((?:chr)?(?:\d\d?|X|Y))[:_]\d{3}"


def as_tumour(data: xr.Dataset, clusters: pd.DataFrame | None) -> tuple[xr.Dataset, list[str]]:
    """The data with what `Cells` has of a tumour alone, and the names of the user's clusters."""
    names: list[str] = []
    if clusters is not None:
        places, names = match_clusters(clusters, data)
        if len(names) > MAX_CLONES:
            raise InputError(f"clusters has {len(names):,} of them, and the limit is {MAX_CLONES}")
        # A label of the input may have this name.
        data = data.rename_vars({"cluster": "cluster_label"} if "cluster" in data.coords else {})
        data = data.assign(cluster=("variants", places))
    if "ref" in data.coords and "alt" in data.coords and "deaminated" not in data.coords:
        ref, alt = data["ref"].variable, data["alt"].variable
        data = data.assign(deaminated=(ref == "C") & (alt == "T") | (ref == "G") & (alt == "A"))
    return data, names


def contigs_of(data: xr.Dataset, rows: np.ndarray) -> np.ndarray | None:
    if "contig" in data.coords:
        return data["contig"].variable[rows].values
    for name in (x for x in ("variants", "name") if x in data.coords):
        found = pd.Series(data[name].variable[rows].values).astype(str).str.extract(_CONTIG)[0]
        if found.notna().all():
            return found.to_numpy(str)
    return None


def clone_variables(
    mixture: Mixture,
    moments: Moments,
    errors: Errors,
    tumour: Tumour,
    deviations: np.ndarray | None,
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
    if patterns.trees is not None:
        variables["free_ccf"] = (_BY_CLONE, free_prevalence(mixture, moments)[0] / cells)
    if deviations is not None:
        spread = quantiles_of(patterns.prevalence(deviations))
        variables["prevalence_quantiles"] = (
            ("quantiles", *_BY_CLONE),
            (prevalence + spread).clip(0, 1),
        )
    return variables
