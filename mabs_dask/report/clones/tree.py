"""The figure of the tree: clones, the variants on their branches, and what is in doubt."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch

from mabs_dask.errors import InputError
from mabs_dask.io.exporting.ancestry import ROOT, SURE, Ancestry, ancestry, has_tree
from mabs_dask.io.exporting.wording import counted, percent
from mabs_dask.report import parts, style
from mabs_dask.report.clones.members import member_names
from mabs_dask.report.palette import ink_on
from mabs_dask.report.parts import Result

# A tree hangs from its root while it has no more leaves and levels than these.
_LEAVES, _LEVELS = 8, 12
_NAMES, _RIVALS = 4, 2
_TEXT_POINTS = 7.5
# In inches: a letter of that text, a level of a hanging tree, a line and an indent of an outline.
_LETTER, _LEVEL, _LINE, _INDENT = 0.062, 1.12, 0.25, 0.26
_SOLID: dict[str, Any] = {"color": style.MUTED, "linewidth": 1.5}
_DASHED: dict[str, Any] = {"color": style.ALERT, "linewidth": 1.5, "linestyle": (0, (3, 1.5))}
_DOTTED: dict[str, Any] = {"color": style.ALERT, "linewidth": 0.9, "linestyle": ":"}
# Keeps a name legible where an arrow passes under it.
_BACKING = {"facecolor": "white", "linewidth": 0, "pad": 0.3, "alpha": 0.85}


@dataclass(frozen=True)
class _Layout:
    places: dict[int, tuple[float, float]]  # inches from the top left, of ROOT too
    hanging: bool  # else an outline, with a line for each clone
    column: float = 0.0  # the inches between the leaves of a hanging tree


def plot_tree(result: Result) -> Figure:
    """The tree of clones, with some variants named on each branch.

    A doubtful branch is dashed, and gives its support and the clone's other possible parents. A
    tree of more than 8 leaves or 12 levels is drawn as an outline, with a line for each clone.
    """
    result = parts.as_result(result)
    if not has_tree(result):
        raise InputError("cannot draw the tree: this result was not fitted with structure='tree'")
    tree = ancestry(result)
    layout = _hanging(tree) or _outline(tree)
    bottom = max(y for _, y in layout.places.values()) + 0.25
    figure = style.new_figure(bottom + 0.35 * bool(tree.doubtful))
    axes = figure.subplots()
    axes.set(xlim=(0, style.WIDTH), ylim=(bottom, 0))
    axes.set_axis_off()
    names = member_names(result, 3 * _NAMES)
    for clone in tree.order:
        _draw_branch(axes, tree, layout, clone)
        write = _write_beside if layout.hanging else _write_after
        size = int(result["clone_size"].values[clone])
        write(axes, layout, clone, names[clone], size, _doubt(tree, clone))
    _draw_nodes(axes, result, layout)
    if tree.doubtful:
        key = [Line2D([], [], label=f"Parent under {percent(SURE)} sure", **_DASHED)]
        key += [Line2D([], [], label="Another possible parent", **_DOTTED)] * layout.hanging
        style.legend(figure, key)
    return figure


def _hanging(tree: Ancestry) -> _Layout | None:
    leaves = [clone for clone in tree.order if not tree.children[clone]]
    if len(leaves) > _LEAVES or max(tree.depth) >= _LEVELS:
        return None
    column = min((style.WIDTH - 0.2) / len(leaves), 2.2)
    left = (style.WIDTH - column * len(leaves)) / 2 + 0.1
    x = {leaf: left + column * i for i, leaf in enumerate(leaves)}
    for clone in [*tree.order[::-1], ROOT]:
        if below := tree.children[clone]:
            x[clone] = (x[below[0]] + x[below[-1]]) / 2
    places = {clone: (x[clone], 0.2 + _LEVEL * (1 + tree.depth[clone])) for clone in tree.order}
    return _Layout(places | {ROOT: (x[ROOT], 0.2)}, True, column)


def _outline(tree: Ancestry) -> _Layout:
    indent = min(_INDENT, 0.5 * style.WIDTH / (1 + max(tree.depth)))
    places = {
        clone: (0.15 + indent * (1 + tree.depth[clone]), 0.15 + _LINE * line)
        for line, clone in enumerate(tree.order, 1)
    }
    return _Layout(places | {ROOT: (0.15, 0.15)}, False)


def _draw_branch(axes: Axes, tree: Ancestry, layout: _Layout, clone: int) -> None:
    above, (x, y) = layout.places[tree.parent[clone]], layout.places[clone]
    corner = (x, above[1]) if layout.hanging else (above[0], y)
    doubtful = tree.support(clone) < SURE
    look = _DASHED if doubtful else _SOLID
    # Siblings share the start of their branches, where a sure one must stay solid.
    axes.plot(*np.transpose([above, corner, (x, y)]), zorder=2 - doubtful / 2, **look)
    for other, _ in tree.rivals(clone)[:_RIVALS] if doubtful and layout.hanging else ():
        start = layout.places[other]
        # Bent away from the names, which stand to the right of each branch.
        bend = f"arc3,rad={0.25 if start[1] < y else -0.25}"
        arrow: dict[str, Any] = {"arrowstyle": "-|>", "mutation_scale": 8, "shrinkB": 11}
        axes.add_patch(FancyArrowPatch(start, (x, y), connectionstyle=bend, **arrow, **_DOTTED))


def _doubt(tree: Ancestry, clone: int) -> str:
    if tree.support(clone) >= SURE:
        return ""
    others = [
        f"{'normal' if other == ROOT else other} ({chance:.0%})"
        for other, chance in tree.rivals(clone)[:_RIVALS]
    ]
    return f"{int(100 * tree.support(clone))}% sure" + f"; or from {', '.join(others)}" * bool(
        others
    )


def _write_beside(
    axes: Axes, layout: _Layout, clone: int, names: list[str], size: int, doubt: str
) -> None:
    x, y = layout.places[clone]
    room = int((layout.column - 0.12) / _LETTER)
    warning = [doubt] if len(doubt) <= room else doubt.replace("; or from", "; or").split(", ")
    warning = [line for line in warning if line]
    lines = [(counted(size, "variant"), style.INK, "bold")]
    shown = names[: _NAMES + 1 - max(len(warning), 1)]
    lines += [(style.short(name, room), style.MUTED, "normal") for name in shown]
    lines += [(line, style.ALERT, "normal") for line in warning]
    for i, (text, colour, weight) in enumerate(lines):
        top = y - _LEVEL + 0.24 + 0.128 * i
        _write(axes, x + 0.07, top, text, color=colour, weight=weight, bbox=_BACKING)


def _write_after(
    axes: Axes, layout: _Layout, clone: int, names: list[str], size: int, doubt: str
) -> None:
    x, y = layout.places[clone]
    count = counted(size, "variant")
    _write(axes, x + 0.17, y, count, color=style.INK, weight="bold")
    x += 0.3 + 1.1 * _LETTER * len(count)
    if doubt:
        _write(axes, x, y, doubt, color=style.ALERT)
        x += 0.15 + _LETTER * len(doubt)
    room = (style.WIDTH - x) / _LETTER
    names = [style.short(name) for name in names]
    shown = int(np.sum(np.cumsum([len(name) + 2 for name in names]) < room - 1))
    _write(axes, x, y, ", ".join(names[:shown] + ["…"] * (0 < shown < size)), color=style.MUTED)


def _write(axes: Axes, x: float, y: float, text: str, **look: Any) -> None:
    look.setdefault("fontsize", _TEXT_POINTS)
    axes.text(x, y, text, va="center", in_layout=False, **look, **style.PLAIN)


def _draw_nodes(axes: Axes, result: xr.Dataset, layout: _Layout) -> None:
    colours = [*parts.colours(result), style.BACKGROUND]
    points, letters = (21, 9) if layout.hanging else (15.5, 6.5)
    for clone, (x, y) in layout.places.items():
        axes.plot(x, y, "o", color=colours[clone], markersize=points, mec="white", zorder=3)
        if clone == ROOT:
            _write(axes, x + 0.1 + points / 144, y - 0.1 * layout.hanging, "Normal cells")
        else:
            look = {"color": ink_on(colours[clone]), "fontsize": letters, "weight": "bold"}
            _write(axes, x, y + 0.008, str(clone), ha="center", zorder=4, **look)
