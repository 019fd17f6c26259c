"""How sure a result is, as the summary and the report both put it."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from mabs_dask.io.exporting.components import noun, standing
from mabs_dask.io.exporting.set_aside import without_accounted
from mabs_dask.io.exporting.wording import counted, number
from mabs_dask.notices import Kind, Notice, stored_notices
from mabs_dask.variables import CLEARLY_WORSE

# Patterns this many noise deviations apart are mistaken for each other in 1 row of 4,000.
_WELL_APART = 7
# A mean of confidences that are all 1, to within its rounding.
_CERTAIN = 1 - 1e-7
# Stores hold warnings as sentences. These words mark one on open shares, and one that has a second.
_OF_OPEN_SHARES, _JOINED = "Rely only on such sums", ". Also, "


@dataclass(frozen=True)
class Errors:
    """The share of the sources that the fit expects to be wrong."""

    share: float  # NaN where other solutions fit too, of which the figure knows nothing
    components: int  # it is a share of the entries of this many; if 0, of rows with any wrong one
    rough: bool  # the model or the method gives no true probabilities


def _notices(result: xr.Dataset) -> list[Notice]:
    sentences = result.attrs.get("warnings", ())
    if "window_message" in result and "windows" not in result.dims:
        sentences = result["window_message"].item().splitlines()
    return stored_notices(sentences)


def warned_of(result: xr.Dataset) -> set[Kind]:
    """The kinds of warning of a result, or of one window of it."""
    return {notice.kind for notice in _notices(result)}


def tells_of_rivals(notice: Notice) -> bool:
    """Whether it says that other solutions fit, and not just what some infinite errors say."""
    only_open = _OF_OPEN_SHARES in notice.text and _JOINED not in notice.text
    return notice.kind is Kind.NOT_IDENTIFIABLE and not only_open


def is_ambiguous(result: xr.Dataset) -> bool:
    """Whether other solutions fit as well. Errors and confidences are of one solution only."""
    return "windows" not in result.dims and any(map(tells_of_rivals, _notices(result)))


def is_rough(result: xr.Dataset) -> bool:
    """Whether confidences only rank. Windows and older stores leave that to their warnings."""
    return not result.attrs.get("calibrated", warned_of(result) <= {Kind.NOT_CONVERGED})


def is_given(result: xr.Dataset) -> np.ndarray:
    """Which components are known without a gap that is in any doubt."""
    return standing(result).known & (result["component_confidence"].values > _CERTAIN)


def inferred(result: xr.Dataset) -> np.ndarray:
    """Which components are present and were not wholly given. It needs their confidences."""
    return ~is_given(result) & ~standing(result).absent


def expected_errors(result: xr.Dataset) -> Errors | None:
    """Nothing where no component was genotyped.

    Among many components nearly every row has some wrong entry, so there the entries are counted.
    Components that cannot be genotyped are named elsewhere, and left out, as are a tumour's
    variants that are known to be no clone's.
    """
    share, components = result.attrs.get("expected_wrong"), 0
    if "component_confidence" in result and "pattern_counts" not in result:
        counted_in = inferred(result) & ~standing(result).ungenotyped
        sure = result["component_confidence"].values[counted_in]
        share, components = 1 - sure.astype(float).mean() if len(sure) else None, len(sure)
    if share is None:
        return None
    share = without_accounted(result, share)
    return Errors(np.nan if is_ambiguous(result) else float(share), components, is_rough(result))


def separation_in_words(result: xr.Dataset) -> str:
    """What the ASB means for these data."""
    words = "The two most alike patterns of genotypes differ by this much in a typical sample"
    if not result.attrs.get("sigma"):
        return f"{words}."
    times = result.attrs["asb"] * result.sizes["samples"] ** 0.5 / result.attrs["sigma"]
    return (
        f"{words}. Over all samples that is {number(round(times, 1))} times the noise; from about "
        f"{_WELL_APART} times on, they are hardly ever confused."
    ) + " That does not rule out other solutions." * is_ambiguous(result)


def price_in_words(result: xr.Dataset) -> str:
    """Why the evidence falls by more than the next component would lower it."""
    beyond = result["candidates"].values > result.sizes["components"]
    if "price" not in result.data_vars or not beyond.any():
        return ""
    price = result["price"].values[beyond][result["candidates"].values[beyond].argmin()]
    return (
        f"A false {noun(result)} can gain by patching the noise, so the figures take off a price "
        f"for each: {price:,.0f} for the next."
    ) * bool(price >= 1)


def _runner_up(result: xr.Dataset) -> tuple[int, float] | None:
    """The next best number of components, and how far its log evidence is behind."""
    if "evidence" not in result.data_vars:
        return None
    evidence, tried = result["evidence"].values, result["candidates"].values
    chosen = tried == result.sizes["components"]
    others = np.flatnonzero(np.isfinite(evidence) & ~chosen)
    if not len(others) or not chosen.any():
        return None
    best = others[evidence[others].argmax()]
    gap = float(evidence[chosen][0] - evidence[best])
    return (int(tried[best]), gap) if gap >= 0 else None


def is_close(result: xr.Dataset) -> bool:
    """Whether the evidence leaves another number of components possible."""
    return (rival := _runner_up(result)) is not None and rival[1] < CLEARLY_WORSE


def choice_in_words(result: xr.Dataset) -> str:
    """Why the evidence chose this number of components, and whether it was close."""
    words = str(result.attrs.get("established", "")).replace("component", noun(result))
    if (rival := _runner_up(result)) is None or (words and not is_close(result)):
        return words
    return (
        f"The evidence favours {counted(result.sizes['components'], noun(result))}. The next best "
        f"number is {rival[0]}, whose log evidence is {rival[1]:,.1f} lower"
        f"{': too close to rule out' * is_close(result)}."
    )
