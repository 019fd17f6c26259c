"""The weights of a free fit: all of them where they fit a terminal, else the largest."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import xarray as xr

from mabs_dask.cli._summary.layout import WIDTH, fits, grid, more, notes, sample_names, shown, tight
from mabs_dask.io.exporting.certainty import is_ambiguous
from mabs_dask.io.exporting.components import (
    MAIN_SHARE,
    component_names,
    has_background,
    main_components,
    standing,
)
from mabs_dask.io.exporting.shares import Shares, legend, shares_of
from mabs_dask.io.exporting.wording import ABSENT, percent, window_place

_MOST_LINES = 24
# Each of two tables has this many lines.
_SHARED_LINES = 12
_MOST_MAIN = 5


def weight_lines(result: xr.Dataset, kind: str = "component") -> Iterator[str]:
    # Only known components mean the same thing all along the genome.
    if "windows" not in result.dims or standing(result).known.any():
        weights = _shares(result, "weights")
        yield from _tables(result, weights, kind)
        hidden = ["No errors are given, since other solutions fit too."] * is_ambiguous(result)
        yield from notes(hidden + legend(weights))


def _shares(result: xr.Dataset, name: str) -> Shares:
    return replace(shares_of(result, name), bounds=None, decimals=4)


def _tables(result: xr.Dataset, weights: Shares, kind: str) -> Iterator[str]:
    present = np.flatnonzero(~standing(result).absent)
    if "windows" in result.dims:
        yield "weights over all windows and samples"
        yield from _ranges(result, weights, present, _MOST_LINES, kind)
        return
    samples, names = sample_names(result), shown(component_names(result, "comp. "))
    heads, series = [names[i] for i in present], [(weights, int(i)) for i in present]
    for name in ["background"] * has_background(result) + ["bias"] * ("bias" in result.data_vars):
        heads.append(name)
        series.append((_shares(result, name), 0))
    cells = [[tight(x.text(i, j)) for j in range(len(samples))[:_MOST_LINES]] for x, i in series]
    first, rest = samples[:_MOST_LINES], more(len(samples) - _MOST_LINES, "sample")
    across = grid([["sample", *first], *([x, *row] for x, row in zip(heads, cells, strict=True))])
    down = grid([[kind, *heads], *zip(first, *cells, strict=True)])
    if fits(across) or (len(heads) <= _MOST_LINES and not rest and fits(down)):
        free = result.attrs["constraint"] == "none"
        yield "weights" if free else f"weights: each {kind}'s share of each sample"
        yield from (across if fits(across) else down) + rest
        return
    yield f"weights of the largest {kind}s"
    yield from _ranges(result, weights, present, _SHARED_LINES, kind)
    yield ""
    yield f"main {kind}s of each sample, from {percent(MAIN_SHARE)} on"
    yield from _main(weights, samples, names)


def _ranges(
    result: xr.Dataset, weights: Shares, present: np.ndarray, most: int, kind: str
) -> list[str]:
    samples, names = sample_names(result), shown(component_names(result, "comp. "))
    means = {i: np.ma.filled(np.ma.masked_invalid(weights.values[i]).mean(), 0) for i in present}
    largest = sorted(sorted(means, key=lambda i: -means[i])[:most])
    spans = [(names[i], weights.span(i)) for i in largest]
    if has_background(result):
        spans.append(("background", _shares(result, "background").span(0)))
    rows = [[kind, "mean", "lowest", "highest", "in sample"]]
    for name, span in spans:
        place = ABSENT if span.sample is None else samples[span.sample]
        if span.window is not None:
            place += f", {shown([window_place(result, span.window)])[0]}"
        rows.append([name, *map(tight, (span.mean, span.low, span.high)), place])
    return grid(list(zip(*rows, strict=True)), left=(0, 4)) + more(len(means) - most, kind)


def _main(weights: Shares, samples: list[str], names: list[str]) -> list[str]:
    weights, first = replace(weights, decimals=3), samples[:_SHARED_LINES]
    room = WIDTH - max(map(len, first)) - len("  ; …")
    texts = []
    for j, main in enumerate(main_components(weights.values[:, : len(first)], _MOST_MAIN + 1)):
        words = [f"{names[i]}: {tight(weights.text(i, j))}" for i in main if i >= 0]
        count = int(np.sum(np.cumsum([len(word) + 2 for word in words[:_MOST_MAIN]]) <= room))
        texts.append("; ".join(words[:count] + ["…"] * (count < len(words))) or ABSENT)
    return grid([first, texts], left=(0, 1)) + more(len(samples) - _SHARED_LINES, "sample")
