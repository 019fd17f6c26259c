"""The figures' shared look. Nothing here touches matplotlib's global settings."""

from collections.abc import Sequence
from typing import Any, cast

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, FuncNorm, ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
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
SHADES = colormaps["Blues"].with_extremes(bad=ABSENT)
_SIGNED_SHADES = colormaps["PuOr"].with_extremes(bad=ABSENT)

_LABEL_LENGTH = 24
COLUMN_LABELS = 100
# The letters that fit in one line of a legend, and those that a key and its gap are worth.
_LEGEND_LETTERS, _KEY_LETTERS = 130, 7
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
    level: dict[str, Any] = {"rotation": 0, "ha": "right", "va": "center", "labelpad": 8}
    axes.set_ylabel(name, fontsize=9, color=INK, **level, **PLAIN)


def rows_height(count: int) -> float:
    """The inches for a map with this many named rows. Hundreds are in small print."""
    return 0.15 + count * float(
        np.interp(count, (8, 16, 40, 100, 256), (0.34, 0.22, 0.16, 0.11, 0.08))
    )


def name_components(axes: Axes, names: Sequence[str]) -> None:
    """Name the rows of a map that is `rows_height` high."""
    size = min(9, 60 * rows_height(len(names)) / len(names))
    axes.tick_params(axis="y", length=0, labelcolor=INK, labelsize=size)
    axes.set_yticks(range(len(names)), names, **PLAIN)


def weight_scale(weights: np.ndarray, linear: bool = False) -> Normalize:
    """From 0, or about 0 if any is negative. On square roots, a small weight differs from none."""
    top = float(np.nanmax(np.abs(weights), initial=0)) or 1.0
    low = -top if (weights < 0).any() else 0.0
    if linear:
        return Normalize(low, top)
    return FuncNorm((lambda x: np.sign(x) * np.abs(x) ** 0.5, lambda x: x * np.abs(x)), low, top)


def draw_shades(
    axes: Axes, values: np.ndarray, norm: Normalize, across: tuple[float, float] | None = None
) -> AxesImage:
    """A map with its rows at 0, 1, …, and its columns too unless they spread `across`."""
    shades = _SIGNED_SHADES if (norm.vmin or 0) < 0 else SHADES
    extent = None if across is None else (*across, len(values) - 0.5, -0.5)
    image = axes.imshow(
        values, shades, norm=norm, extent=extent, aspect="auto", interpolation="none"
    )
    tidy(axes, grid=False)
    axes.spines[:].set_visible(False)
    axes.tick_params(axis="y", length=0)
    return image


def colour_key(image: AxesImage, meaning: str, form: str = "{:.2g}") -> None:
    """The scale of a figure's maps, over their right corner."""
    figure = image.axes.figure
    gap = 0.08 / figure.bbox.height * figure.dpi
    scale = figure.colorbar(
        image, ax=figure.axes, location="top", shrink=0.3, aspect=25, anchor=(1, 0), pad=gap
    )
    ticks = cast(Normalize, image.norm).inverse(np.linspace(0, 1, 5)).tolist()
    scale.set_ticks(ticks, labels=[form.format(tick).replace("-", "−") for tick in ticks])
    scale.set_label(meaning, fontsize=8.5, color=INK)
    scale.ax.tick_params(labelsize=8, length=2, color=MUTED, labelcolor=MUTED)
    scale.ax.spines[:].set_visible(False)


def legend(figure: Figure, handles: Sequence[Any]) -> None:
    labels = [handle.get_label() for handle in handles]
    most = _LEGEND_LETTERS // (_KEY_LETTERS + max(map(len, labels)))
    lines = -(-len(labels) // max(most, 1))
    # The labels are set afterwards, as matplotlib would drop one that begins with an underscore.
    key = figure.legend(
        handles,
        ["label"] * len(labels),
        loc="outside upper right",
        ncols=-(-len(labels) // lines),
        frameon=False,
        fontsize=8.5,
        labelcolor=INK,
        handlelength=1.2,
        columnspacing=1.4,
    )
    for text, label in zip(key.get_texts(), labels, strict=True):
        text.set(text=label, **PLAIN)
    grow(figure, 0.18 * max(0, lines - 2))


def short(label: str, length: int = _LABEL_LENGTH) -> str:
    """A label that fits beside an axis and is valid in SVG."""
    if len(label) > length:
        half = length // 2
        label = f"{label[:half]}…{label[1 - half :]}"
    return "".join(char if char.isprintable() else " " for char in label)


def label_columns(axes: Axes, labels: Sequence[str]) -> float:
    """Name the columns at 0, 1, …, or every few of very many. Returns the inches they need."""
    step = 1 if len(labels) <= COLUMN_LABELS else -(-2 * len(labels) // COLUMN_LABELS)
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
