"""How well each of many components could be genotyped."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from mabs_dask.io.exporting.certainty import inferred
from mabs_dask.io.exporting.components import standing
from mabs_dask.report import parts, style

# The scale of errors is logarithmic down to this share, and linear from there to 0.
_FEWEST = 1e-4
# Of the axes: a name is left out if another stands within this width and height.
_NAME_ROOM = (0.13, 0.05)
_BESIDE: dict[str, Any] = {"textcoords": "offset points", "va": "center"} | style.PLAIN


def genotyping_figure(result: xr.Dataset) -> Figure:
    """Each inferred component's expected share of wrong genotypes, against its highest weight."""
    shown, ranks = inferred(result), standing(result)
    highest = np.abs(np.nan_to_num(result["weights"].values)).max(axis=1)
    wrong = 1 - result["component_confidence"].values.astype(float)
    figure = style.new_figure(3.6)
    axes = figure.subplots()
    kinds = [
        (~ranks.ungenotyped, "o", style.BLUE, "Genotyped"),
        (ranks.rare, "^", style.ALERT, "Too rare to genotype"),
        (ranks.blurred, "s", style.ALERT, "Too like others"),
    ]
    handles = [
        axes.plot(highest[at], wrong[at], mark, color=colour, ms=5, mew=0, alpha=0.8, label=name)[0]
        for which, mark, colour, name in kinds
        if (at := shown & which).any()
    ]
    axes.set_yscale("symlog", linthresh=_FEWEST, linscale=0.5)
    axes.set(xlim=(-0.02 * highest.max(), 1.05 * highest.max()), ylim=(-0.3 * _FEWEST, 1))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:.3g}%"))
    axes.minorticks_off()
    style.tidy(axes, x="Highest weight in any sample", y="Genotypes likely wrong")
    style.legend(figure, handles)

    names, taken = parts.component_names(result), np.empty((0, 2))
    for i in np.flatnonzero(ranks.ungenotyped):
        point = (highest[i], wrong[i])
        place = (axes.transScale + axes.transLimits).transform(point)
        if (np.abs(taken - place) > _NAME_ROOM).any(axis=1).all():
            taken = np.vstack([taken, place])
            axes.annotate(style.short(names[i]), point, (6, 0), fontsize=7.5, **_BESIDE)
    return figure
