"""Shares with their errors, as the summary and the report both write them."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from mabs_dask.io.exporting.certainty import is_ambiguous
from mabs_dask.io.exporting.wording import ABSENT

OPEN = "open"
_MOST_DECIMALS = 4
# An error has one digit, but two below this many of that digit's units: 0.014 is not 0.01.
_TWO_DIGITS = 1.95
# A smaller error is the rounding of one that is 0, as for a sample's only component.
EXACT = 1e-7


class Span(NamedTuple):
    """One component's shares that are not open, and the sample and any window of the highest."""

    mean: str
    low: str
    high: str
    sample: int | None  # none where no share stands out
    window: int | None


@dataclass(frozen=True)
class Shares:
    """Arrays of one shape, which is (components, samples) or (components, windows, samples)."""

    values: np.ndarray  # NaN where a sample has none
    errors: np.ndarray  # they set the digits; infinite where a share is open, NaN where unknown
    stated: bool  # whether the errors are written too
    bounds: np.ndarray | None = None  # (2, ...): the bootstrap's 90% intervals
    decimals: int = 3  # where there is no error
    percent: bool = False

    @property
    def open(self) -> np.ndarray:
        return np.asarray(np.isinf(self.errors))

    @property
    def fixed(self) -> np.ndarray:
        """The values, with NaN for those that are open."""
        return np.where(self.open, np.nan, self.values)

    def text(self, *at: Any) -> str:
        ends = () if self.bounds is None else self.bounds[:, *at]
        return self._written(self.values[at], self.errors[at], self.stated, *ends)

    def texts(self, component: int) -> list[str]:
        return [self.text(component, j) for j in range(self.values.shape[1])]

    def span(self, component: int) -> Span:
        errors = self.errors[component]
        seen = np.ma.masked_invalid(np.where(np.isinf(errors), np.nan, self.values[component]))
        if not seen.count():
            word = OPEN if np.isinf(errors).any() else ABSENT
            return Span(word, word, word, None, None)
        low, high = (np.unravel_index(at, seen.shape) for at in (seen.argmin(), seen.argmax()))
        error = np.mean(errors[~np.ma.getmaskarray(seen)])
        mean = self._written(seen.mean(), error, stated=False)
        # Among thousands of samples a mean can round to 0, which would read as absent.
        if seen.mean() > 0 and not mean.strip("0."):
            mean = f"< {mean[:-1]}1"
        least, most = (replace(self, bounds=None).text(component, *at) for at in (low, high))
        *window, sample = map(int, high)
        return Span(
            mean, least, most, sample if low != high else None, window[0] if window else None
        )

    def _written(self, value: float, error: float, stated: bool, *ends: float) -> str:
        if not math.isfinite(value):
            return ABSENT
        if math.isinf(error):
            return OPEN
        decimals, shift = self.decimals, 2 * self.percent
        if measured := error > EXACT:
            decimals = min(-math.floor(math.log10(error / _TWO_DIGITS)), _MOST_DECIMALS)
        decimals = max(decimals, shift)

        def digits(x: float) -> str:
            return f"{round(x, decimals) * 10**shift + 0.0:.{decimals - shift}f}".replace("-", "−")

        text = digits(value)
        if measured and stated:
            text += f" ± {digits(max(error, 10.0**-decimals))}"
        return (
            text + "%" * self.percent + (" ({} to {})".format(*map(digits, ends)) if ends else "")
        )


def shares_of(result: xr.Dataset, name: str = "weights", **look: Any) -> Shares:
    """Of "weights", "ccf", "free_ccf", "prevalence" or, as one component, "background" and "bias".

    The last four have no errors of their own, and take their digits from those of their kin. Nor
    are errors stated where other solutions fit, since they would make this one look sure.
    """

    def array(variable: str) -> np.ndarray | None:
        if variable not in result.data_vars:
            return None
        order = ("quantiles", "components", ..., "samples")
        return result[variable].transpose(*order, missing_dims="ignore").values

    stem = name.removesuffix("s")
    values, quantiles = array(name), array(f"{stem}_quantiles")
    errors = array("ccf_error" if name in ("ccf", "free_ccf", "prevalence") else "weight_error")
    assert values is not None
    sure = not is_ambiguous(result)
    stated = sure and errors is not None and f"{stem}_error" in result.data_vars
    if name in ("background", "bias"):
        values = values[None]
        if errors is not None:
            errors = np.nan_to_num(errors, posinf=0).max(axis=0, keepdims=True)
    if errors is None:
        errors = np.broadcast_to(np.nan, values.shape)
    bounds = quantiles[[0, -1]] if quantiles is not None and sure else None
    return Shares(values, errors, stated, bounds, **look)


def legend(shares: Shares) -> list[str]:
    """What the signs among these shares mean."""
    meanings = {
        "After ± is the standard error, which allows for noise and not for a wrong model.": (
            shares.stated
        ),
        f"Where a share is “{OPEN}”, the data do not fix it.": shares.open.any(),
        f"A sample with “{ABSENT}” has none.": (
            shares.values.ndim == 2 and np.isnan(shares.values).all(axis=0).any()
        ),
    }
    return [meaning for meaning, applies in meanings.items() if applies]
