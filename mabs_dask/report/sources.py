"""The figures of the sources: the genotype map, and how often each pattern occurs."""

from typing import Any, Literal

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from mabs_dask.errors import InputError
from mabs_dask.io.exporting.columns import read_rows
from mabs_dask.report import parts, style
from mabs_dask.report.palette import ink_on
from mabs_dask.report.parts import Result, Rows

SHOWN_PATTERNS = 30
_MAP_COLUMNS = 700


def plot_sources(
    result: Result, *, order: Literal["input", "pattern"] = "input", window: int | None = None
) -> Figure:
    """The genotype map: each component's value at each variant, over the rows' confidence.

    It shows every row, or 2,000 random ones of more, in the input's order or grouped by pattern.
    Up to 60 rows are named, and carry the bootstrap's agreement where it is under 100%.
    A result in windows gives its first 2,000 fitted rows, or those of the window `window`.
    """
    if order not in ("input", "pattern"):
        raise InputError(f"order must be 'input' or 'pattern', not {order!r}")
    result = parts.as_result(result)
    rows = parts.map_rows(result, window)
    n, m = rows.sources.shape
    letters = parts.letters(result, rows.sources)
    shown = np.arange(n) if order == "input" else np.lexsort(-letters.filled(-1).T[::-1])
    named = n <= parts.NAMED_ROWS

    heights = [_map_height(m)] + [0.7] * (rows.confidence is not None)
    figure = style.new_figure(sum(heights) + 0.5)
    panels = figure.subplots(len(heights), squeeze=False, sharex=True, height_ratios=heights)[:, 0]
    handles: list[Any] = _draw_map(panels[0], result, letters[shown], ruled=named)
    if named and "agreement" in result:
        agreement = read_rows(result, ["agreement"], rows.index)["agreement"].values
        _write_agreement(panels[0], result, letters[shown], agreement[shown])
    if rows.confidence is not None:
        handles += _draw_confidence(panels[1], rows.confidence[shown], rows.outlier[shown])
    if named:
        names = parts.row_names(result, rows.index)
        style.grow(figure, style.label_columns(panels[-1], [names[i] for i in shown]))
    else:
        _number_rows(panels[-1], rows, order)
        style.grow(figure, 0.4)
    if "windows" in result.dims and order == "input":
        _mark_windows(panels[0], result, rows)
    style.legend(figure, handles)
    return figure


def plot_patterns(result: Result) -> Figure:
    """How many variants have each of the 30 commonest patterns, over the patterns themselves."""
    result = parts.as_result(result)
    parts.require(result, "pattern_counts", "the patterns")
    counts = result["pattern_counts"].values[:SHOWN_PATTERNS]
    if not len(counts):
        raise InputError("cannot draw the patterns: every row is an outlier")
    values = result["pattern_values"].values[:SHOWN_PATTERNS]
    heights = [1.7, _map_height(values.shape[1])]
    figure = style.new_figure(sum(heights) + 0.4)
    top, bottom = figure.subplots(2, sharex=True, height_ratios=heights)

    bars = top.bar(range(len(counts)), counts, 0.82, color=style.MUTED)
    labels = [_rounded(count) for count in counts]
    top.bar_label(bars, labels, padding=2, fontsize=8.5 if len(counts) <= 16 else 6.5)
    style.tidy(top)
    style.name_panel(top, "Variants")
    style.count_axis(top.yaxis)
    top.margins(y=0.15)
    style.legend(figure, _draw_map(bottom, result, parts.letters(result, values), ruled=True))
    bottom.set_xticks([])
    bottom.set_xlim(-0.5, max(len(counts), 8) - 0.5)
    return figure


def _map_height(n_components: int) -> float:
    return 0.15 + n_components * (0.34 if n_components <= 8 else 0.22)


def _rounded(count: int) -> str:
    if count < 10_000:
        return f"{count:,}"
    return f"{count / 1e3:.0f}k" if count < 999_500 else f"{count / 1e6:.3g}M"


