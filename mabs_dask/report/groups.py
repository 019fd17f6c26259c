"""Shares stacked by group, along dates where there are any, and the lineages of each sample."""

from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import dates as calendar
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from mabs_dask.errors import InputError
from mabs_dask.io.exporting.columns import strings
from mabs_dask.io.exporting.components import matched_sites
from mabs_dask.io.exporting.groups import by_group, is_of_panel
from mabs_dask.io.exporting.shares import shares_of
from mabs_dask.io.exporting.wording import ABSENT, counted, percent
from mabs_dask.io.reading.dates import read_dates
from mabs_dask.notices import listed
from mabs_dask.report import parts, style, tables
from mabs_dask.report.palette import distinct_colours
from mabs_dask.report.section import Columns, Section, Table

# The eye tells no more layers than this apart. Of its place, a bar fills so much.
_LAYERS, _FILL = 12, 0.88
_NAMED = 6


def with_dates(result: xr.Dataset, dates: object) -> xr.Dataset:
    if dates is None:
        return result
    if "windows" in result.dims or result.attrs.get("constraint") == "none":
        raise InputError("dates go with shares that can be stacked: no windows, and a constraint")
    days = read_dates(dates, parts.sample_names(result))
    return result.assign_coords(date=("samples", days.astype("datetime64[s]")))


def _days(result: xr.Dataset) -> np.ndarray | None:
    """As matplotlib counts them, with NaN for a sample that has no date."""
    date = result.coords.get("date")
    if date is None or date.dims != ("samples",) or date.dtype.kind != "M" or date.isnull().all():
        return None
    return np.asarray(calendar.date2num(date.values.astype("datetime64[D]")))


def _stacked(result: xr.Dataset) -> xr.Dataset:
    return by_group(result) if "group_weights" in result else result


def plot_stack(result: xr.Dataset) -> Figure:
    """A bar for each sample, or for each date with the mean of its samples."""
    stacked, days = _stacked(result), _days(result)
    shares = pd.DataFrame(stacked["weights"].values.T, columns=parts.component_names(stacked))
    shares = shares.loc[:, shares.max() > 0]
    largest = shares.columns.isin(shares.sum().nlargest(_LAYERS).index)
    layers = shares.loc[:, largest]
    colours = list(distinct_colours(layers.shape[1]))
    if not largest.all():
        rest = shares.loc[:, ~largest].sum(axis=1, min_count=1)
        layers = pd.concat([layers, rest.rename(counted(int((~largest).sum()), "other"))], axis=1)
        colours.append(style.BACKGROUND)
    places = np.arange(len(shares)) if days is None else days
    layers = layers.groupby(places).mean()
    x, gaps = layers.index.to_numpy(float), np.diff(layers.index)
    usual = np.median(gaps) if len(gaps) else 1.0
    reach = np.minimum(np.r_[usual, gaps, usual], usual) / 2
    reach *= _FILL if len(x) <= style.COLUMN_LABELS else 1
    edges = np.column_stack([x - reach[:-1], x - reach[:-1], x + reach[1:], x + reach[1:]]).ravel()

    def bars(heights: np.ndarray) -> np.ndarray:
        return np.outer(np.nan_to_num(heights), [0, 1, 1, 0]).ravel()

    figure, covered = style.new_figure(4.2), is_of_panel(result)
    axes = figure.subplots(
        1 + covered, sharex=True, squeeze=False, height_ratios=[6, 1][: 1 + covered]
    )
    top, bottom = axes[0, 0], axes[-1, 0]
    heights = [bars(layer) for layer in layers.to_numpy().T]
    labels = [style.short(name) for name in layers.columns]
    style.legend(figure, top.stackplot(edges, *heights, colors=colours, labels=labels, linewidth=0))
    style.tidy(top, y="Share")
    if covered:
        coverage = pd.Series(result["panel_coverage"].values).groupby(places).mean().to_numpy()
        bottom.fill_between(edges, bars(coverage), color=style.MUTED, linewidth=0)
        style.tidy(bottom, y="Covered")
        bottom.set_yticks([0, 1])
    for each in axes[:, 0]:
        each.set_ylim(0, 1)
        each.yaxis.set_major_formatter(PercentFormatter(1))
    if days is None:
        style.grow(figure, style.label_columns(bottom, parts.sample_names(result)))
    else:
        locator = calendar.AutoDateLocator(minticks=3)
        bottom.xaxis.set_major_locator(locator)
        bottom.xaxis.set_major_formatter(calendar.ConciseDateFormatter(locator))
        bottom.set_xlim(edges[0] - 1, edges[-1] + 1)
    # A lone bar is not to fill the page.
    if len(x) < _NAMED and days is None:
        bottom.set_xlim(-0.5, _NAMED - 0.5)
    return figure


