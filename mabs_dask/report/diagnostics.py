"""The figures that test a fit: the evidence for m, the rows with their centres, the residuals."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, NullFormatter

from mabs_dask.errors import InputError
from mabs_dask.io.exporting.components import noun
from mabs_dask.report import parts, style
from mabs_dask.report.parts import Result

SHOWN_CENTRES = 128
# Where not all samples can be named, the residuals are those of the worst ones.
WORST_SAMPLES = 50
_SHOWN_CELLS = 20_000
_NAMED_CENTRES = 12
_FLOOR_VALUES = 16
_TICKED_NUMBERS = 16


def plot_evidence(result: Result) -> Figure:
    """The evidence for each number of components that was tried, and the singular values."""
    result = parts.as_result(result)
    present = [_draw_evidence] * ("evidence" in result)
    if shows_spectrum(result) or not present:
        parts.require(result, "singular_values", "the evidence")
        present.append(_draw_spectrum)
    figure = style.new_figure(2.9)
    for axes, draw in zip(figure.subplots(1, len(present), squeeze=False)[0], present, strict=True):
        draw(axes, result)
    return figure


def shows_spectrum(result: xr.Dataset) -> bool:
    """Singular values speak of the number of components only if some lie beyond it."""
    return result.sizes.get("directions", 0) > result.sizes["components"]


def plot_projection(result: Result) -> Figure:
    """The preview's rows and the patterns' centres, along the directions that part them most.

    Unobserved cells take their fitted values. Where the centres lie on a line it is a histogram.
    """
    result = parts.as_result(result)
    parts.require(result, "preview_y", "the projection")
    y, expected = parts.observed_and_fitted(result)
    fitted = parts.centres(result, result["preview_sources"].values)
    y += fitted - expected  # as if no copy numbers or stray reads had moved them
    outlier = np.asarray(result.get("preview_outlier", np.zeros(len(y))), dtype=bool)
    patterns, first, counts = np.unique(
        result["preview_sources"].values, axis=0, return_index=True, return_counts=True
    )
    patterns = patterns[np.lexsort((first, -counts))[:SHOWN_CENTRES]]
    origin = fitted.mean(axis=0) if y.shape[1] > 1 else 0.0
    directions = _directions(result, fitted - origin)
    points = (np.where(np.isfinite(y), y, fitted) - origin) @ directions
    centres = (parts.centres(result, patterns) - origin) @ directions

    figure = style.new_figure(3.1 if points.shape[1] == 1 else 4.2)
    if points.shape[1] == 1:
        axes = figure.subplots()
        axes.hist(
            points, style.bins(len(points)), color=style.BLUE, alpha=0.6, histtype="stepfilled"
        )
        axes.vlines(centres, 0, 1, style.INK, linewidth=1, transform=axes.get_xaxis_transform())
        style.tidy(axes, x="Value" if y.shape[1] == 1 else "Principal axis 1", y="Variants")
        style.count_axis(axes.yaxis)
        style.legend(figure, [Line2D([], [], color=style.INK, label="Centre of a pattern")])
        return figure
    for other, axes in enumerate(figure.subplots(1, points.shape[1] - 1, squeeze=False)[0], 1):
        handles = _draw_cloud(axes, points[:, [0, other]], outlier, centres[:, [0, other]])
        if len(patterns) <= _NAMED_CENTRES and patterns.shape[1] <= 4:
            _name_centres(axes, centres[:, [0, other]], patterns)
        style.tidy(axes, grid=False, x="Principal axis 1", y=f"Principal axis {other + 1}")
    style.legend(figure, handles)
    return figure


def plot_residuals(result: Result) -> Figure:
    """The preview's observed values against the fitted, and their differences, also by sample."""
    result = parts.as_result(result)
    parts.require(result, "preview_y", "the residuals")
    y, fitted = parts.observed_and_fitted(result)
    residuals = np.ma.masked_invalid(y - fitted)
    seen = np.flatnonzero(~np.ma.getmaskarray(residuals))
    if not len(seen):
        raise InputError("cannot draw the residuals: the preview has no observed cell")
    figure = style.new_figure(5.2 if y.shape[1] > 1 else 3.1)
    layout: Any = [["pairs", "spread"]] + [["samples", "samples"]] * (y.shape[1] > 1)
    panels = figure.subplot_mosaic(layout, height_ratios=[3, 2][: len(layout)])

    cells = np.random.default_rng(0).choice(seen, min(len(seen), _SHOWN_CELLS), replace=False)
    panels["pairs"].plot(fitted.flat[cells], y.flat[cells], **_dots(len(cells)))
    panels["pairs"].locator_params(nbins=6)
    panels["pairs"].axline((fitted.mean(),) * 2, slope=1, color=style.INK, linewidth=0.8)
    style.tidy(panels["pairs"], title="Observed against fitted", x="Fitted", y="Observed")
    _draw_spread(panels["spread"], residuals.compressed())
    if "samples" in panels:
        names, title = parts.sample_names(result), "Residuals in each sample"
        if len(names) > style.COLUMN_LABELS:
            sizes = (residuals**2).mean(axis=0).filled(0)
            worst = np.argsort(-sizes, kind="stable")[:WORST_SAMPLES]
            residuals, names = residuals[:, worst], [names[j] for j in worst]
            title = "Residuals in the samples that fit worst"
        _draw_by_sample(panels["samples"], residuals, title)
        style.grow(figure, style.label_columns(panels["samples"], names))
    return figure


