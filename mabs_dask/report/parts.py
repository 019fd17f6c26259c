"""The bounded parts of a result that the report reads."""

import os
from dataclasses import dataclass

import numpy as np
import xarray as xr

from mabs_dask.errors import InputError
from mabs_dask.io.exporting import components
from mabs_dask.io.exporting.ancestry import has_tree
from mabs_dask.io.exporting.columns import read_rows, strings
from mabs_dask.io.exporting.streams import has_streams
from mabs_dask.io.stores.store import open_result
from mabs_dask.notices import listed
from mabs_dask.report import style
from mabs_dask.report.palette import distinct_colours

Result = xr.Dataset | str | os.PathLike[str]

MAP_ROWS = 2_000
NAMED_ROWS = 60
# A variant or one of its genotypes is marked as doubtful below this probability.
SURE_ENTRY = 0.95
# The eye tells no more components than this apart by colour.
_COLOURED = 12
_LISTED, _NAME_LENGTH = 12, 32


@dataclass(frozen=True)
class Rows:
    """Some rows of a result. `index` is their positions, and `total` how many they stand for."""

    index: np.ndarray  # (rows,)
    sources: np.ndarray  # (rows, components)
    confidence: np.ndarray | None  # (rows,)
    outlier: np.ndarray  # (rows,)
    total: int

    @property
    def complete(self) -> bool:
        return len(self.index) == self.total


def as_result(result: Result, streams: bool = False) -> xr.Dataset:
    if isinstance(result, str | os.PathLike):
        result = open_result(result)
    if not isinstance(result, xr.Dataset) or "weights" not in result or "sources" not in result:
        raise InputError("expected a result of fit, or the path of its store")
    if has_streams(result) and not streams:
        raise InputError("a result under a complex alphabet is drawn by plot_constellations")
    return result


def require(result: xr.Dataset, name: str, figure: str) -> None:
    if name not in result:
        reason = "results in windows keep" if "windows" in result.dims else "this result has"
        raise InputError(f"cannot draw {figure}: {reason} no {name}")


def alphabet(result: xr.Dataset) -> np.ndarray:
    return np.sort(np.array(result.attrs["alphabet"], dtype=float))


def letters(result: xr.Dataset, values: np.ndarray) -> np.ma.MaskedArray:
    """The place of each value in the sorted alphabet, masked where it is NaN."""
    places = np.abs(values[..., None] - alphabet(result)).argmin(-1)
    return np.ma.masked_array(places, np.isnan(values))


def sample_names(result: xr.Dataset) -> list[str]:
    return strings(result["samples"].values)


def component_names(result: xr.Dataset) -> list[str]:
    return components.component_names(result, f"{components.noun(result).capitalize()} ")


def component_labels(result: xr.Dataset) -> list[str]:
    """Names that fit in a figure, marked where a component is not like the others."""
    ranks = components.standing(result)
    marks = np.select(
        [ranks.absent, ranks.rare, ranks.blurred, ranks.new],
        [" (absent)", " (too rare)", " (too alike)", " (new)"],
        "",
    )
    return [
        style.short(name, _NAME_LENGTH) + mark
        for name, mark in zip(component_names(result), marks, strict=True)
    ]


def named(result: xr.Dataset, which: np.ndarray) -> str:
    """Some components, as words for a sentence."""
    return listed(np.array(component_names(result), object)[which], _LISTED)


def has_many(result: xr.Dataset) -> bool:
    return result.sizes["components"] > _COLOURED


def has_genotypes(result: xr.Dataset) -> bool:
    """Whether the alphabet's values are shares of a component's copies."""
    values = alphabet(result)
    return bool(values[0] == 0 and values[-1] <= 1)


def colours(result: xr.Dataset) -> tuple[str, ...]:
    return distinct_colours(result.sizes["components"])


def background_name(result: xr.Dataset) -> str:
    return "Normal cells" if has_tree(result) else "Background"


def check_window(result: xr.Dataset, window: int) -> None:
    if "windows" not in result.dims:
        raise InputError("window= applies only to a result that was fitted in windows")
    if not isinstance(window, int | np.integer) or not 0 <= window < result.sizes["windows"]:
        raise InputError(f"no window {window!r}: they are 0 to {result.sizes['windows'] - 1}")
    if not result["window_fitted"][window]:
        raise InputError(
            f"window {window} was not fitted: {result['window_message'].values[window]}"
        )


def uses_preview(result: xr.Dataset) -> bool:
    """Whether the map needs the preview, and can have it."""
    return result.sizes["variants"] > MAP_ROWS and preview_is_current(result)


def preview_is_current(result: xr.Dataset) -> bool:
    """Whether there is one, and the rows have not been cut since it was taken."""
    return "preview_row" in result and int(result["preview_row"].max()) < result.sizes["variants"]


def map_rows(result: xr.Dataset, window: int | None = None) -> Rows:
    """The preview, or a run of rows from the start of `window` or of the fitted part."""
    total = result.sizes["variants"]
    start, stop = 0, total
    if window is not None:
        check_window(result, window)
    if "windows" in result.dims:
        lengths = result["window_rows"].values
        first = int(result["window_fitted"].values.argmax()) if window is None else window
        start = int(lengths[:first].sum())
        if window is not None:
            total = int(lengths[window])
            stop = start + total
    if uses_preview(result):
        index, prefix, part = result["preview_row"].values, "preview_", result
    else:
        stop = min(stop, start + MAP_ROWS)
        index, prefix = np.arange(start, stop), ""
        part = read_rows(result, ["sources", "confidence", "outlier"], slice(start, stop))
    confidence, outlier = (part.get(prefix + name) for name in ("confidence", "outlier"))
    return Rows(
        index,
        part[prefix + "sources"].transpose(..., "components").values.astype(float),
        None if confidence is None else confidence.values,
        np.zeros(len(index), bool) if outlier is None else outlier.values.astype(bool),
        total,
    )


def entry_shares(result: xr.Dataset, rows: Rows) -> dict[str, np.ndarray]:
    """By name, what the result has of how sure each genotype is: (rows, components).

    It is NaN for an outlier, which is doubtful as a whole, and which no replicate simulates.
    """
    names = [name for name in ("entry_confidence", "agreement") if name in result.data_vars]
    part = read_rows(result, names, rows.index)
    return {name: np.where(rows.outlier[:, None], np.nan, part[name].values) for name in names}


def entry_doubts(result: xr.Dataset, rows: Rows) -> np.ndarray:
    doubts = np.zeros(rows.sources.shape, bool)
    for shares in entry_shares(result, rows).values():
        doubts |= shares < SURE_ENTRY
    return doubts


def observed_and_fitted(result: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """The preview's rows of `y`, and what the fit makes of them: both (preview, samples)."""
    y = result["preview_y"].values.astype(float)
    plain = centres(result, result["preview_sources"].values)
    # Copy numbers and stray reads move a cell's mean away from its pattern's centre.
    fitted = np.asarray(result.get("preview_fitted", plain), float)
    return y, np.where(np.isfinite(fitted), fitted, plain)


def centres(result: xr.Dataset, patterns: np.ndarray) -> np.ndarray:
    bias = result["bias"].values if "bias" in result else 0.0
    return patterns.astype(float) @ np.nan_to_num(result["weights"].values) + np.nan_to_num(bias)