def stack(result: xr.Dataset) -> Section | None:
    grouped, days = "group_weights" in result, _days(result)
    if not (grouped or is_of_panel(result) or days is not None) or "windows" in result.dims:
        return None
    kind, stacked = "group" if grouped else "component", _stacked(result)
    text = [f"Each layer is a {kind}, and each bar a sample."]
    if days is not None:
        text = [f"Each layer is a {kind}, and each bar a date, with the mean of its samples."]
        if len(undated := np.array(parts.sample_names(result))[np.isnan(days)]):
            text.append(f"Without a date, and not drawn: {listed(undated)}.")
    if is_of_panel(result):
        text.append("Below is the share of the panel's sites that have 10 reads or more.")
    figures = {f"The share of each {kind}": partial(plot_stack, result)}
    if result.attrs.get("constraint") == "none":  # weights of both signs do not stack
        text, figures = ["A group's weight is the sum of its components'."], {}
    table = _main_table(stacked, kind, {}) if grouped else None
    return Section(
        "Groups" if grouped else "Shares", f"The shares by {kind}", text, figures, [table]
    )


def lineages(result: xr.Dataset) -> Section:
    size, matched = result.attrs["panel_size"], matched_sites(result)
    text = [
        f"Each sample was given the few of the panel's {counted(size, 'lineage')} that it needs.",
        "Names that are joined by | are of lineages that the sample cannot tell apart, and the "
        "share is that of all of them together.",
        f"Of the data's {counted(result.sizes['variants'], 'variant')}, the panel lists "
        f"{matched:,}. The others do not move the shares.",
    ]
    if not (known := result["known"].values).all():
        text.append(f"In several samples, but not in the panel: {parts.named(result, ~known)}.")
    part = result.isel(samples=slice(tables.SHOWN_SAMPLES))
    more = {"Covered": list(map(percent, part["panel_coverage"].values))}
    if (foreign := part["unexplained_share"].values).any():
        mutations = strings(part["unexplained_mutations"].values)
        more["Unexplained"] = [
            f"{percent(share)} {names}" if share else ABSENT
            for share, names in zip(foreign, mutations, strict=True)
        ]
    table = _main_table(result, "lineage", more)
    return Section("Lineages", "The lineages in each sample", text, {}, [table])


def _main_table(result: xr.Dataset, kind: str, more: dict[str, list[str]]) -> Table:
    """Each sample has few of many, so its line names them."""
    part = result.isel(samples=slice(tables.SHOWN_SAMPLES))
    shares, names = shares_of(part), [x.split("|") for x in parts.component_names(part)]
    shown = ["|".join(x[:_NAMED]) + f"|{len(x) - _NAMED} more" * (len(x) > _NAMED) for x in names]
    held = [
        "; ".join(f"{shown[i]} {shares.text(i, j)}" for i in np.argsort(-x) if abs(x[i]) > 0)
        or ABSENT
        for j, x in enumerate(shares.values.T)
    ]
    columns: Columns = [("Sample", parts.sample_names(part))]
    if _days(result) is not None:
        days = np.datetime_as_string(part["date"].values, "D")
        columns.append(("Date", [ABSENT if x == "NaT" else x for x in days]))
    columns += [*more.items(), (f"{kind.capitalize()}s", held)]
    look = {"folded": result.sizes["samples"] > _LAYERS, "prose": True}
    return Table.of(
        f"The {kind}s of each sample", columns, tables.samples_note(result, shares), **look
    )
