"""The axis on which windows are drawn: the contigs end to end, each in its own positions."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from scipy import sparse

from mabs_dask.io.exporting.columns import strings
from mabs_dask.report import style

# The axis is cut into this many columns, about one for each point of its width.
COLUMNS = 800
# Each unit serves from this position on.
_UNITS = {"Mb": (1e6, 1e6), "kb": (1e4, 1e3), "bp": (0, 1.0)}
# Of the axis: the narrowest contig that is named, and the width and height of a letter.
_NAMED, _LETTER, _LINE = 0.004, 0.0095, 0.016
_TICKS = (24, 12, 6)


@dataclass(frozen=True)
class Contig:
    name: str
    left: float
    right: float
    shift: float  # a place on the axis, less its position on the contig

    @property
    def middle(self) -> float:
        return (self.left + self.right) / 2


@dataclass(frozen=True)
class Genome:
    low: np.ndarray  # (windows,): where each begins on the axis
    high: np.ndarray
    contigs: list[Contig]
    unit: str  # empty where the data has no positions, and rows stand for them

    @property
    def extent(self) -> tuple[float, float]:
        return self.contigs[0].left, self.contigs[-1].right

    @property
    def middles(self) -> np.ndarray:
        return (self.low + self.high) / 2

    def in_columns(self, values: np.ndarray) -> np.ndarray:
        """From (windows, k) to (k, COLUMNS): the mean of the windows in each, NaN of none."""
        edges = np.linspace(*self.extent, COLUMNS + 1)
        first = (np.searchsorted(edges, self.low, "right") - 1).clip(0, COLUMNS - 1)
        counts = np.searchsorted(edges, self.high).clip(first + 1, COLUMNS) - first
        window = np.arange(len(first)).repeat(counts)
        column = first[window] + np.arange(len(window)) - (np.cumsum(counts) - counts)[window]
        overlap = np.minimum(self.high[window], edges[column + 1])
        overlap -= np.maximum(self.low[window], edges[column])
        cover = sparse.csr_array((overlap, (column, window)), (COLUMNS, len(first)))
        with np.errstate(invalid="ignore"):
            return np.transpose((cover @ np.nan_to_num(values)) / (cover @ np.isfinite(values)))


def genome_of(result: xr.Dataset) -> Genome:
    names = np.array(strings(result["window_contig"].values), object)
    low, high = result["window_start"].values - 1.0, result["window_end"].values.astype(float)
    unit, scale = "", 1.0
    if "position" in result.coords:
        unit, scale = next((x, size) for x, (least, size) in _UNITS.items() if high.max() >= least)
    # A window reaches only to its outer variants. A gap that is shorter than a window is closed.
    reach = np.median(high - low)
    contigs: list[Contig] = []
    for a, b in pairwise(np.flatnonzero(np.r_[True, names[1:] != names[:-1], True])):
        gaps = low[a + 1 : b] - high[a : b - 1]
        halves = np.where(gaps <= reach, gaps / 2, 0)
        low[a + 1 : b] -= halves
        high[a : b - 1] += halves
        if unit and low[a] <= reach:
            low[a] = 0
        shift = contigs[-1].right - low[a] / scale if contigs else 0.0
        low[a:b], high[a:b] = low[a:b] / scale + shift, high[a:b] / scale + shift
        contigs.append(Contig(names[a], low[a], high[b - 1], shift))
    return Genome(low, high, contigs, unit)


def label_genome(panels: list[Axes], genome: Genome) -> float:
    """Mark positions and contigs under panels that share the axis. Returns the inches needed."""
    axes, (left, right) = panels[-1], genome.extent
    wide = _named(genome.contigs, right - left)
    ticks = _ticks(wide, right - left, whole=genome.unit in ("", "bp"))
    axes.set_xticks(list(ticks), list(ticks.values()))
    axes.set_xlim(left, right)
    for panel in panels[:-1]:
        panel.xaxis.set_visible(False)
    several = len(genome.contigs) > 1
    where = "each contig" if several else style.short(genome.contigs[0].name)
    label = f"Position{f' on {where}' * bool(where)} ({genome.unit})" if genome.unit else "Row"
    axes.set_xlabel(label, fontsize=9, color=style.INK, **style.PLAIN)
    if not several:
        return 0.0
    borders = sorted({edge for x in wide for edge in (x.left, x.right)} - {left, right})
    for panel in panels:
        panel.vlines(borders, 0, 1, style.MUTED, lw=0.7, transform=panel.get_xaxis_transform())
    names = [style.short(x.name) for x in wide]
    room = [(x.right - x.left) / (right - left) / _LETTER for x in wide]
    # A name may run on under a neighbour that has room to spare.
    spare = np.subtract(room, [len(name) + 0.5 for name in names])
    crowded = bool((spare[1:] + spare[:-1] < 0).any())
    turn: dict[str, Any] = {"rotation": 90} if crowded else {}
    axes.xaxis.remove_overlapping_locs = False
    axes.set_xticks([x.middle for x in wide], names, minor=True, **style.PLAIN, **turn)
    axes.tick_params(axis="x", which="minor", length=0, pad=19, labelcolor=style.INK)
    return 0.2 + 0.07 * crowded * max(map(len, names), default=0)


def _named(contigs: list[Contig], length: float) -> list[Contig]:
    """Those whose names have room, the longest first served."""
    named: list[Contig] = []
    for x in sorted(contigs, key=lambda x: x.left - x.right):
        wide = x.right - x.left >= _NAMED * length
        if wide and all(abs(x.middle - other.middle) >= _LINE * length for other in named):
            named.append(x)
    return sorted(named, key=lambda x: x.left)


def _ticks(contigs: list[Contig], length: float, whole: bool) -> dict[float, str]:
    """Round positions, at one step on all contigs, and as many as have room."""
    for count in _TICKS:
        locator = MaxNLocator(count, steps=[1, 2, 5, 10], integer=whole)
        step = float(np.diff(np.asarray(locator.tick_values(0, length)))[0])
        labels = {}
        for x in contigs:
            first, last = np.round((np.array([x.left, x.right]) - x.shift) / step, 6)
            for at in step * np.arange(np.ceil(first), np.floor(last) + 1) + 0.0:
                labels[at + x.shift] = f"{at:,.10g}", x
        room = _LETTER * length * (1 + max((len(text) for text, _ in labels.values()), default=0))
        if room <= step:
            break
    # A label needs room before the next contig's first, and a lone 0 says nothing.
    return {
        at: text
        for at, (text, x) in labels.items()
        if x.right - x.left >= step and (x is contigs[-1] or at + 0.8 * room <= x.right)
    }
