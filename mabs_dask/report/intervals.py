"""The intervals of the weights: when they are drawn, and what they mean."""

import numpy as np
import xarray as xr

from mabs_dask.io.exporting.certainty import is_ambiguous, warned_of
from mabs_dask.io.exporting.shares import Shares, legend, shares_of
from mabs_dask.io.exporting.wording import number
from mabs_dask.notices import Kind

# An interval that is a smaller share of the largest weight hides behind the estimate's own dash.
_VISIBLE = 0.1
# The ends of a normal curve's middle 90% and 50%.
_DEVIATIONS = np.array([-1.645, -0.674, 0.674, 1.645])


def note(shares: Shares) -> str:
    """For a table of these shares."""
    brackets = ["In brackets: the 90% interval from the bootstrap."] * (shares.bounds is not None)
    return " ".join(legend(shares) + brackets)


def quantiles(result: xr.Dataset) -> np.ndarray | None:
    """(4, components, samples): the bootstrap's, else from the errors. An open share has NaN."""
    shares = shares_of(result)
    if shares.bounds is not None:
        ends = result["weight_quantiles"].values
    elif shares.stated:
        ends = shares.values + _DEVIATIONS[:, None, None] * shares.errors
        ends = ends if result.attrs.get("constraint") == "none" else ends.clip(0, 1)
    else:
        return None
    return np.where(shares.open, np.nan, ends)


def are_visible(result: xr.Dataset) -> bool:
    return _widest(result) > _VISIBLE * np.nanmax(np.abs(result["weights"].values), initial=0)


def sentences(result: xr.Dataset, drawn: bool) -> list[str]:
    if quantiles(result) is None:
        return [
            "No errors or intervals are shown, since other solutions fit these data too. They "
            "measure only the noise about this one, and would make it look sure."
        ] * is_ambiguous(result)
    origin = "the standard errors"
    if "weight_quantiles" in result:
        origin = "the bootstrap, which fits data simulated from this result"
    text = [
        "Below, each dash is an estimate, the coloured bar its 50% interval and the thin line its "
        "90% interval."
        if drawn
        else f"The widest 90% interval spans {number(float(f'{_widest(result):.2g}'))}"
        f"{'' if are_visible(result) else ', too little to draw'}.",
        f"Intervals come from {origin}. They allow for noise, and not for a wrong model or a wrong "
        "number of components.",
    ]
    poor = "The fit is poor, so the true weights may well lie outside them."
    return text + [poor] * (Kind.POOR_FIT in warned_of(result))


def gaps(result: xr.Dataset, mapped: bool) -> list[str]:
    """How a figure of the weights shows those that are open or missing."""
    shares = shares_of(result)
    if mapped:
        beige = "Beige is a share that the data do not fix, or a sample without shares."
        return [beige] * bool(np.isnan(shares.fixed).any())
    hatched = "Hatched shares are open: the data do not fix them, though they may fix their sum."
    return [hatched] * bool(shares.open.any())


def _widest(result: xr.Dataset) -> float:
    ends = quantiles(result)
    return 0.0 if ends is None else float(np.nanmax(ends[-1] - ends[0], initial=0))