def _draw_evidence(axes: Axes, result: xr.Dataset) -> None:
    label = f"Number of {noun(result)}s"
    result = result[["evidence"]].sortby("candidates")
    m, evidence = result["candidates"].values, result["evidence"].values
    evidence = np.where(np.isfinite(evidence), evidence, np.nan)
    axes.plot(m, evidence, "o-", color=style.MUTED, markersize=5, linewidth=1, mfc="white")
    best = np.nan_to_num(evidence, nan=-np.inf).argmax()
    axes.plot(m[best], evidence[best], "o", color=style.BLUE, markersize=8)
    axes.set_yscale("symlog", linthresh=10, linscale=0.7)
    axes.set_ylim(2 * min(np.nanmin(evidence, initial=0), -10), 4)
    axes.yaxis.set_major_formatter(
        FuncFormatter(lambda value, _: f"{value:,.0f}".replace("-", "−"))
    )
    if len(m) <= _TICKED_NUMBERS:
        axes.set_xticks(m)
    else:
        style.count_axis(axes.xaxis)
    style.tidy(axes, title="Evidence", x=label, y="Log evidence, against the best")


def _draw_spectrum(axes: Axes, result: xr.Dataset) -> None:
    m = result.sizes["components"]
    values = result["singular_values"].values[: m + _FLOOR_VALUES]
    ranks = np.arange(1, len(values) + 1)
    axes.plot(ranks, values, "o-", color=style.MUTED, markersize=5, linewidth=1, mfc="white")
    axes.plot(ranks[:m], values[:m], "o", color=style.BLUE, markersize=5.5)
    if len(values) > 1 and 0 < 30 * values.min() < values.max() < 1e6 * values.min():
        axes.set_yscale("log")
        axes.yaxis.set_minor_formatter(NullFormatter())
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))
    else:
        axes.set_ylim(0, 1.1 * np.nanmax(values, initial=0) or 1)
    style.count_axis(axes.xaxis)
    axes.set_xlim(0.5, len(values) + 0.5)
    style.tidy(axes, title="Singular values of the data", x="Principal axis", y="Singular value")


def _directions(result: xr.Dataset, fitted: np.ndarray) -> np.ndarray:
    """Up to three principal axes of the fitted rows: (samples, directions)."""
    # The fitted rows lie in the span of the weights, so the SVD is of m columns, not of M.
    span = np.linalg.qr(np.nan_to_num(result["weights"].values).T).Q
    _, spread, axes = np.linalg.svd(fitted @ span, full_matrices=False)
    directions = span @ axes[: np.clip((spread > 1e-6 * spread[0]).sum(), 1, 3)].T
    return directions * np.where(directions.sum(axis=0) < 0, -1, 1)


