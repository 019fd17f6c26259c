"""The figures of a result in windows: weights and quality along the genome."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from mabs_dask.errors import InputError
from mabs_dask.io.exporting.columns import strings
from mabs_dask.report import parts, style
from mabs_dask.report.parts import Result

MAP_WINDOWS = 1_000
_MAP_SAMPLES = 200
_NAMED_SAMPLES = 16
_NAMED_CONTIGS = 30


def plot_windows(result: Result) -> Figure:
    """Each window's residual, expected share of wrong rows and number of components."""
    result = parts.as_result(result)
    if "windows" not in result.dims:
        raise InputError("cannot draw the windows: this result was not fitted in windows")
    fitted = result["window_fitted"].values.astype(bool)
    warned = fitted & (result["window_message"].values != "")
    titles = {
        "window_rmse": "Typical\nresidual",
        "window_expected_wrong": "Variants\nlikely wrong",
        "window_components": "Components",
    }
    names = [name for name in titles if name in result]
    figure = style.new_figure(1.1 * len(names) + 1.2)
    *panels, strip = figure.subplots(
        len(names) + 1, squeeze=False, sharex=True, height_ratios=[1] * len(names) + [0.2]
    )[:, 0]
    x = np.arange(len(fitted))
    look: dict[str, Any] = {
        "linestyle": "",
        "markersize": float(np.clip(60 / np.sqrt(len(x)), 1.5, 5)),
        "rasterized": len(x) > style.VECTOR_MARKS,
    }
    kinds = [
        (fitted & ~warned, {"marker": "o", "color": style.BLUE, "label": "No warning"}),
        (warned, {"marker": "^", "color": style.COLOURS[1], "label": "With a warning"}),
    ]
    handles = []
    for axes, name in zip(panels, names, strict=True):
        values = result[name].values
        handles = [axes.plot(x[at], values[at], mew=0, **look, **kind)[0] for at, kind in kinds]
        style.tidy(axes)
        style.name_panel(axes, titles[name])
        top = float(np.nanmax(values[fitted], initial=0))
        axes.set_ylim(0, 1.15 * top or 1)
        axes.yaxis.set_major_locator(
            MaxNLocator(4, steps=[1, 2, 5], integer=name == "window_components")
        )
        if name == "window_expected_wrong":
            top = max(top, 0.01)
            axes.set_ylim(-0.06 * top, 1.15 * top)
            axes.yaxis.set_major_formatter(PercentFormatter(1))
    look |= {"markersize": 5, "clip_on": False, "in_layout": False}
    strip.plot(x[~fitted], np.zeros((~fitted).sum()), "x", color=style.ALERT, **look)
    style.tidy(strip, grid=False)
    style.name_panel(strip, "Not fitted")
    strip.set_yticks([])
    _label_genome(figure, [*panels, strip], result, x)
    if handles:
        style.legend(figure, handles)
        for handle in figure.legends[0].get_lines():
            handle.set_markersize(5)
    return figure


def weights_along_genome(result: xr.Dataset) -> Figure:
    """A map of samples by windows for each component."""
    # Components need not match across windows, so very many windows are thinned, not averaged.
    windows = _evenly(result.sizes["windows"], MAP_WINDOWS)
    samples = _evenly(result.sizes["samples"], _MAP_SAMPLES)
    part = result.drop_dims("variants").isel(windows=windows, samples=samples)
    weights = part["weights"].transpose("components", "samples", "windows").values
    maps = {f"Component {i}": values for i, values in enumerate(weights)}
    if parts.has_background(part):
        maps["Background"] = part["background"].transpose("samples", "windows").values
    top = max(float(np.nanmax(np.abs(values), initial=1e-9)) for values in maps.values())
    signed = bool((weights < 0).any())
    shades = colormaps["PuOr" if signed else "Blues"].with_extremes(bad=style.ABSENT)
    named = len(samples) <= _NAMED_SAMPLES and len(maps) <= 8
    height = 0.25 + 0.115 * len(samples) if named else 1.2 if len(maps) <= 8 else 0.6

    figure = style.new_figure(max(height * len(maps), 1.2) + 0.6)
    panels = figure.subplots(len(maps), squeeze=False, sharex=True)[:, 0]
    labels = [style.short(name) for name in parts.sample_names(part)]
    for axes, (name, values) in zip(panels, maps.items(), strict=True):
        image = axes.imshow(
            values, shades, vmin=-top * signed, vmax=top, aspect="auto", interpolation="none"
        )
        style.tidy(axes, grid=False)
        style.name_panel(axes, name)
        ticks = range(len(labels)) if named else sorted({0, len(labels) - 1})
        axes.set_yticks(ticks, [labels[i] for i in ticks], fontsize=7, **style.PLAIN)
    bar = figure.colorbar(image, ax=list(panels), fraction=0.02, pad=0.015, aspect=30)
    bar.ax.tick_params(labelsize=8.5, labelcolor=style.MUTED, color=style.BACKGROUND)
    bar.ax.spines[:].set_visible(False)
    bar.set_label("Weight", fontsize=9, color=style.INK)
    _label_genome(figure, list(panels), result, windows)
    return figure


def _evenly(count: int, most: int) -> np.ndarray:
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def _label_genome(
    figure: Figure, panels: list[Axes], result: xr.Dataset, windows: np.ndarray
) -> None:
    """Mark contigs along an axis on which `windows` stand at 0, 1, …, or positions if only one."""
    contigs = result["window_contig"].values[windows]
    edges = np.flatnonzero(np.r_[True, contigs[1:] != contigs[:-1], True])
    axes = panels[-1]
    axes.set_xlim(-0.5, len(windows) - 0.5)
    if len(edges) == 2:
        ticks = _evenly(len(windows), 7)
        axes.set_xticks(ticks, [f"{at:,}" for at in result["window_start"].values[windows[ticks]]])
        contig = style.short(strings(contigs[:1])[0])
        label = f"Start of the window on {contig}" if contig else "Start of the window"
        axes.set_xlabel(label, fontsize=9, color=style.INK, **style.PLAIN)
        return
    lengths = np.diff(edges)
    wide = np.flatnonzero(lengths >= len(windows) / (2 * _NAMED_CONTIGS))
    names = [style.short(name) for name in strings(contigs[edges[wide]])]
    crowded = any(
        len(n) > 100 * w / len(windows) for n, w in zip(names, lengths[wide], strict=True)
    )
    turn: dict[str, Any] = {
        "rotation": 90,
        "rotation_mode": "anchor",
        "ha": "right",
        "va": "center",
    }
    axes.set_xticks(
        edges[wide] + lengths[wide] / 2 - 0.5, names, **style.PLAIN, **(turn if crowded else {})
    )
    axes.set_xlabel("Windows, by contig", fontsize=9, color=style.INK)
    if crowded:
        style.grow(figure, 0.07 * max(map(len, names)))
    borders = np.setdiff1d(np.r_[edges[wide], edges[wide + 1]], [0, len(windows)]) - 0.5
    for panel in panels:
        panel.tick_params(axis="x", length=0)
        panel.vlines(borders, 0, 1, style.MUTED, lw=0.7, transform=panel.get_xaxis_transform())
