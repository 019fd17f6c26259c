"""A fit as a labelled Dataset."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from mabs_dask.em.bootstrap import QUANTILES, Spread
from mabs_dask.io.stores.stamps import stamp
from mabs_dask.model.mixture import BLANK, Family, Mixture
from mabs_dask.model.patterns.clones import Clones
from mabs_dask.model.patterns.letters import Letters
from mabs_dask.model.sums import Moments
from mabs_dask.model.theory import asb
from mabs_dask.model.trust.letters import genotyped
from mabs_dask.model.trust.trees import looks_like_a_tree
from mabs_dask.passes.label import Labeller, storable
from mabs_dask.passes.step import Unexplained
from mabs_dask.pipeline.clones import clone_variables
from mabs_dask.pipeline.estimation import Estimate
from mabs_dask.pipeline.judging import Shares
from mabs_dask.pipeline.run import Run
from mabs_dask.pipeline.settings import Settings
from mabs_dask.variables import SetAside, row_dims

Variables = dict[str, tuple[Any, ...]]

# The report's pictures need about this many cells, in rows within these bounds.
_PREVIEW_CELLS, _PREVIEW_ROWS = 200_000, (200, 2000)
# The reads of this many rows that were set aside are kept, for the summary and the report.
_SET_ASIDE_ROWS = 40
# A sum of weights is 1 to this many decimals when it is meant to be.
_DECIMALS = 12
_BY_SAMPLE = ("samples",)
_PROVENANCE = ("source", "input_format", "left_out", "known_sites")
_OMITTED = {
    "asb": "It is a minimum over all pairs of patterns, which this fit does not list.",
    "alpha": "It needs a count of every pattern, which this fit does not list.",
}


def sample_variables(mixture: Mixture, shares: Shares, spread: Spread | None) -> Variables:
    """What a fit says of each sample; all that a window keeps."""
    doubt = mixture.patterns.doubt(mixture.weights)
    variables: Variables = {
        "weights": (("components", "samples"), mixture.weights),
        "weight_error": (("components", "samples"), np.sqrt(shares.errors.weights**2 + doubt)),
        "sigma": (_BY_SAMPLE, shares.sigma),
    }
    if mixture.family.constraint in ("simplex", "subsimplex"):
        variables["background"] = (
            _BY_SAMPLE,
            (1 - mixture.weights.sum(0)).round(_DECIMALS).clip(0) + 0.0,
        )
    if mixture.family.with_bias:
        variables["bias"] = (_BY_SAMPLE, mixture.bias)
    if spread is not None:
        unseen = doubt + shares.errors.support.scattered(shares.errors.shared, 0 * doubt)
        quantiles = spread.quantiles(
            mixture, np.where(np.isinf(shares.errors.weights), np.inf, unseen)
        )
        variables["weight_quantiles"] = (("quantiles", "components", "samples"), quantiles)
    return _as_counted(variables, mixture.family)


def _as_counted(variables: Variables, family: Family) -> Variables:
    """A repeated sample has the figures of its twin, and a blank one has none."""
    if (places := family.counted_as) is None:
        return variables
    return {
        name: (dims, np.where(places == BLANK, np.nan, values[..., places]))
        for name, (dims, values) in variables.items()
    }


def describe(run: Run, estimate: Estimate) -> tuple[Variables, dict[str, Any]]:
    """The variables, other than those of every row, and the attributes of a result."""
    survey, refined, judgement = estimate.survey, estimate.refined, estimate.judgement
    mixture, moments, tally = refined.mixture, refined.sums.moments, refined.sums.tally
    family = mixture.family
    of_patterns, of_noise = mixture.patterns.stored(), mixture.noise.stored(family)
    variables = sample_variables(mixture, judgement.shares, estimate.spread) | {
        "singular_values": ("directions", survey.singular_values),
        "outlier_mean": (_BY_SAMPLE, family.means),
        "outlier_variance": (_BY_SAMPLE, family.variances),
        **of_patterns.variables,
        **of_noise.variables,
        **_preview(estimate),
        **_set_aside(refined.sums.unexplained),
    }
    if (choice := estimate.found.choice) is not None:
        tried = list(choice.evidence)
        variables["candidates"] = ("candidates", tried)
        variables["price"] = ("candidates", choice.price * np.diff(tried, prepend=tried[0]))
        variables["evidence"] = ("candidates", list(choice.net.values()))

    attrs: dict[str, Any] = {
        "n_components": mixture.m,
        "rmse": judgement.rmse,
        "r_squared": judgement.r_squared,
        "sigma": float(np.sqrt((judgement.shares.sigma[family.counted] ** 2).mean())),
        "expected_wrong": float(max(tally.doubt, 0.0) / run.n),
        "calibrated": judgement.calibrated,
        "outlier_share": tally.outliers / run.n,
        "set_aside": {x.name.lower(): int(tally.set_aside[x]) for x in SetAside if x},
        "set_aside_alike": judgement.leftovers.alike,
        "contradicted": judgement.leftovers.contradicted,
        "converged": bool(refined.converged),
        "passes": 1 + estimate.found.passes + refined.passes,
    }
    if family.counted_as is not None:
        variables["counted_as"] = (_BY_SAMPLE, family.counted_as)
    if family.purity is not None:
        variables["purity"] = (_BY_SAMPLE, family.purity)
    if isinstance(mixture.patterns, Letters):
        variables |= _genotyping(mixture, moments, moments.counts.doubt)
        attrs["omitted"] = dict(_OMITTED)
    elif isinstance(mixture.patterns, Clones):
        variables |= _pattern_variables(mixture, tally.counts)
        deviations = None if estimate.spread is None else estimate.spread.deviations
        of_clones = clone_variables(
            mixture, moments, judgement.shares.errors, judgement.tumour, deviations
        )
        variables |= _as_counted(of_clones, family)
        variables["clone_size"] = ("components", tally.counts[: mixture.m])
        if (given := mixture.patterns.given) is not None:
            variables["cluster"] = ("components", np.array(run.settings.clusters, object)[given])
        attrs["breaking_share"] = float(tally.set_aside[SetAside.NO_TREE] / run.n)
    else:
        variables |= _pattern_variables(mixture, tally.counts)
        variables |= _genotyping(mixture, moments, (moments.counts.sum() - tally.right).clip(0))
        attrs["asb"] = asb(mixture.weights, family.alphabet)
        attrs["alpha"] = float(tally.counts.min() / run.n)
        attrs["looks_like_a_tree"] = looks_like_a_tree(mixture, tally.counts)
    attrs |= of_patterns.attrs | of_noise.attrs
    attrs["noise"]["least_variance"] = family.least_variance
    if choice is not None:
        attrs["established"] = choice.explanation(
            bool(judgement.notices or judgement.leftovers.alike or judgement.leftovers.contradicted)
        )
    return variables, attrs


def _genotyping(mixture: Mixture, moments: Moments, doubt: np.ndarray) -> Variables:
    """`doubt` is each component's expected number of wrong letters, outliers aside."""
    return {
        "component_confidence": ("components", 1 - doubt / max(moments.counts.sum(), 1)),
        "genotyped": ("components", genotyped(mixture, moments, doubt)),
    }


