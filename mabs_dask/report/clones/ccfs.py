"""Each variant's own cancer cell fraction: between pairs of samples, or in one."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter

from mabs_dask.errors import InputError
from mabs_dask.io.exporting.ancestry import ancestry
from mabs_dask.io.exporting.columns import read_rows
from mabs_dask.io.exporting.set_aside import reasons_of
from mabs_dask.report import parts, style
from mabs_dask.report.clones.maps import stack_histograms
from mabs_dask.report.clones.members import SEARCHED_ROWS
from mabs_dask.report.clones.samples import sample_places
from mabs_dask.report.palette import ink_on
from mabs_dask.report.parts import Result

DOTS, PAIRED = 5_000, 4
_MOST_SAMPLES, _COLUMNS = 8, 3
# The axes reach this quantile of the CCFs, within these bounds.
_QUANTILE, _REACH = 0.995, (1.1, 2.0)
# Clones this far apart in one sample can be told apart by eye.
_APART = 0.25
_GREYS = {"tail": "#b4bcc6", "germline": "#7b8794", "damage": style.ABSENT, "excluded": style.RULE}


class _Group(NamedTuple):
    name: str
    colour: str
    values: np.ndarray  # (rows, samples)


def plot_ccfs(result: Result, samples: Sequence[str] | str | None = None) -> Figure:
    """The variants' own CCFs between each pair of `samples`, coloured by clone.

    For one sample it is a histogram. By default it takes the four that best tell the clones apart.
    A variant beyond an axis is drawn at its end.
    """
    result = parts.as_result(result)
    if "variant_ccf" not in result.data_vars:
        raise InputError("cannot draw the variants' CCFs: this result has no variant_ccf")
    places = telling_samples(result) if samples is None else sample_places(result, samples)
    if not 0 < len(places) <= _MOST_SAMPLES:
        raise InputError(f"cannot draw the variants' CCFs: that takes 1 to {_MOST_SAMPLES} samples")
    result = result.isel(samples=places)
    groups, names = _groups(result), [style.short(x) for x in parts.sample_names(result)]
    every = np.nan_to_num(np.concatenate([group.values for group in groups]))
    top = float(np.clip(np.quantile(every, _QUANTILE), *_REACH))
    groups = [group._replace(values=group.values.clip(0, top)) for group in groups]
    if pairs := list(combinations(range(len(places)), 2)):
        columns = min(len(pairs), _COLUMNS)
        rows = -(-len(pairs) // columns)
        figure = style.new_figure(0.4 + rows * (3.05 if columns > 1 else 4.6))
        for index, (x, y) in enumerate(pairs, 1):
            axes = figure.add_subplot(rows, columns, index)
            _scatter(axes, result, groups, [x, y], top)
            style.tidy(axes, grid=False, x=f"CCF in {names[x]}", y=f"CCF in {names[y]}")
    else:
        figure = style.new_figure(3.3)
        axes = figure.subplots()
        edges = np.linspace(0, top, style.bins(len(every)) + 1)
        stack_histograms(axes, edges, [(x.values, x.colour) for x in groups])
        style.tidy(axes, x=f"CCF in {names[0]}", y="Variants")
        axes.xaxis.set_major_formatter(PercentFormatter(1, 0))
    style.legend(figure, [Patch(color=group.colour, label=group.name) for group in groups])
    return figure


def telling_samples(result: xr.Dataset) -> list[int]:
    """Each next one parts the most pairs of clones that those before it left together."""
    ccf = np.nan_to_num(result["ccf"].values)
    first, second = np.triu_indices(len(ccf), 1)
    apart, waiting = np.zeros(len(first)), np.flatnonzero(ccf.any(axis=0)).tolist()
    chosen: list[int] = []

    def parted(j: int) -> np.ndarray:
        return np.asarray(np.abs(ccf[first, j] - ccf[second, j]).clip(apart, _APART))

    while waiting and len(chosen) < PAIRED:
        chosen.append(max(waiting, key=lambda j: parted(j).sum()))
        apart = parted(chosen[-1])
        waiting.remove(chosen[-1])
    return sorted(chosen)


def _groups(result: xr.Dataset) -> list[_Group]:
    rows = read_rows(result, ["variant_ccf", "clone", "set_aside"], slice(SEARCHED_ROWS))
    rows = rows.isel(variants=np.random.default_rng(0).permutation(rows.sizes["variants"])[:DOTS])
    ccf, clone, reasons = rows["variant_ccf"].values, rows["clone"].values, reasons_of(rows)
    names, colours = parts.component_names(result), parts.colours(result)
    groups = [_Group(names[i], colours[i], ccf[clone == i]) for i in ancestry(result).order]
    groups += [_Group(x.capitalize(), grey, ccf[reasons == x]) for x, grey in _GREYS.items()]
    groups.append(_Group("Outliers", style.INK, ccf[(clone < 0) & ~np.isin(reasons, [*_GREYS])]))
    return [group for group in groups if len(group.values)]


def _scatter(
    axes: Axes, result: xr.Dataset, groups: list[_Group], pair: list[int], top: float
) -> None:
    many = sum(len(group.values) for group in groups) > style.VECTOR_MARKS
    for line in (axes.axhline, axes.axvline):
        line(1, color=style.RULE, linewidth=0.8, zorder=0)
    # The largest first, so that it hides no small one.
    for group in sorted(groups, key=lambda group: -len(group.values)):
        x, y = group.values[:, pair].T
        axes.scatter(x, y, 7 if many else 18, group.colour, alpha=0.7, lw=0, rasterized=many)
    centres, colours = result["ccf"].values[:, pair], parts.colours(result)
    for clone, (x, y) in enumerate(centres):
        # Clones that neither sample has would only cover each other.
        if x + y > _APART / 5:
            ring = {"boxstyle": "circle,pad=0.2", "fc": colours[clone], "ec": "white", "lw": 0.8}
            look: dict[str, Any] = {"color": ink_on(colours[clone]), "size": 6.5, "bbox": ring}
            # On its centre, the number would hide a clone of few variants.
            look |= {"xytext": (0, 0) if many else (9, 6), "textcoords": "offset points"}
            axes.annotate(str(clone), (x, y), ha="center", va="center", in_layout=False, **look)
    limits = (-0.05 * top, 1.03 * top)
    axes.set(xlim=limits, ylim=limits, aspect="equal")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_ticks(ticks := np.arange(0, top + 0.01, 0.5), [f"{x:.0%}" for x in ticks])
