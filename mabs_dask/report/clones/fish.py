"""The fish plot: each clone as a band inside its parent's, across the samples."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from mabs_dask.errors import InputError
from mabs_dask.io.exporting.ancestry import ROOT, Ancestry, ancestry, has_tree
from mabs_dask.report import parts, style
from mabs_dask.report.palette import ink_on
from mabs_dask.report.parts import Result

# Points from one sample to the next, and the most along the whole plot that are worth drawing.
_STEPS, _POINTS = 16, 600
# Of the plot's height: a stripe that is narrower has no room for its clone's number.
_NUMBERED = 0.04


def plot_fish(result: Result) -> Figure:
    """Each clone as a band that holds its descendants' bands, across the samples in their order.

    A band's width is the share of tumour cells where the purity was given, else of all cells.
    Blank samples are left out.
    """
    result = parts.as_result(result)
    if not has_tree(result):
        raise InputError("cannot draw a fish plot: this result has no tree")
    result = result.isel(samples=np.isfinite(result["prevalence"].values).any(axis=0))
    tree, colours = ancestry(result), parts.colours(result)
    x, own = _own_shares(result, tree)
    low, high, stripe = _bands(tree, own)
    height = max(float(own.sum(axis=0).max()), 0.01)

    figure = style.new_figure(3.8 if len(own) <= 15 else 5.2)
    axes = figure.subplots()
    many = own.size > 25 * style.VECTOR_MARKS
    samples = result.sizes["samples"]
    # Away from the ends, where a number would be cut, and off the samples' lines.
    free = (np.abs(x - x.mean()) < 0.48 * np.ptp(x)) & (np.abs(x - x.round()) > 0.012 * np.ptp(x))
    for clone in tree.order:
        axes.fill_between(
            x, low[clone], high[clone], color=colours[clone], linewidth=0, rasterized=many
        )
        at = (stripe[clone] * free).argmax()
        if free[at] and stripe[clone, at] > _NUMBERED * height:
            middle, ink = high[clone, at] - stripe[clone, at] / 2, ink_on(colours[clone])
            axes.text(x[at], middle, str(clone), color=ink, fontsize=8, ha="center", va="center")
    axes.vlines(range(samples), -1, 1, "white", linewidth=0.8 if samples <= 30 else 0.3, alpha=0.8)
    whole = "tumour" if "purity" in result else "all"
    style.tidy(axes, grid=False, y=f"Share of {whole} cells")
    style.grow(figure, style.label_columns(axes, parts.sample_names(result)))
    axes.set(xlim=(x[0], x[-1]), ylim=(-0.51 * height, 0.51 * height), facecolor=style.RULE)
    # The bands are centred, so the scale counts from the lowest point of the widest.
    shares = np.linspace(0, height, 5)
    axes.set_yticks(shares - height / 2, [f"{share:.0%}" for share in shares])
    return figure


def _own_shares(result: xr.Dataset, tree: Ancestry) -> tuple[np.ndarray, np.ndarray]:
    """Places along the plot, with sample j at j, and each clone's own share of cells there."""
    shares = np.nan_to_num(result["ccf" if "purity" in result else "prevalence"].values)
    samples = shares.shape[1]
    lead = max(0.8, 0.06 * samples)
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