def _draw_map(axes: Axes, result: xr.Dataset, letters: np.ma.MaskedArray, ruled: bool) -> list[Any]:
    """Draw `letters` (columns, components), and return the key to its shades."""
    alphabet = parts.alphabet(result)
    shades = style.letter_colours(alphabet)
    n, m = letters.shape
    # Where columns outnumber pixels their colours are averaged, so that none drops out.
    starts = np.arange(0, n, -(-n // _MAP_COLUMNS))
    blend = np.add.reduceat(shades(letters), starts) / np.diff([*starts, n])[:, None, None]
    extent = (-0.5, n - 0.5, m - 0.5, -0.5)
    axes.imshow(blend.swapaxes(0, 1), extent=extent, aspect="auto", interpolation="none")
    axes.hlines(np.arange(1, m) - 0.5, -0.5, n - 0.5, "white", linewidth=2)
    if ruled:
        axes.vlines(np.arange(1, n) - 0.5, -0.5, m - 0.5, "white", linewidth=2 if n <= 30 else 1)
    style.tidy(axes, grid=False)
    axes.spines[:].set_visible(False)
    axes.tick_params(axis="x", length=0)
    style.name_components(axes, parts.component_names(result))
    keyed = np.unique(np.linspace(0, len(alphabet) - 1, 14).round().astype(int))
    key = [
        Patch(facecolor=shades(int(i)), edgecolor=style.BACKGROUND, label=f"{alphabet[i]:.4g}")
        for i in keyed
    ]
    if np.ma.is_masked(letters):
        key.append(Patch(color=style.ABSENT, label="Not fitted"))
    return key


def _write_agreement(
    axes: Axes, result: xr.Dataset, letters: np.ma.MaskedArray, agreement: np.ndarray
) -> None:
    shades = style.letter_colours(parts.alphabet(result))
    percent = np.floor(100 * agreement + 1e-4)
    for row, component in np.argwhere(percent < 100):
        axes.text(
            row,
            component,
            f"{percent[row, component]:.0f}",
            ha="center",
            va="center",
            fontsize=8.5 if len(letters) <= 35 else 6,
            color=ink_on(shades(letters[row, component])),
        )


def _draw_confidence(axes: Axes, confidence: np.ndarray, outlier: np.ndarray) -> list[Any]:
    n = len(confidence)
    x = np.arange(n)
    many = n > style.VECTOR_MARKS
    if n <= parts.NAMED_ROWS:
        axes.bar(x, confidence, 0.5, color=style.MUTED, alpha=0.55, linewidth=0)
    else:
        axes.plot(x, confidence, ".", color=style.MUTED, markersize=2.5, mew=0, rasterized=many)
    style.tidy(axes)
    style.name_panel(axes, "Confidence")
    axes.set_ylim(-0.1, 1.12)
    axes.set_yticks([0, 0.5, 1], ["0", "50%", "100%"])
    if not outlier.any():
        return []
    mark: dict[str, Any] = {"marker": "x", "linestyle": "", "color": style.ALERT}
    axes.plot(x[outlier], confidence[outlier], markersize=3 if many else 6, rasterized=many, **mark)
    return [Line2D([], [], label="Fits no pattern", **mark)]


def _number_rows(axes: Axes, rows: Rows, order: str) -> None:
    n = len(rows.index)
    if order == "input":
        places = np.linspace(0, n - 1, 6).round().astype(int)
        axes.set_xticks(places, [f"{row + 1:,}" for row in rows.index[places]])
    else:
        axes.set_xticks(np.linspace(-0.5, n - 0.5, 5), ["0", "25%", "50%", "75%", "100%"])
    label = "Row of the result" if order == "input" else "Variants, grouped by pattern"
    axes.set_xlabel(label, fontsize=9, color=style.INK)
    axes.set_xlim(-0.5, n - 0.5)


def _mark_windows(axes: Axes, result: xr.Dataset, rows: Rows) -> None:
    starts = np.cumsum(result["window_rows"].values) - rows.index[0]
    starts = starts[(starts > 0) & (starts < len(rows.index))]
    if len(starts) <= 50:
        axes.vlines(starts - 0.5, *axes.get_ylim(), style.COLOURS[1], linewidth=1.2)
