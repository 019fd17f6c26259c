"""The fitted model back out of a result."""

import numpy as np
import xarray as xr

from mabs_dask.errors import InputError
from mabs_dask.model.likelihoods.gaussian import Gaussian
from mabs_dask.model.likelihoods.reads import Reads
from mabs_dask.model.mixture import Family, Likelihood, Mixture
from mabs_dask.model.patterns.lattice import Lattice


def restore_mixture(result: xr.Dataset, *, counted: bool) -> Mixture:
    """The fitted model, for rows that come with depths or without."""
    if "windows" in result.dims:
        raise InputError("a result in windows has no one set of weights to predict with")
    if "noise" not in result.attrs or "log_frequency" not in result:
        raise InputError("predict needs a result of mabs fit, with all its variables")
    attrs = result.attrs
    by_sample = {str(name): x.values for name, x in result.items() if x.dims == ("samples",)}
    family = Family(
        alphabet=np.array(attrs["alphabet"], float),
        constraint=attrs["constraint"],
        hard=attrs["method"] != "em",
        with_bias=attrs["with_bias"],
        complete=False,
        outliers=attrs["noise"]["outlier_prior"] > 0,
        means=by_sample["outlier_mean"],
        variances=by_sample["outlier_variance"],
        least_variance=attrs["noise"]["least_variance"],
    )
    weights = result["weights"].transpose("components", "samples").values
    patterns = Lattice(len(family.alphabet), len(weights), result["log_frequency"].values)
    if patterns.size != len(patterns.table):
        raise InputError("predict needs all the components of the result")
    bias = by_sample["bias"] if family.with_bias else np.zeros(weights.shape[1])
    noise: Likelihood
    if attrs.get("likelihood", "gaussian") == "gaussian":  # format 1 has no other
        noise = Gaussian.restored(attrs, by_sample, counted)
    else:
        noise = Reads.restored(attrs, by_sample)
    return Mixture(family, weights, bias, patterns, noise)
