"""A fit as a labelled Dataset, and the fitted model back out of one."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from mabs_dask.errors import InputError
from mabs_dask.io.stores.store import stamp
from mabs_dask.model.alphabet import patterns
from mabs_dask.model.bootstrap import QUANTILES
from mabs_dask.model.mixture import Family, Mixture
from mabs_dask.model.theory import asb
from mabs_dask.passes.label import Labeller, storable
from mabs_dask.pipeline.estimation import Estimate
from mabs_dask.pipeline.run import Run

Variables = dict[str, tuple[Any, ...]]

_PREVIEW_ROWS, _PREVIEW_CELLS = 2000, 200_000
_BY_SAMPLE = ("samples",)


def sample_variables(estimate: Estimate) -> Variables:
    """What a fit says of each sample; all that a window keeps."""
    mixture = estimate.refined.mixture
    variables: Variables = {
        "weights": (("components", "samples"), mixture.weights),
        "sigma": (_BY_SAMPLE, estimate.sigma),
    }
    if mixture.family.constraint != "none":
        variables["background"] = (_BY_SAMPLE, (1 - mixture.weights.sum(0)).round(12).clip(0) + 0.0)
    if mixture.family.with_bias:
        variables["bias"] = (_BY_SAMPLE, mixture.bias)
    if estimate.spread is not None:
        quantiles = estimate.spread.quantiles(mixture)
        variables["weight_quantiles"] = (("quantiles", "components", "samples"), quantiles)
    return variables


def describe(run: Run, estimate: Estimate) -> tuple[Variables, dict[str, Any]]:
    """The variables, other than those of every row, and the attributes of a result."""
    survey, refined = estimate.survey, estimate.refined
    mixture, tally = refined.mixture, refined.sums.tally
    family = mixture.family
    occurring = np.argsort(-tally.counts, kind="stable")[: np.count_nonzero(tally.counts)]
    values = patterns(storable(family.alphabet), mixture.m, occurring)
    variables = sample_variables(estimate) | {
        "pattern_values": (("patterns", "components"), values),
        "pattern_counts": ("patterns", tally.counts[occurring]),
        "singular_values": ("directions", survey.singular_values),
        "log_frequency": ("codes", mixture.log_frequency),
        "noise_scale": (_BY_SAMPLE, mixture.scale),
        "outlier_mean": (_BY_SAMPLE, family.outlier_mean),
        "outlier_variance": (_BY_SAMPLE, family.outlier_variance * mixture.outlier_width),
        **_preview(estimate),
    }
    if evidence := estimate.found.evidence:
        variables["candidates"] = ("candidates", list(evidence))
        variables["evidence"] = (
            "candidates",
            np.array([*evidence.values()]) - max(evidence.values()),
        )

    variance = float(survey.variances @ survey.cells / survey.cells.sum())
    attrs = {
        "n_components": mixture.m,
        "rmse": estimate.rmse,
        "r_squared": 1 - estimate.rmse**2 / variance if variance > 0 else 0.0,
        "sigma": float(np.sqrt((estimate.sigma**2).mean())),
        "asb": asb(mixture.weights, family.alphabet),
        "alpha": float(tally.counts.min() / run.n),
        "expected_wrong": float(max(tally.doubt, 0.0) / run.n),
        "outlier_share": tally.outliers / run.n,
        "converged": bool(refined.converged),
        "passes": 1 + estimate.found.passes + refined.passes,
        "warnings": estimate.warnings,
        "noise": {
            "terms": mixture.terms.tolist(),
            "fractions": family.fractions,
            "depth": family.depth,
            "least_variance": family.least_variance,
            "outlier_prior": float(mixture.outlier_share),
        },
    }
    if family.counted and family.fractions:
        # At the typical depth, since the two terms cannot be told apart where depths are alike.
        share = mixture.scale.mean() * (mixture.terms[0] / family.depth + mixture.terms[1])
        attrs["overdispersion"] = float(max(share - 1 / family.depth, 0))
    return variables, attrs


def _preview(estimate: Estimate) -> Variables:
    sample = estimate.survey.sample
    # Undo the over-sampling of unusual rows: the preview is a plain random sample.
    keys = sample.priority / sample.weight
    size = int(np.clip(_PREVIEW_CELLS // sample.y.shape[1], 200, _PREVIEW_ROWS))
    rows = sample.take(np.sort(np.argsort(keys, kind="stable")[:size]))
    labeller = Labeller(estimate.refined.labeller.mixture)
    labelled = labeller(0, rows.y, rows.depth)
    y = np.where(rows.seen, rows.y, np.float32("nan"))
    return {
        "preview_row": ("preview", rows.rows),
        "preview_y": (("preview", "samples"), y),
        "preview_sources": (("preview", "components"), labelled["sources"]),
        "preview_confidence": ("preview", labelled["confidence"]),
        "preview_outlier": ("preview", labelled["outlier"]),
    }


def assemble(
    data: xr.Dataset,
    variables: Variables,
    rows: Mapping[str, Any],
    attrs: dict[str, Any],
    kind: str,
) -> xr.Dataset:
    """Join the variables, the rows and the data's labels."""
    by_row = {name: (("variants", "components")[: x.ndim], x) for name, x in rows.items()}
    result = xr.Dataset(by_row | variables)
    result.coords["components"] = np.arange(result.sizes["components"])
    if "quantiles" in result.dims:
        result.coords["quantiles"] = list(QUANTILES)
    # A label column may share a name with one of ours; it is kept under another.
    taken = {*result.variables, *result.dims} - {"variants", "samples"}
    labels = data.drop_vars(list(data.data_vars))
    labels = labels.rename_vars({name: f"{name}_label" for name in taken & set(labels.coords)})
    provenance = {
        k: data.attrs[k] for k in ("source", "input_format", "left_out") if k in data.attrs
    }
    return result.assign_coords(labels.coords).assign_attrs(stamp(kind) | provenance | attrs)


def restore_mixture(result: xr.Dataset, *, counted: bool) -> Mixture:
    """The fitted model, for rows that come with depths or without."""
    if "windows" in result.dims:
        raise InputError("a result in windows has no one set of weights to predict with")
    if "noise" not in result.attrs or "log_frequency" not in result:
        raise InputError("predict needs a result of mabs fit, with all its variables")
    attrs, noise = result.attrs, result.attrs["noise"]
    terms, scale = np.array(noise["terms"]), result["noise_scale"].values
    fractions = noise["fractions"]
    if noise["depth"] and not counted:  # take every cell to be as noisy as is typical
        terms, scale, fractions = np.array([0.0, 0.0, 1.0]), result["sigma"].values ** 2, False
    family = Family(
        alphabet=np.array(attrs["alphabet"], float),
        constraint=attrs["constraint"],
        hard=attrs["method"] != "em",
        with_bias=attrs["with_bias"],
        fractions=fractions,
        depth=noise["depth"] if counted else 0.0,
        complete=False,
        outlier_mean=result["outlier_mean"].values,
        outlier_variance=result["outlier_variance"].values,
        least_variance=noise["least_variance"],
    )
    weights = result["weights"].transpose("components", "samples").values
    if result.sizes["codes"] != len(family.alphabet) ** len(weights):
        raise InputError("predict needs all the components of the result")
    bias = result["bias"].values if family.with_bias else np.zeros(weights.shape[1])
    log_frequency = result["log_frequency"].values
    return Mixture(family, weights, bias, log_frequency, scale, terms, noise["outlier_prior"], 1.0)