def _pattern_variables(mixture: Mixture, counts: np.ndarray) -> Variables:
    census = mixture.patterns.census(counts)
    occurring = np.argsort(-census.counts, kind="stable")[: np.count_nonzero(census.counts)]
    values = storable(mixture.family.alphabet)[census.letters[occurring]]
    return {
        "pattern_values": (("patterns", "components"), values),
        "pattern_counts": ("patterns", census.counts[occurring]),
    }


def component_variables(settings: Settings, m: int) -> Variables:
    """Which components were given, and the names of all if those had any."""
    if not settings.known:
        return {}
    variables: Variables = {"known": ("components", np.arange(m) < len(settings.known))}
    if (names := settings.names(m)) != list(map(str, range(m))):
        variables["components"] = ("components", np.array(names, object))
    return variables


def _preview(estimate: Estimate) -> Variables:
    sample = estimate.survey.sample
    # Undo the over-sampling of unusual rows: the preview is a plain random sample.
    keys = sample.priority / sample.weight
    size = int(np.clip(_PREVIEW_CELLS // sample.cells.y.shape[1], *_PREVIEW_ROWS))
    rows = sample.take(np.sort(np.argsort(keys, kind="stable")[:size]))
    labeller = Labeller(estimate.refined.labeller.mixture)
    labels = labeller.step(rows.cells)[2]
    labelled = labeller.rows(0, labels)
    fitted = labeller.mixture.centres(labels).astype(np.float32)
    clone = {"preview_clone": ("preview", labelled["clone"])} if "clone" in labelled else {}
    return {
        "preview_row": ("preview", rows.rows),
        "preview_y": (("preview", "samples"), rows.cells.masked),
        "preview_fitted": (("preview", "samples"), fitted),
        **clone,
        "preview_sources": (("preview", "components"), labelled["sources"]),
        "preview_confidence": ("preview", labelled["confidence"]),
        "preview_outlier": ("preview", labelled["outlier"]),
    }


def _set_aside(unexplained: Unexplained) -> Variables:
    which = np.flatnonzero(unexplained.reasons)[:_SET_ASIDE_ROWS]
    if not len(which := which[np.argsort(unexplained.rows.rows[which])]):
        return {}
    rows, by_cell = unexplained.rows.take(which), ("examples", "samples")
    depth = {} if rows.cells.depth is None else {"example_depth": (by_cell, rows.cells.depth)}
    return {
        "example_row": ("examples", rows.rows),
        "example_reason": ("examples", unexplained.reasons[which]),
        "example_y": (by_cell, rows.cells.masked),
        **depth,
    }


def assemble(
    data: xr.Dataset,
    variables: Variables,
    rows: Mapping[str, Any],
    attrs: dict[str, Any],
    kind: str,
) -> xr.Dataset:
    """Join the variables, the rows and the data's labels."""
    by_row = {name: (row_dims(name, x.ndim), x) for name, x in rows.items()}
    result = xr.Dataset(by_row | variables)
    if "set_aside" in result:
        meanings = " ".join(x.name.lower() for x in SetAside)
        result["set_aside"].attrs = {
            "flag_values": [*map(int, SetAside)],
            "flag_meanings": meanings,
        }
    if "components" not in result.coords:
        result.coords["components"] = np.arange(result.sizes["components"])
    if "quantiles" in result.dims:
        result.coords["quantiles"] = list(QUANTILES)
    # A label column may share a name with one of ours; it is kept under another.
    taken = {*result.variables, *result.dims} - {"variants", "samples"}
    labels = data.drop_vars([*data.data_vars, "known_components"], errors="ignore")
    labels = labels.rename_vars({name: f"{name}_label" for name in taken & set(labels.coords)})
    provenance = {name: data.attrs[name] for name in _PROVENANCE if name in data.attrs}
    return result.assign_coords(labels.coords).assign_attrs(stamp(kind) | provenance | attrs)
