"""The figures' shared look. Nothing here touches matplotlib's global settings."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

WIDTH = 9.6  # inches
INK = "#1f2933"
MUTED = "#5f6b7a"
RULE = "#e4e7eb"
BACKGROUND = "#cfd4da"
ABSENT = "#c9bfae"  # a warm grey, which no shade of blue can be taken for
# Okabe and Ito's colours, which stay apart under the common kinds of colour blindness.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#f0e442")
BLUE, ALERT = COLOURS[0], COLOURS[5]
# For text that comes from the user, in which `$` is only a dollar sign.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}

_LABEL_LENGTH = 24
_COLUMN_LABELS = 100
# Beyond this many marks a picture is smaller than their outlines.
VECTOR_MARKS = 200


def new_figure(height: float) -> Figure:
    return Figure(figsize=(WIDTH, height), layout="constrained", facecolor="white")


def letter_colours(alphabet: np.ndarray) -> Colormap:
    """A shade for each value of a sorted alphabet, the lightest for 0 or what is nearest it."""
    if alphabet[0] < 0 < alphabet[-1]:
        shades = colormaps["PuOr_r"](0.5 - 0.42 * alphabet / np.abs(alphabet).max())
    else:
        shades = colormaps["Blues"](np.linspace(0.07, 0.92, len(alphabet)))
    return ListedColormap(shades).with_extremes(bad=ABSENT)


def tidy(axes: Axes, *, grid: bool = True, title: str = "", x: str = "", y: str = "") -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(BACKGROUND)
    axes.tick_params(which="both", color=BACKGROUND, labelcolor=MUTED, labelsize=8.5, length=3)
    axes.set_axisbelow(True)
    if grid:
        axes.grid(axis="y", color=RULE, linewidth=0.7)
    axes.set_title(title, loc="left", fontsize=10, color=INK, **PLAIN)
    axes.set_xlabel(x, fontsize=9, color=INK, **PLAIN)
    axes.set_ylabel(y, fontsize=9, color=INK, **PLAIN)


def name_panel(axes: Axes, name: str) -> None:
    """Name one of several stacked panels, level, at its left."""
    axes.set_ylabel(name, rotation=0, ha="right", va="center", fontsize=9, color=INK, labelpad=8)


def name_components(axes: Axes, names: Sequence[str]) -> None:
    """Name the rows of a map with one row for each component."""
    axes.set_yticks(range(len(names)), names)
    axes.tick_params(axis="y", length=0, labelcolor=INK, labelsize=9)


def legend(figure: Figure, handles: Sequence[Any]) -> None:
    columns = len(handles) if len(handles) <= 6 else min(8, -(-len(handles) // 2))
    figure.legend(
        handles=handles,
        loc="outside upper right",
        ncols=columns,
        frameon=False,
        fontsize=8.5,
        labelcolor=INK,
        handlelength=1.2,
        columnspacing=1.4,
    )
    grow(figure, 0.18 * max(0, -(-len(handles) // columns) - 2))


def short(label: str, length: int = _LABEL_LENGTH) -> str:
    """A label that fits beside an axis and is valid in SVG."""
    if len(label) > length:
        half = length // 2
        label = f"{label[:half]}…{label[1 - half :]}"
    return "".join(char if char.isprintable() else " " for char in label)


def label_columns(axes: Axes, labels: Sequence[str]) -> float:
    """Name the columns at 0, 1, …, or every few of very many. Returns the inches they need."""
    step = 1 if len(labels) <= _COLUMN_LABELS else -(-2 * len(labels) // _COLUMN_LABELS)
    shown = [short(label) for label in labels[::step]]
    longest = max(map(len, shown))
    size = min(8.5, 500 / len(shown))
    level = (longest + 1.5) * len(shown) <= 105
    angle = 0 if level else 45 if len(shown) <= 25 and longest <= 16 else 90
    axes.set_xticks(
        range(0, len(labels), step),
        shown,
        rotation=angle,
        rotation_mode="anchor",
        ha="center" if level else "right",
        va="center" if angle == 90 else "top",
        fontsize=size,
        **PLAIN,
    )
    axes.set_xlim(-0.5, len(labels) - 0.5)
    return 0.2 + float(np.sin(np.radians(angle))) * longest * size * 0.0085


def bins(count: int) -> int:
    return int(np.clip(2 * np.sqrt(count), 10, 90))


def count_axis(axis: Any) -> None:
    axis.set_major_locator(MaxNLocator(nbins="auto", integer=True, min_n_ticks=1))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.0f}"))


def grow(figure: Figure, inches: float) -> None:
    figure.set_figheight(figure.get_figheight() + inches)
