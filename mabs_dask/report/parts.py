"""The bounded parts of a result that the report reads."""

import os
from dataclasses import dataclass

import numpy as np
import xarray as xr

from mabs_dask.errors import InputError
from mabs_dask.io.exporting.columns import read_rows, strings
from mabs_dask.io.stores.store import open_result

Result = xr.Dataset | str | os.PathLike[str]

MAP_ROWS = 2_000
NAMED_ROWS = 60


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


def as_result(result: Result) -> xr.Dataset:
    if isinstance(result, str | os.PathLike):
        result = open_result(result)
    if not isinstance(result, xr.Dataset) or "weights" not in result or "sources" not in result:
        raise InputError("expected a result of fit, or the path of its store")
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


def has_background(result: xr.Dataset) -> bool:
    """Whether any sample has a background that would show in three decimals."""
    return "background" in result and bool((result["background"] >= 5e-4).any())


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
    """Whether the map needs the preview, and the rows have not been cut since it was taken."""
    n = result.sizes["variants"]
    return n > MAP_ROWS and "preview_row" in result and int(result["preview_row"].max()) < n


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


def row_names(result: xr.Dataset, rows: np.ndarray) -> list[str]:
    """The labels of a few rows, else their sites after any gene, else their numbers from 1."""
    if "variants" in result.variables:
        return strings(read_rows(result, ["variants"], rows)["variants"].values)
    if "contig" not in result.variables or "position" not in result.variables:
        return [f"row {row + 1}" for row in rows]
    sites = read_rows(result, ["gene", "contig", "position"], rows)
    genes = strings(sites["gene"].values) if "gene" in sites else [""] * len(rows)
    places = zip(genes, strings(sites["contig"].values), sites["position"].values, strict=True)
    return [f"{gene} {contig}:{position}".strip() for gene, contig, position in places]


def observed_and_fitted(result: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """The preview's rows of `y`, and what the fit makes of them: both (preview, samples)."""
    return result["preview_y"].values.astype(float), centres(
        result, result["preview_sources"].values
    )


def centres(result: xr.Dataset, patterns: np.ndarray) -> np.ndarray:
    bias = result["bias"].values if "bias" in result else 0.0
    return patterns.astype(float) @ np.nan_to_num(result["weights"].values) + np.nan_to_num(bias)


def window_place(result: xr.Dataset, window: int) -> str:
    contig, start, end = (
        result[f"window_{key}"].values[window] for key in ("contig", "start", "end")
    )
    return f"{contig}:{start:,}–{end:,}" if contig else f"{start:,}–{end:,}"
