"""The figure of the weights: what each sample is made of."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from mabs_dask.io.exporting.ancestry import ancestry, has_clones, has_tree
from mabs_dask.io.exporting.components import has_background
from mabs_dask.io.exporting.shares import shares_of
from mabs_dask.io.exporting.wording import window_place
from mabs_dask.report import intervals, parts, style
from mabs_dask.report.components import heat
from mabs_dask.report.palette import ink_on
from mabs_dask.report.parts import Result
from mabs_dask.report.windows.weights import weights_along_genome

# Up to this many components have a panel each for their intervals.
_PANELS = 16
# A clone's number fits in its part of a bar with this share, among this many samples.
_NUMBERED_SHARE, _NUMBERED_SAMPLES = 0.05, 40
_PLACE_LENGTH = 60
_UPRIGHT: dict[str, Any] = {"rotation": 90, "ha": "center", "va": "center", "size": 8}


class _Series(NamedTuple):
    name: str
    values: np.ndarray  # (samples,)
    colour: str
    quantiles: np.ndarray | None = None  # (4, samples)
    component: int | None = None  # none for the background
    open: np.ndarray | None = None  # (samples,)


def plot_weights(result: Result, *, window: int | None = None) -> Figure:
    """Each component's weight in each sample, with the background and the intervals.

    More than 12 components or 200 samples give a heat map in place of bars, except in a tree.
    Intervals are left out where they are too thin to see, or other solutions fit as well.
    A share that the data do not fix is hatched.
    A result in windows gives the weights along the genome, or with `window`, the index of one
    window, the usual figure for that window.
    """
    result = parts.as_result(result)
    if window is not None:
        parts.check_window(result, window)
        figure = plot_weights(result.isel(windows=window))
        title = f"Window {window}, {style.short(window_place(result, window), _PLACE_LENGTH)}"
        figure.axes[0].set_title(title, loc="left", fontsize=10, **style.PLAIN)
        return figure
    if "windows" in result.dims:
        return weights_along_genome(result)
    if heat.is_mapped(result):
        return heat.weights_map(result, heat.is_grouped(result))
    return _bar_figure(result)


def draws_intervals(result: xr.Dataset) -> bool:
    few = result.sizes["components"] <= _PANELS and not heat.is_mapped(result)
    return few and intervals.are_visible(result)


def _bar_figure(result: xr.Dataset) -> Figure:
    series, n = _series(result), result.sizes["samples"]
    # Only shares of a whole can be stacked.
    stacked = has_tree(result) if has_clones(result) else result.attrs.get("constraint") != "none"
    apart = [x for x in series if not stacked or x.quantiles is not None]
    heights = [2.7 if len(series) <= _PANELS else 4.2] * stacked
    heights += [1.1 if len(apart) <= 7 else 0.62] * len(apart)
    figure = style.new_figure(sum(heights) + 0.3)
    panels = figure.subplots(len(heights), squeeze=False, sharex=True, height_ratios=heights)[:, 0]
    if stacked:
        _stack(panels[0], series, numbered=has_tree(result) and n <= _NUMBERED_SAMPLES)
        style.legend(figure, [Patch(color=x.colour, label=x.name) for x in series])
    for axes, x in zip(panels[stacked:], apart, strict=True):
        style.tidy(axes)
        _panel(axes, x)
        style.name_panel(axes, x.name)
    for axes in panels[:-1]:
        axes.xaxis.set_visible(False)
    _share_scale(panels[stacked:])
    if n <= _NUMBERED_SAMPLES:
        for j in np.flatnonzero(np.isnan(result["weights"].values).all(axis=0)):
            place = panels[0].get_xaxis_transform()
            panels[0].text(j, 0.5, "no shares", transform=place, **_UPRIGHT)
    panels[-1].set_xlim(-0.5 - 0.02 * n, 1.02 * n - 0.5)
    style.grow(figure, style.label_columns(panels[-1], parts.sample_names(result)))
    if n < 4:
        panels[-1].set_xlim(np.array([-2, 2]) + (n - 1) / 2)
    return figure


def _series(result: xr.Dataset) -> list[_Series]:
    names, colours = parts.component_labels(result), parts.colours(result)
    weights, open_ = result["weights"].values, shares_of(result).open
    bounds = intervals.quantiles(result) if draws_intervals(result) else None
    series = [
        _Series(
            names[i], weights[i], colours[i], None if bounds is None else bounds[:, i], i, open_[i]
        )
        for i in ancestry(result).order
        if not np.isnan(weights[i]).all()
    ]
    if has_background(result):
        rest = result["background"].values
        series.append(_Series(parts.background_name(result), rest, style.BACKGROUND))
    return series


def _stack(axes: Axes, series: list[_Series], numbered: bool) -> None:
    floor = np.zeros(len(series[0].values))
    for x in series:
        _bars(axes, floor, x)
        if numbered and x.component is not None:
            _number_bars(axes, floor, x.values, x.component, x.colour)
        floor = floor + np.nan_to_num(x.values)
    style.tidy(axes, y="Share of the sample")
    axes.set_ylim(0, 1)
    if _NUMBERED_SAMPLES < len(floor) <= style.VECTOR_MARKS:
        axes.vlines(np.arange(1, len(floor)) - 0.5, 0, 1, "white", linewidth=0.8)


def _bars(axes: Axes, floor: np.ndarray, series: _Series) -> None:
    values, colour = np.nan_to_num(series.values), series.colour
    if series.open is not None and len(at := np.flatnonzero(series.open)):
        look: dict[str, Any] = {"fill": False, "hatch": "////", "edgecolor": "white", "zorder": 2}
        width = 0.82 if len(values) <= _NUMBERED_SAMPLES else 1
        axes.bar(at, values[at], width, bottom=floor[at], linewidth=0, **look)
    if len(values) <= _NUMBERED_SAMPLES:
        axes.bar(np.arange(len(values)), values, 0.82, bottom=floor, color=colour, linewidth=0)
        return
    edges = np.arange(len(values) + 1) - 0.5
    low, high = np.append(floor, 0), np.append(floor + values, 0)
    axes.fill_between(edges, low, high, step="post", color=colour, linewidth=0, rasterized=True)


def _number_bars(
    axes: Axes, floor: np.ndarray, values: np.ndarray, clone: int, colour: str
) -> None:
    for j in np.flatnonzero(values >= _NUMBERED_SHARE).tolist():
        middle = floor[j] + values[j] / 2
        axes.text(j, middle, str(clone), color=ink_on(colour), size=7, ha="center", va="center")


def _panel(axes: Axes, series: _Series) -> None:
    axes.axhline(0, color=style.BACKGROUND, linewidth=0.8, zorder=0.9)
    axes.spines["bottom"].set_visible(False)
    quantiles, colour = series.quantiles, series.colour
    if quantiles is None:
        _bars(axes, np.zeros(len(series.values)), series)
        return
    values = np.where(np.isnan(quantiles[0]), np.nan, series.values)
    for j in np.flatnonzero(() if series.open is None else series.open):
        axes.axvspan(j - 0.41, j + 0.41, fill=False, hatch="////", edgecolor=colour, linewidth=0)
    x = np.arange(len(values))
    many = len(values) > style.VECTOR_MARKS
    size = float(np.clip(300 / len(values), 1, 7))
    axes.vlines(x, quantiles[0], quantiles[3], style.INK, linewidth=size / 7, rasterized=many)
    axes.vlines(x, quantiles[1], quantiles[2], colour, linewidth=size * 1.7, rasterized=many)
    axes.plot(x, values, "_", color=style.INK, ms=size * 2.2, mew=0.5 + size / 14, rasterized=many)


def _share_scale(panels: np.ndarray) -> None:
    low = min((axes.dataLim.ymin for axes in panels), default=0.0)
    high = max((axes.dataLim.ymax for axes in panels), default=0.0)
    margin = 0.07 * (high - low) or 1.0
    for axes in panels:
        axes.set_ylim(low - margin, high + margin)
        axes.yaxis.set_major_locator(MaxNLocator(3 if len(panels) <= 7 else 2, steps=[1, 2, 5]))
