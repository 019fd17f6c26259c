"""The figure of the weights: what each sample is made of."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from mabs_dask.io.exporting.ancestry import ancestry, has_clones, has_tree
from mabs_dask.report import parts, style
from mabs_dask.report.palette import ink_on
from mabs_dask.report.parts import Result
from mabs_dask.report.windows import weights_along_genome

# Up to this many clones have a panel each for their intervals.
CLONE_PANELS = 16
# A clone's number fits in its part of a bar with this share, among this many samples.
_NUMBERED_SHARE, _NUMBERED_SAMPLES = 0.05, 40


def plot_weights(result: Result, *, window: int | None = None) -> Figure:
    """Each component's weight in each sample, with the background and any bootstrap intervals.

    A result in windows gives a map of the weights along the genome, or with `window`, the index
    of one window, the usual figure for that window.
    """
    result = parts.as_result(result)
    title = ""
    if window is not None:
        parts.check_window(result, window)
        title = f"Window {window}, {style.short(parts.window_place(result, window))}"
        result = result.isel(windows=window)
    elif "windows" in result.dims:
        return weights_along_genome(result)

    names, colours, weights = (
        parts.component_names(result),
        parts.colours(result),
        result["weights"].values,
    )
    series = {
        names[i]: (weights[i], colours[i], _quantiles(result, i))
        for i in ancestry(result).order
        if not np.isnan(weights[i]).all()
    }
    if parts.has_background(result):
        series[parts.background_name(result)] = (
            result["background"].values,
            style.BACKGROUND,
            None,
        )
    stacked = is_stacked(result)
    apart = [name for name, (*_, bounds) in series.items() if not stacked or bounds is not None]
    if stacked and len(names) > CLONE_PANELS:
        apart = []
    heights = [2.7 if len(names) <= CLONE_PANELS else 4.2] * stacked + [
        1.1 if len(apart) <= 7 else 0.62
    ] * len(apart)
    figure = style.new_figure(sum(heights) + 0.3)
    panels = figure.subplots(len(heights), squeeze=False, sharex=True, height_ratios=heights)[:, 0]

    if stacked:
        floor = np.zeros(result.sizes["samples"])
        for name, (values, colour, _) in series.items():
            _bars(panels[0], floor, np.nan_to_num(values), colour)
            if has_tree(result) and name in names and len(floor) <= _NUMBERED_SAMPLES:
                _number_bars(panels[0], floor, values, names.index(name), colour)
            floor = floor + np.nan_to_num(values)
        style.tidy(panels[0], y="Share of the sample")
        panels[0].set_ylim(0, 1)
        if _NUMBERED_SAMPLES < len(floor) <= style.VECTOR_MARKS:
            panels[0].vlines(np.arange(1, len(floor)) - 0.5, 0, 1, "white", linewidth=0.8)
        style.legend(figure, [Patch(color=c, label=name) for name, (_, c, _) in series.items()])
    for axes, name in zip(panels[stacked:], apart, strict=True):
        style.tidy(axes)
        _panel(axes, *series[name])
        style.name_panel(axes, name)
    for axes in panels[:-1]:
        axes.tick_params(axis="x", bottom=False)
    _share_scale(panels[stacked:])
    panels[0].set_title(title, loc="left", fontsize=10, **style.PLAIN)
    style.grow(figure, style.label_columns(panels[-1], parts.sample_names(result)))
    if result.sizes["samples"] < 4:
        panels[-1].set_xlim(np.array([-2, 2]) + (result.sizes["samples"] - 1) / 2)
    return figure


def is_stacked(result: xr.Dataset) -> bool:
    """Whether the weights are shares, and few enough to tell apart by colour."""
    if has_clones(result):
        return has_tree(result)
    shares = result.attrs.get("constraint") != "none"
    return shares and result.sizes["components"] <= len(style.COLOURS)


def _quantiles(result: xr.Dataset, component: int) -> np.ndarray | None:
    if "weight_quantiles" not in result:
        return None
    return result["weight_quantiles"].isel(components=component).values


def _bars(axes: Axes, floor: np.ndarray, values: np.ndarray, colour: str) -> None:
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


def _panel(axes: Axes, values: np.ndarray, colour: str, quantiles: np.ndarray | None) -> None:
    axes.axhline(0, color=style.BACKGROUND, linewidth=0.8, zorder=0.9)
    axes.spines["bottom"].set_visible(False)
    if quantiles is None:
        _bars(axes, np.zeros(len(values)), np.nan_to_num(values), colour)
        return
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
