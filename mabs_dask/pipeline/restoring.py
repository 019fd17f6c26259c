"""The fitted model back out of a result."""

import numpy as np
import xarray as xr

from mabs_dask.errors import InputError
from mabs_dask.io.reading.blocks import COPIES
from mabs_dask.model.likelihoods.choice import first_copies
from mabs_dask.model.likelihoods.gaussian import Gaussian
from mabs_dask.model.likelihoods.reads import Reads
from mabs_dask.model.mixture import Family, Likelihood, Mixture, PatternSet
from mabs_dask.model.patterns.clones import Clones, Group
from mabs_dask.model.patterns.lattice import Lattice
from mabs_dask.model.patterns.letters import Letters
from mabs_dask.passes.blocks import Blocks
from mabs_dask.pipeline.cells import blocks_of
from mabs_dask.variables import SetAside


def restore_mixture(result: xr.Dataset, data: xr.Dataset | None = None) -> Mixture:
    """The fitted model, for the rows of `data`, which may lack the depths or copy numbers."""
    if "windows" in result.dims:
        raise InputError("a result in windows has no one set of weights to predict with")
    if "panel_coverage" in result:
        raise InputError("a fit to a panel has no one model of all samples to predict with")
    if "noise" not in result.attrs or not {"log_frequency", "letter_prior"} & set(result):
        raise InputError("predict needs a result of mabs fit, with all its variables")
    attrs = result.attrs
    by_sample = {str(name): x.values for name, x in result.items() if x.dims == ("samples",)}
    structure = attrs.get("structure", "free")
    blocks = Blocks({}) if data is None else blocks_of(data)
    widths = [blocks.arrays[x].shape[1] for x in COPIES if x in blocks.arrays]
    family = Family(
        alphabet=np.array(attrs["alphabet"], float),
        constraint="box" if structure == "clusters" else attrs["constraint"],
        hard=attrs["method"] != "em",
        with_bias=attrs["with_bias"],
        complete=False,
        outliers=attrs["noise"]["outlier_prior"] > 0,
        means=by_sample["outlier_mean"],
        variances=by_sample["outlier_variance"],
        least_variance=attrs["noise"]["least_variance"],
        purity=by_sample.get("purity", blocks.purity),
        copy_width=0 if "letter_prior" in result else max(widths, default=0),
        known=blocks.arrays["known"].shape[1] if "known" in blocks.arrays else 0,
        counted_as=by_sample.get("counted_as"),
    )
    weights = np.nan_to_num(result["weights"].transpose("components", "samples").values)
    if len(weights) != attrs["n_components"]:
        raise InputError("predict needs all the components of the result")
    bias = np.nan_to_num(by_sample["bias"]) if family.with_bias else np.zeros(weights.shape[1])
    noise: Likelihood
    if attrs.get("likelihood", "gaussian") == "gaussian":  # format 1 has no other
        noise = Gaussian.restored(attrs, by_sample, "depth" in blocks.arrays)
    else:
        noise = Reads.restored(attrs, by_sample, first_copies(family, blocks.arrays))
    return Mixture(family, weights, bias, _patterns(result), noise)


def _patterns(result: xr.Dataset) -> PatternSet:
    if "letter_prior" in result:
        return Letters(result["letter_prior"].transpose("components", "letters").values)
    log_frequency, m = result["log_frequency"].values, result.sizes["components"]
    structure = result.attrs.get("structure", "free")
    if structure == "free":
        return Lattice(len(result.attrs["alphabet"]), m, log_frequency)
    parents = result["parent"].values if structure == "tree" else np.full(m, -1)
    if "misfit_centres" not in result:
        return Clones(parents, log_frequency)
    centres, nearest = result["misfit_centres"].values, result["misfit_clone"].values
    reasons = np.asarray(result.get("misfit_reason", np.full(len(nearest), SetAside.NO_TREE)))
    lines = zip(reasons, centres, nearest, strict=True)
    groups = (Group(SetAside(why), x[None], nearest=int(near)) for why, x, near in lines)
    return Clones(parents, log_frequency, tuple(groups))
