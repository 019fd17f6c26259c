"""Two maps: cancer cell fractions by clone and sample, and the variants grouped by clone."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import Normalize, PowerNorm, to_rgba_array
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from mabs_dask.errors import InputError
from mabs_dask.io.exporting.ancestry import ancestry, has_clones
from mabs_dask.io.exporting.labels import row_names
from mabs_dask.io.exporting.shares import OPEN, shares_of
from mabs_dask.report import parts, style
from mabs_dask.report.palette import ink_on
from mabs_dask.report.parts import Result

# A map has its numbers written in up to this many samples, and cells.
_WRITTEN_SAMPLES, _WRITTEN_CELLS = 30, 1000


def plot_fractions(result: Result) -> Figure:
    """The share of each sample's tumour cells that have each clone's or cluster's variants."""
    result = _with_clones(result, "the fractions")
    order, names = ancestry(result).order, parts.component_names(result)
    shares = shares_of(result, "ccf")
    ccf, open_ = shares.fixed[order], shares.open[order]
    m, samples = ccf.shape
    line = 0.3 if m <= 12 else 0.2 if m <= 40 else 0.125
    figure = style.new_figure(0.75 + m * line)
    axes = figure.subplots()
    _draw_shades(axes, ccf, Normalize(0, 1), "Cancer cell fraction")
    if samples <= _WRITTEN_SAMPLES and ccf.size <= _WRITTEN_CELLS:
        for row, column in np.argwhere((ccf >= 0.005) | open_):
            share = np.nan_to_num(ccf[row, column])
            words = OPEN if open_[row, column] else f"{share:.0%}"
            look: dict[str, Any] = {
                "color": ink_on(style.SHADES(share)),
                "fontsize": min(8.5, 55 * line, 190 / samples),
            }
            axes.text(column, row, words, ha="center", va="center", **look)
    axes.set_yticks(range(m), [names[clone] for clone in order], fontsize=min(9, 55 * line))
    axes.tick_params(axis="y", pad=17, labelcolor=style.INK)
    colours = np.array(parts.colours(result))[order]
    beside: dict[str, Any] = {"transform": axes.get_yaxis_transform(), "clip_on": False}
    axes.scatter([-0.014] * m, range(m), min(9, 55 * line) ** 2, colours, marker="s", **beside)
    style.grow(figure, style.label_columns(axes, parts.sample_names(result)))
    axes.set_xlim(-0.5, max(samples, 6) - 0.5)
    return figure


def plot_variants(result: Result) -> Figure:
    """The preview's allele fractions in each sample, grouped by clone. Up to 60 rows are named.

    For one sample it is a histogram, coloured by clone.
    """
    result = _with_clones(result, "the variants")
    parts.require(result, "preview_clone", "the variants")
    clone, y = result["preview_clone"].values, result["preview_y"].values
    colours = [*parts.colours(result), style.INK]  # an outlier's is the last
    groups = {i: np.flatnonzero(clone == i) for i in [*ancestry(result).order, -1]}
    groups = {i: rows for i, rows in groups.items() if len(rows)}
    if y.shape[1] == 1:
        return _histogram(result, y[:, 0], groups, colours)
    shown = np.concatenate(list(groups.values()))
    n, samples = y.shape
    height = float(np.clip(0.25 * samples, 1.2, 8))
    figure = style.new_figure(height + 1)
    strip, axes = figure.subplots(2, sharex=True, height_ratios=[0.25, height])
    strip.imshow(to_rgba_array(colours)[clone[shown]][None], aspect="auto", interpolation="none")
    strip.set_axis_off()
    # A few variants near 1 would leave all the others pale.
    top = max(float(np.quantile(np.nan_to_num(y), 0.995)), 0.01)
    # On a scale of square roots, a variant in few cells differs from an absent one.
    _draw_shades(axes, y[shown].T, PowerNorm(0.5, 0, top), "Variant allele fraction")
    ends = np.cumsum([len(rows) for rows in groups.values()]) - 0.5
    axes.vlines(ends[:-1], -0.5, samples - 0.5, style.INK, linewidth=0.4)
    for (i, rows), end in zip(groups.items(), ends, strict=True):
        name = "Set aside" if i < 0 else str(i)
        if len(rows) / n > 0.009 * len(name):
            look = {"color": ink_on(colours[i]), "fontsize": 7.5}
            strip.text(end - len(rows) / 2, 0, name, ha="center", va="center", **look)
    step = -(-samples // 100)
    labels = [style.short(name) for name in parts.sample_names(result)[::step]]
    size = min(8.5, 62 * height / len(labels))
    axes.set_yticks(range(0, samples, step), labels, fontsize=size, **style.PLAIN)
    axes.set_xticks([])
    if n <= parts.NAMED_ROWS and parts.preview_is_current(result):
        names = row_names(result, result["preview_row"].values)
        style.grow(figure, style.label_columns(axes, [names[row] for row in shown]))
    return figure


def _with_clones(result: Result, figure: str) -> xr.Dataset:
    result = parts.as_result(result)
    if not has_clones(result):
        raise InputError(f"cannot draw {figure}: that needs structure='tree' or 'clusters'")
    return result


def _draw_shades(axes: Axes, values: np.ndarray, norm: Normalize, meaning: str) -> None:
    style.colour_key(style.draw_shades(axes, values, norm), meaning, "{:.0%}")
    axes.tick_params(length=0)


def stack_histograms(axes: Axes, edges: np.ndarray, layers: list[tuple[np.ndarray, str]]) -> None:
    """Of each layer's values, in its colour."""
    floor = np.zeros(len(edges) - 1)
    for values, colour in layers:
        top = floor + np.histogram(values, edges)[0]
        axes.stairs(top, edges, baseline=floor, fill=True, color=colour, linewidth=0)
        floor = top
    style.count_axis(axes.yaxis)


def _histogram(
    result: xr.Dataset, y: np.ndarray, groups: dict[int, np.ndarray], colours: list[str]
) -> Figure:
    figure = style.new_figure(3.1)
    axes = figure.subplots()
    edges = np.histogram_bin_edges(np.r_[0, y[np.isfinite(y)]], style.bins(len(y)))
    stack_histograms(axes, edges, [(y[rows], colours[i]) for i, rows in groups.items()])
    style.tidy(axes, x="Variant allele fraction", y="Variants")
    names = [*parts.component_names(result), "Set aside"]
    style.legend(figure, [Patch(color=colours[i], label=names[i]) for i in groups])
    return figure
