"""The weights of a result in windows, along the genome."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from mabs_dask.io.exporting.components import has_background, standing
from mabs_dask.io.exporting.shares import shares_of
from mabs_dask.report import parts, style
from mabs_dask.report.palette import distinct_colours
from mabs_dask.report.windows.genome import COLUMNS, Genome, genome_of, label_genome

MAP_SAMPLES = 200
# More components than this share one map, of their means over the samples.
_PANELS = 24
# Lines for more samples than this tangle.
_LINES = 8
_NAMED_SAMPLES = 16
# Panels are shorter where there are more than this many.
_TALL_PANELS = 10

Series = list[tuple[str, np.ndarray]]  # a name, and weights (windows, samples)


def drawn_as(result: xr.Dataset) -> str:
    """A panel of "lines" or of "maps" for each component, or one map of their "means"."""
    ranks = standing(result)
    if (~ranks.absent | ranks.absent.all()).sum() > _PANELS:
        return "means"
    return "lines" if ranks.known.any() and result.sizes["samples"] <= _LINES else "maps"


def weights_along_genome(result: xr.Dataset) -> Figure:
    """Known components that are absent everywhere are left out, unless all are."""
    labels, weights = parts.component_labels(result), shares_of(result).fixed
    absent = standing(result).absent
    series = [(labels[i], weights[i]) for i in np.flatnonzero(~absent | absent.all())]
    if has_background(result):
        series.append(("Background", result["background"].transpose("windows", ...).values))
    genome = genome_of(result)
    draw = {"lines": _lines, "maps": _maps, "means": _means}[drawn_as(result)]
    figure, panels = draw(series, genome, parts.sample_names(result))
    style.grow(figure, label_genome(panels, genome))
    return figure


def _stacked(series: Series, height: float) -> tuple[Figure, list[Axes]]:
    figure = style.new_figure(max(height * len(series), 1.2) + 1)
    return figure, list(figure.subplots(len(series), squeeze=False, sharex=True)[:, 0])


def _lines(series: Series, genome: Genome, samples: list[str]) -> tuple[Figure, list[Axes]]:
    figure, panels = _stacked(series, 1.0 if len(series) <= _TALL_PANELS else 0.65)
    x = np.linspace(*genome.extent, COLUMNS + 1).repeat(2)[1:-1]
    colours, many = distinct_colours(len(samples)), len(genome.low) > style.VECTOR_MARKS
    for axes, (name, weights) in zip(panels, series, strict=True):
        for values, colour in zip(genome.in_columns(weights), colours, strict=True):
            axes.plot(x, values.repeat(2), color=colour, lw=0.7 if many else 1.2, rasterized=many)
        style.tidy(axes)
        style.name_panel(axes, name)
        axes.yaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 5]))
    low = min(0, *(axes.dataLim.ymin for axes in panels))
    high = max(0, *(axes.dataLim.ymax for axes in panels))
    margin = 0.05 * (high - low) or 1
    for axes in panels:
        axes.set_ylim(low - margin, high + margin)
    key = zip(samples, colours, strict=True)
    style.legend(figure, [Line2D([], [], color=c, label=style.short(name)) for name, c in key])
    return figure, panels


def _maps(series: Series, genome: Genome, samples: list[str]) -> tuple[Figure, list[Axes]]:
    chosen = np.linspace(0, len(samples) - 1, min(len(samples), MAP_SAMPLES)).round().astype(int)
    named = len(chosen) <= _NAMED_SAMPLES and len(series) <= _TALL_PANELS
    height = 0.25 + 0.115 * len(chosen) if named else 1.2 if len(series) <= _TALL_PANELS else 0.6
    figure, panels = _stacked(series, height)
    maps = [genome.in_columns(weights[:, chosen]) for _, weights in series]
    norm = style.weight_scale(np.array(maps), linear=True)
    ticks = list(range(len(chosen))) if named else sorted({0, len(chosen) - 1})
    labels = [style.short(samples[j]) for j in chosen[ticks]]
    for axes, (name, _), values in zip(panels, series, maps, strict=True):
        image = style.draw_shades(axes, values, norm, genome.extent)
        style.name_panel(axes, name)
        axes.set_yticks(ticks, labels, fontsize=7, **style.PLAIN)
    style.colour_key(image, "Weight")
    return figure, panels


def _means(series: Series, genome: Genome, samples: list[str]) -> tuple[Figure, list[Axes]]:
    by_window = [np.ma.masked_invalid(weights).mean(axis=1).filled(np.nan) for _, weights in series]
    means = genome.in_columns(np.transpose(by_window))
    figure = style.new_figure(style.rows_height(len(series)) + 1.2)
    axes = figure.subplots()
    image = style.draw_shades(axes, means, style.weight_scale(means, linear=True), genome.extent)
    style.name_components(axes, [name for name, _ in series])
    style.colour_key(image, "Weight" if len(samples) == 1 else "Mean weight over the samples")
    return figure, [axes]
