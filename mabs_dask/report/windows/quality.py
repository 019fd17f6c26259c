"""The figure of how well each window fits."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from mabs_dask.errors import InputError
from mabs_dask.report import parts, style
from mabs_dask.report.parts import Result
from mabs_dask.report.windows.genome import genome_of, label_genome


def plot_windows(result: Result) -> Figure:
    """Each window's residual, expected share of wrong rows and number of components.

    They stand at their positions along each contig.
    """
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
    if not result.attrs.get("auto", True):  # then every window has the number that was asked for
        names = [name for name in names if name != "window_components"]
    figure = style.new_figure(1.1 * len(names) + 1.2)
    heights = [1.0] * len(names) + [0.2] * (not fitted.all())
    stack = [
        *figure.subplots(len(heights), squeeze=False, sharex=True, height_ratios=heights)[:, 0]
    ]
    genome = genome_of(result)
    x = genome.middles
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
    for axes, name in zip(stack, names, strict=False):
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
    for strip in stack[len(names) :]:
        look |= {"markersize": 5, "clip_on": False, "in_layout": False}
        strip.plot(x[~fitted], np.zeros((~fitted).sum()), "x", color=style.ALERT, **look)
        style.tidy(strip, grid=False)
        style.name_panel(strip, "Not fitted")
        strip.set_yticks([])
    style.grow(figure, label_genome(stack, genome))
    if handles:
        style.legend(figure, handles)
        for handle in figure.legends[0].get_lines():
            handle.set_markersize(5)
    return figure
