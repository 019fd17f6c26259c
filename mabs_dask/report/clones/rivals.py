"""The likeliest whole trees, side by side."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from mabs_dask.errors import InputError
from mabs_dask.io.exporting.ancestry import ROOT, Ancestry, ancestry, tree_of
from mabs_dask.io.exporting.wording import percent
from mabs_dask.report import parts, style
from mabs_dask.report.palette import ink_on
from mabs_dask.report.parts import Result

SHOWN_TREES = 6
# In inches: the room for a clone across and down, and the most for a whole tree.
_ACROSS, _DOWN, _TALLEST = 0.3, 0.34, 5.0


def plot_trees(result: Result) -> Figure:
    """The six likeliest trees with their probabilities, marked where they leave the fitted one."""
    result = parts.as_result(result)
    if "tree_parents" not in result.data_vars:
        raise InputError("cannot draw the likely trees: this result has no tree_parents")
    trees = [tree_of(x) for x in result["tree_parents"].values[:SHOWN_TREES].tolist()]
    leaves = max(sum(not below for below in tree.children.values()) for tree in trees)
    levels = 2 + max(max(tree.depth) for tree in trees)
    columns = int(np.clip(style.WIDTH // (_ACROSS * leaves), 1, min(3, len(trees))))
    rows, height = -(-len(trees) // columns), min(_DOWN * levels, _TALLEST)
    points = min(17, 62 * height / levels, 62 * style.WIDTH / columns / leaves)
    figure = style.new_figure(0.3 + rows * (height + 0.35))
    fitted, colours = ancestry(result).parent, (*parts.colours(result), style.BACKGROUND)
    for rank, tree in enumerate(trees):
        axes = figure.add_subplot(rows, columns, rank + 1)
        _draw(axes, tree, fitted, colours, points)
        chance = percent(float(result["tree_probability"][rank]))
        title = f"Tree {rank + 1}: {chance}" + ", as fitted" * (tree.parent == fitted)
        axes.set_title(title, fontsize=9.5, color=style.INK)
        reach = max(leaves, 5) / 2
        axes.set(xlim=(-reach, reach), ylim=(levels - 1.4, -1.5))
        axes.set_axis_off()
    style.legend(figure, [Line2D([], [], color=style.ALERT, lw=2.5, label="Not the fitted parent")])
    return figure


def _draw(
    axes: Axes, tree: Ancestry, fitted: list[int], colours: tuple[str, ...], points: float
) -> None:
    leaves = [clone for clone in tree.order if not tree.children[clone]]
    x = {leaf: place - (len(leaves) - 1) / 2 for place, leaf in enumerate(leaves)}
    for clone in [*tree.order[::-1], ROOT]:
        if below := tree.children[clone]:
            x[clone] = (x[below[0]] + x[below[-1]]) / 2
    y = [*tree.depth, -1]
    for clone, above in enumerate(tree.parent):
        colour, width = (style.MUTED, 1.1) if above == fitted[clone] else (style.ALERT, 2.5)
        axes.plot([x[above], x[clone]], [y[above], y[clone]], color=colour, linewidth=width)
        ink, size = ink_on(colours[clone]), 0.47 * points
        axes.text(x[clone], y[clone], str(clone), color=ink, size=size, ha="center", va="center")
    across = [x[clone] for clone in (*range(len(fitted)), ROOT)]
    axes.scatter(across, y, points**2, list(colours), edgecolors="white", zorder=2.5)
