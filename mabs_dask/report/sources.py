"""The figures of the sources: the genotype map, and how often each pattern occurs."""

from typing import Any, Literal

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from mabs_dask.errors import InputError
from mabs_dask.io.exporting.certainty import is_ambiguous
from mabs_dask.io.exporting.columns import read_rows, strings
from mabs_dask.io.exporting.labels import row_names
from mabs_dask.io.exporting.wording import percent
from mabs_dask.report import parts, style
from mabs_dask.report.parts import Result, Rows

SHOWN_PATTERNS = 30
MAP_COLUMNS = 700
_MARKED_WINDOWS = 50


def plot_sources(
    result: Result, *, order: Literal["input", "pattern"] = "input", window: int | None = None
) -> Figure:
    """The genotype map: each component's value at each variant, over the rows' confidence.

    It shows every row, or 2,000 random ones of more, in the input's order or grouped by pattern.
    Up to 60 rows are named, and have a dot on each genotype that is under 95% sure.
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

    heights = [style.rows_height(m)] + [0.7] * (rows.confidence is not None)
    figure = style.new_figure(sum(heights) + 0.5)
    panels = figure.subplots(len(heights), squeeze=False, sharex=True, height_ratios=heights)[:, 0]
    handles: list[Any] = _draw_map(panels[0], result, letters[shown], ruled=named)
    if named:
        handles += _mark_doubts(panels[0], parts.entry_doubts(result, rows)[shown])
    if rows.confidence is not None:
        handles += _draw_confidence(panels[1], rows.confidence[shown], rows.outlier[shown])
        style.name_panel(panels[1], "Confidence" + "\nwithin this\nsolution" * is_ambiguous(result))
    if named:
        names = row_names(result, rows.index)
        style.grow(figure, style.label_columns(panels[-1], [names[i] for i in shown]))
    else:
        _number_rows(panels[-1], result, rows, order)
        style.grow(figure, 0.4)
    if order == "input" and len(borders := window_borders(result, rows)):
        panels[0].vlines(borders - 0.5, -0.5, m - 0.5, style.COLOURS[1], linewidth=1.2)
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
    heights = [1.7, style.rows_height(values.shape[1])]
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


def window_borders(result: xr.Dataset, rows: Rows) -> np.ndarray:
    """The columns of the map at which a window begins, unless they are too many to mark."""
    starts = np.cumsum(np.asarray(result.get("window_rows", ()))) - rows.index[0]
    starts = starts[(starts > 0) & (starts < len(rows.index))]
    return starts if len(starts) <= _MARKED_WINDOWS else starts[:0]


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
    starts = np.arange(0, n, -(-n // MAP_COLUMNS))
    blend = np.add.reduceat(shades(letters), starts) / np.diff([*starts, n])[:, None, None]
    extent = (-0.5, n - 0.5, m - 0.5, -0.5)
    axes.imshow(blend.swapaxes(0, 1), extent=extent, aspect="auto", interpolation="none")
    axes.hlines(np.arange(1, m) - 0.5, -0.5, n - 0.5, "white", linewidth=min(2, 0.4 + 30 / m))
    if ruled:
        axes.vlines(np.arange(1, n) - 0.5, -0.5, m - 0.5, "white", linewidth=2 if n <= 30 else 1)
    style.tidy(axes, grid=False)
    axes.spines[:].set_visible(False)
    axes.tick_params(axis="x", length=0)
    style.name_components(axes, parts.component_labels(result))
    keyed = np.unique(np.linspace(0, len(alphabet) - 1, 14).round().astype(int))
    word = "Genotype" if parts.has_genotypes(result) else "Value"
    key = [
        Patch(
            facecolor=shades(int(i)), edgecolor=style.BACKGROUND, label=f"{word} {alphabet[i]:.4g}"
        )
        for i in keyed
    ]
    if np.ma.is_masked(letters):
        key.append(Patch(color=style.ABSENT, label="Not fitted"))
    return key


def _mark_doubts(axes: Axes, doubts: np.ndarray) -> list[Any]:
    """Dots, since a number in a cell would be read as its genotype."""
    if not doubts.any():
        return []
    size = 7 if max(doubts.shape) <= 35 else 4
    label = f"Under {percent(parts.SURE_ENTRY)} sure"
    look: dict[str, Any] = {"color": style.COLOURS[1], "mec": "white", "mew": 0.6, "ms": size}
    many = doubts.sum() > style.VECTOR_MARKS
    return axes.plot(*np.nonzero(doubts), "o", label=label, rasterized=many, **look)


def _draw_confidence(axes: Axes, confidence: np.ndarray, outlier: np.ndarray) -> list[Any]:
    n = len(confidence)
    x = np.arange(n)
    many = n > style.VECTOR_MARKS
    if n <= parts.NAMED_ROWS:
        axes.bar(x, confidence, 0.5, color=style.MUTED, alpha=0.55, linewidth=0)
    else:
        axes.plot(x, confidence, ".", color=style.MUTED, markersize=2.5, mew=0, rasterized=many)
    style.tidy(axes)
    axes.set_ylim(-0.1, 1.12)
    axes.set_yticks([0, 0.5, 1], ["0", "50%", "100%"])
    if not outlier.any():
        return []
    mark: dict[str, Any] = {"marker": "x", "linestyle": "", "color": style.ALERT}
    axes.plot(x[outlier], confidence[outlier], markersize=3 if many else 6, rasterized=many, **mark)
    return [Line2D([], [], label="Outlier", **mark)]


def _number_rows(axes: Axes, result: xr.Dataset, rows: Rows, order: str) -> None:
    n = len(rows.index)
    places = np.linspace(0, n - 1, 6).round().astype(int)
    if order == "pattern":
        axes.set_xticks(np.linspace(-0.5, n - 0.5, 5), ["0", "25%", "50%", "75%", "100%"])
        label = "Variants, grouped by pattern"
    elif "windows" in result.dims and "position" in result.coords:
        sites = read_rows(result, ["contig", "position"], rows.index[places])
        contigs = (
            strings(sites["contig"].values) if "contig" in sites.coords else [""] * len(places)
        )
        pairs = zip(contigs, sites["position"].values, strict=True)
        labels = [f"{at:,}\n{style.short(contig)}" for contig, at in pairs]
        axes.set_xticks(places, labels, **style.PLAIN)
        label = "Variants, by their positions"
    else:
        axes.set_xticks(places, [f"{row + 1:,}" for row in rows.index[places]])
        label = "Row of the result"
    axes.set_xlabel(label, fontsize=9, color=style.INK)
    axes.set_xlim(-0.5, n - 0.5)
