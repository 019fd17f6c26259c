"""The weights of a free fit: all of them where they fit a terminal, else the largest."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from mabs_dask.cli._summary.layout import WIDTH, fits, grid, more, sample_names, shown
from mabs_dask.io.exporting.components import (
    MAIN_SHARE,
    by_component,
    component_names,
    has_background,
    main_components,
    standing,
    weight_range,
)
from mabs_dask.io.exporting.wording import percent, window_place

_MOST_LINES = 24
# Each of two tables has this many lines.
_SHARED_LINES = 12
_MOST_MAIN = 5


def weight_lines(result: xr.Dataset) -> Iterator[str]:
    present = np.flatnonzero(~standing(result).absent)
    if "windows" in result.dims:
        # Only known components mean the same thing all along the genome.
        if standing(result).known.any():
            yield "weights over all windows and samples"
            yield from _ranges(result, present, _MOST_LINES)
        return
    samples, names = sample_names(result), shown(component_names(result, "comp. "))
    heads, values = [names[i] for i in present], [*result["weights"].values[present]]
    for name in ["background"] * has_background(result) + ["bias"] * ("bias" in result.data_vars):
        heads.append(name)
        values.append(result[name].values)
    cells = [[f"{x:.4f}" for x in row[:_MOST_LINES]] for row in values]
    first, rest = samples[:_MOST_LINES], more(len(samples) - _MOST_LINES, "sample")
    across = grid([["sample", *first], *([x, *row] for x, row in zip(heads, cells, strict=True))])
    down = grid([["component", *heads], *zip(first, *cells, strict=True)])
    if fits(across) or (len(heads) <= _MOST_LINES and not rest and fits(down)):
        free = result.attrs["constraint"] == "none"
        yield "weights" if free else "weights: each component's share of each sample"
        yield from (across if fits(across) else down) + rest
        return
    yield "weights of the largest components"
    yield from _ranges(result, present, _SHARED_LINES)
    yield ""
    yield f"main components of each sample, from {percent(MAIN_SHARE)} on"
    yield from _main(result, samples, names)


def _ranges(result: xr.Dataset, present: np.ndarray, most: int) -> list[str]:
    samples, names = sample_names(result), shown(component_names(result, "comp. "))
    weights = by_component(result)
    ranges = {i: weight_range(weights[i]) for i in present}
    largest = sorted(sorted(ranges, key=lambda i: -ranges[i].mean)[:most])
    shown_ranges = [(names[i], ranges[i]) for i in largest]
    if has_background(result):
        shown_ranges.append(("background", weight_range(result["background"].values)))
    rows = [["component", "mean", "lowest", "highest", "in sample"]]
    for name, found in shown_ranges:
        place = samples[found.sample]
        if found.window is not None:
            place += f", {shown([window_place(result, found.window)])[0]}"
        rows.append([name, *(f"{x:.4f}" for x in (found.mean, found.low, found.high)), place])
    return grid(list(zip(*rows, strict=True)), left=(0, 4)) + more(len(ranges) - most, "component")


def _main(result: xr.Dataset, samples: list[str], names: list[str]) -> list[str]:
    weights, first = result["weights"].values[:, :_SHARED_LINES], samples[:_SHARED_LINES]
    room = WIDTH - max(map(len, first)) - len("  ; …")
    texts = []
    for values, main in zip(weights.T, main_components(weights, _MOST_MAIN + 1), strict=True):
        words = [f"{names[i]}: {values[i]:.3f}" for i in main if i >= 0]
        count = int(np.sum(np.cumsum([len(word) + 2 for word in words[:_MOST_MAIN]]) <= room))
        texts.append("; ".join(words[:count] + ["…"] * (count < len(words))) or "none")
    return grid([first, texts], left=(0, 1)) + more(len(samples) - _SHARED_LINES, "sample")
