"""The fish plot: each clone as a band inside its parent's, across the samples."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mabs_dask.errors import InputError
from mabs_dask.io.exporting.ancestry import ROOT, Ancestry, ancestry, has_tree
from mabs_dask.report import parts, style
from mabs_dask.report.clones.samples import in_time
from mabs_dask.report.palette import ink_on
from mabs_dask.report.parts import Result

# Points from one sample to the next, and the most along the whole plot that are worth drawing.
_STEPS, _POINTS = 16, 1500
# Samples whose names can be read in one row, and the most rows.
_IN_A_ROW, _ROWS = 30, 4
# Of the plot's height: a stripe that is narrower has no room for its clone's number.
_NUMBERED = 0.04


def plot_fish(result: Result, timeline: Sequence[str] | str | None = None) -> Figure:
    """Each clone as a band that holds its descendants' bands, across the samples.

    `timeline` names the samples from first to last; without it they keep the input's order. A
    band's width is the share of tumour cells where the purity was given, else of all cells. Blank
    samples are left out, and more than 30 go on in further rows.
    """
    result = parts.as_result(result)
    if not has_tree(result):
        raise InputError("cannot draw a fish plot: this result has no tree")
    if (order := in_time(result, timeline)) is not None:
        result = result.isel(samples=order)
    result = result.isel(samples=np.isfinite(result["prevalence"].values).any(axis=0))
    if not (names := parts.sample_names(result)):
        raise InputError("cannot draw a fish plot: no sample of the timeline has shares")
    tree, colours = ancestry(result), parts.colours(result)
    x, own = _own_shares(result, tree)
    bands, height = np.array(_bands(tree, own)), max(float(own.sum(axis=0).max()), 0.01)
    rows = np.array_split(range(len(names)), min(-(-len(names) // _IN_A_ROW), _ROWS))
    figure = style.new_figure((3.8 if len(own) <= 15 else 5.2) * len(rows) ** 0.6)
    for axes, row in zip(figure.subplots(len(rows), squeeze=False)[:, 0], rows, strict=True):
        left = row[0] - 0.5 if row[0] else x[0]
        right = row[-1] + 0.5 if row[-1] < len(names) - 1 else x[-1]
        near = (x > left - 1) & (x < right + 1)
        axes.set(ylim=(-0.51 * height, 0.51 * height), facecolor=style.RULE)
        style.tidy(
            axes, grid=False, y=f"Share of {'tumour' if 'purity' in result else 'all'} cells"
        )
        style.grow(figure, style.label_columns(axes, [names[j] for j in row]))
        axes.set_xlim(left - row[0], right - row[0])
        _draw_bands(axes, tree, colours, x[near] - row[0], bands[..., near])
        width = 0.8 if len(row) <= _IN_A_ROW else 0.3
        axes.vlines(range(len(row)), -1, 1, "white", linewidth=width, alpha=0.8)
        # The bands are centred, so the scale counts from the lowest point of the widest.
        shares = np.linspace(0, height, 5)
        axes.set_yticks(shares - height / 2, [f"{share:.0%}" for share in shares])
    return figure


def _draw_bands(
    axes: Axes, tree: Ancestry, colours: tuple[str, ...], x: np.ndarray, bands: np.ndarray
) -> None:
    (low, high, stripe), (left, right) = bands, axes.get_xlim()
    many, span = low.size > 25 * style.VECTOR_MARKS, right - left
    # Away from the ends, where a number would be cut, and off the samples' lines.
    free = np.abs(x - (left + right) / 2) < 0.48 * span
    free &= np.abs(x - x.round()) > min(0.012 * span, 0.3)
    for clone in tree.order:
        axes.fill_between(
            x, low[clone], high[clone], color=colours[clone], linewidth=0, rasterized=many
        )
        at = (stripe[clone] * free).argmax()
        if free[at] and stripe[clone, at] > _NUMBERED * np.ptp(axes.get_ylim()):
            middle, ink = high[clone, at] - stripe[clone, at] / 2, ink_on(colours[clone])
            axes.text(x[at], middle, str(clone), color=ink, fontsize=8, ha="center", va="center")


def _own_shares(result: xr.Dataset, tree: Ancestry) -> tuple[np.ndarray, np.ndarray]:
    """Places along the plot, with sample j at j, and each clone's own share of cells there."""
    shares = np.nan_to_num(result["ccf" if "purity" in result else "prevalence"].values)
    samples = shares.shape[1]
    lead = max(0.8, 0.06 * min(samples, _IN_A_ROW))
    steps = max(1, min(_STEPS, _POINTS // samples))
    before = np.linspace(0, 1, 3 * _STEPS, endpoint=False)
    after = np.arange((samples - 1 + lead / 3) * steps + 1) / steps
    # Before the first sample the clones open out in the order of their descent.
    starts = np.array(tree.depth)[:, None] / (1 + max(tree.depth))
    opening = shares[:, :1] * _eased((before - starts) / (1 - starts))
    left, right = (np.minimum(after.astype(int) + i, samples - 1) for i in (0, 1))
    rest = shares[:, left] + (shares[:, right] - shares[:, left]) * _eased(after % 1)
    whole = np.c_[opening, rest]
    own = np.array([row - whole[tree.children[i]].sum(axis=0) for i, row in enumerate(whole)])
    return np.r_[lead * (before - 1), after], own.clip(0)


def _eased(progress: np.ndarray) -> np.ndarray:
    return (1 - np.cos(np.pi * progress.clip(0, 1))) / 2


def _bands(tree: Ancestry, own: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The edges of each band, and the width of the stripes that its children leave of it."""
    width, low, stripe = own.copy(), np.zeros_like(own), np.zeros_like(own)
    for clone in tree.order[::-1]:
        width[clone] += width[tree.children[clone]].sum(axis=0)
        stripe[clone] = own[clone] / (1 + len(tree.children[clone]))
    for clone in [ROOT, *tree.order]:
        gap = 0 if clone == ROOT else stripe[clone]
        floor = -own.sum(axis=0) / 2 if clone == ROOT else low[clone]
        for child in tree.children[clone]:
            low[child] = floor + gap
            floor = low[child] + width[child]
    return low, low + width, stripe
