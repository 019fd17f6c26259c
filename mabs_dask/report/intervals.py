"""The bootstrap's intervals: when they may be shown, and what they mean."""

import numpy as np
import xarray as xr

from mabs_dask.io.exporting.certainty import is_ambiguous, warned_of
from mabs_dask.io.exporting.wording import number, weight
from mabs_dask.notices import Kind

IN_BRACKETS = "In brackets: the 90% interval from the bootstrap, which allows for noise only."
# An interval that is a smaller share of the largest weight hides behind the estimate's own dash.
_VISIBLE = 0.05


def without_misleading(result: xr.Dataset) -> xr.Dataset:
    """Replicates stay by one solution, so their intervals are thin however many others fit."""
    return result.drop_dims("quantiles", errors="ignore") if is_ambiguous(result) else result


def outer_bounds(result: xr.Dataset, name: str = "weight") -> np.ndarray | None:
    """(2, components, samples): the ends of the 90% intervals."""
    quantiles = result.data_vars.get(f"{name}_quantiles")
    return None if quantiles is None else quantiles.values[[0, -1]]


def with_bounds(values: np.ndarray, bounds: np.ndarray | None) -> list[str]:
    if bounds is None:
        return list(map(weight, values))
    spans = zip(values, *bounds, strict=True)
    return [f"{weight(value)} ({weight(low)} to {weight(high)})" for value, low, high in spans]


def are_visible(result: xr.Dataset) -> bool:
    return _widest(result) > _VISIBLE * np.nanmax(np.abs(result["weights"].values), initial=0)


def sentences(result: xr.Dataset, drawn: bool) -> list[str]:
    if "weight_quantiles" not in result:
        if is_ambiguous(result):
            return [
                "No intervals are shown, since other solutions fit these data too. The bootstrap "
                "measures only the noise about this one, and would make it look sure."
            ] * bool(result.attrs.get("bootstrap"))
        return ["A fit with --bootstrap adds intervals."]
    text = [
        "Below, each dash is an estimate, the coloured bar its 50% interval and the thin line its "
        "90% interval."
        if drawn
        else f"The widest 90% interval spans {number(float(f'{_widest(result):.2g}'))}"
        f"{'' if are_visible(result) else ', too little to draw'}.",
        "Intervals come from the bootstrap, which fits data simulated from this result. They allow "
        "for noise, and not for a wrong model or a wrong number of components.",
    ]
    poor = "The fit is poor, so the true weights may well lie outside them."
    return text + [poor] * (Kind.POOR_FIT in warned_of(result))


def _widest(result: xr.Dataset) -> float:
    bounds = outer_bounds(result)
    return 0.0 if bounds is None else float(np.nanmax(bounds[1] - bounds[0], initial=0))