def _dots(count: int) -> dict[str, Any]:
    return {
        "marker": "o",
        "linestyle": "",
        "color": style.BLUE,
        "markeredgewidth": 0,
        "markersize": float(np.clip(110 / np.sqrt(count), 1.6, 5.5)),
        "alpha": float(np.clip(20 / np.sqrt(count), 0.2, 0.7)),
        "rasterized": count > style.VECTOR_MARKS,
    }


def _draw_cloud(
    axes: Axes, points: np.ndarray, outlier: np.ndarray, centres: np.ndarray
) -> list[Line2D]:
    dots = _dots(len(points))
    axes.plot(*points[~outlier].T, **dots)
    handles = [Line2D([], [], label="Variant", **_dots(1))]
    if outlier.any():
        many = dots["rasterized"]
        handles += axes.plot(
            *points[outlier].T,
            "x",
            color=style.ALERT,
            markersize=4 if many else 6,
            rasterized=many,
            label="Outlier",
        )
    size = 9 if len(centres) <= 40 else 5
    handles += axes.plot(*centres.T, "+", color=style.INK, ms=size, label="Centre of a pattern")
    axes.margins(0.1)
    return handles


def _name_centres(axes: Axes, centres: np.ndarray, patterns: np.ndarray) -> None:
    """Write each pattern by its centre, commonest first, unless it would run into another."""
    room = np.ptp(centres, axis=0) * (0.06 * patterns.shape[1], 0.06)
    named: list[np.ndarray] = []
    for centre, pattern in zip(centres, patterns, strict=True):
        if all((np.abs(centre - other) > room).any() for other in named):
            named.append(centre)
            axes.annotate(
                ", ".join(f"{value:.3g}" for value in pattern),
                tuple(centre),
                xytext=(0, 9),
                textcoords="offset points",
                ha="center",
                fontsize=7.5,
                color=style.INK,
                bbox={"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 1},
            )


def _draw_spread(axes: Axes, residuals: np.ndarray) -> None:
    scale = float(np.sqrt(np.mean(residuals**2))) or 1e-9
    # A few wild cells would squeeze the rest into one bar, so they are piled up at the ends.
    reach = min(5 * scale, 1.05 * max(np.abs(residuals).max(), 3 * scale))
    edges = np.linspace(-reach, reach, style.bins(len(residuals)) + 1)
    counts, _ = np.histogram(residuals.clip(-reach, reach), edges)
    axes.stairs(counts, edges, fill=True, color=style.BLUE, alpha=0.6)
    x = np.linspace(-reach, reach, 121)
    height = len(residuals) * (edges[1] - edges[0]) / (scale * np.sqrt(2 * np.pi))
    axes.plot(x, height * np.exp(-0.5 * (x / scale) ** 2), color=style.INK, linewidth=0.9)
    style.count_axis(axes.yaxis)
    axes.locator_params(nbins=6)
    style.tidy(axes, title="Residuals, and a normal curve", x="Observed − fitted", y="Values")


def _draw_by_sample(axes: Axes, residuals: np.ma.MaskedArray, title: str) -> None:
    x = np.flatnonzero(residuals.count(axis=0))
    low, first, median, third, high = np.nanquantile(
        residuals.filled(np.nan)[:, x], [0.05, 0.25, 0.5, 0.75, 0.95], axis=0
    )
    size = min(350 / residuals.shape[1], 10)
    axes.axhline(0, color=style.MUTED, linewidth=0.8)
    axes.vlines(x, low, high, style.MUTED, linewidth=size / 10)
    axes.vlines(x, first, third, style.COLOURS[4], linewidth=size)
    axes.plot(x, median, "_", color=style.INK, markersize=size)
    style.tidy(axes, title=title, y="Observed − fitted")
