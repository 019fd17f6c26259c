"""The weights as a heat map, where bars would be too many."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from mabs_dask.io.exporting.ancestry import has_clones, has_tree
from mabs_dask.io.exporting.components import has_background
from mabs_dask.io.exporting.shares import shares_of
from mabs_dask.report import parts, style

# Beyond this many samples neighbours share a column, so that none falls between the pixels.
MAP_COLUMNS = 750


def is_mapped(result: xr.Dataset) -> bool:
    """A tree keeps its bars, in which a clone's colour and number lead to its branch."""
    many = parts.has_many(result) or result.sizes["samples"] > style.VECTOR_MARKS
    return many and not has_tree(result)


def is_grouped(result: xr.Dataset) -> bool:
    """Samples that cannot all be named say more when they stand by their largest component."""
    return result.sizes["samples"] > style.COLUMN_LABELS and not has_clones(result)


def weights_map(result: xr.Dataset, grouped: bool) -> Figure:
    weights, names = result["weights"].values, parts.component_labels(result)
    n = weights.shape[1]
    sizes = np.abs(np.nan_to_num(weights))
    order = np.lexsort((-sizes.max(axis=0), sizes.argmax(axis=0))) if grouped else np.arange(n)
    weights = shares_of(result).fixed
    if has_background(result):
        weights, names = np.vstack([weights, result["background"].values]), [*names, "Background"]
    edges = np.linspace(0, n, min(n, MAP_COLUMNS) + 1).round().astype(int)
    sums, counts = (
        np.add.reduceat(x[:, order], edges[:-1], axis=1, dtype=float)
        for x in (np.nan_to_num(weights), np.isfinite(weights))
    )
    shown = sums / np.where(counts, counts, np.nan)

    figure = style.new_figure(style.rows_height(len(names)) + 0.8)
    axes = figure.subplots()
    image = style.draw_shades(axes, shown, style.weight_scale(shown), (-0.5, n - 0.5))
    style.name_components(axes, names)
    style.colour_key(image, "Weight")
    if grouped:
        style.count_axis(axes.xaxis)
        axes.set_xlabel("Samples, grouped by their largest component", fontsize=9, color=style.INK)
        style.grow(figure, 0.4)
    else:
        style.grow(figure, style.label_columns(axes, parts.sample_names(result)))
    return figure
