"""The sections on what was mixed, and in which shares."""

from functools import partial

import numpy as np
import xarray as xr

from mabs_dask.io.exporting.components import has_background, matched_sites, standing
from mabs_dask.io.exporting.wording import counted
from mabs_dask.report import intervals, parts, tables
from mabs_dask.report.components import heat
from mabs_dask.report.components.tables import components_table, main_table, sites_table
from mabs_dask.report.section import Section
from mabs_dask.report.weights import draws_intervals, plot_weights
from mabs_dask.report.windows.genome import COLUMNS
from mabs_dask.report.windows.weights import MAP_SAMPLES, drawn_as

_TITLE = "What each sample is made of"
_FIGURE = "The weight of each component in each sample"
# A table of all weights has a column for each of up to this many components.
_TABLED = 32


def known(result: xr.Dataset) -> Section | None:
    ranks = standing(result)
    if not ranks.known.any():
        return None
    text = [f"The genotypes of {counted(int(ranks.known.sum()), 'component')} were given."]
    if ranks.absent.any():
        text.append(f"Absent, with a weight of 0 everywhere: {parts.named(result, ranks.absent)}.")
    if ranks.new.any():
        text.append(f"Newly found in the data: {parts.named(result, ranks.new)}.")
    elif result.attrs.get("auto"):
        text.append("The data called for no others.")
    else:
        text.append("The number of components was set, so no others were looked for.")
    if "known_sites" in result.attrs:
        text.append(
            f"Of the data's {counted(result.sizes['variants'], 'variant')}, "
            f"{matched_sites(result):,} had a match among the known genotypes. Where a genotype "
            "was not given, the fit inferred it."
        )
    return Section("Known", "What was known beforehand", text, {}, [sites_table(result)])


def weights(result: xr.Dataset) -> Section:
    text = [
        "A component is one of the things that were mixed, such as a strain, a founder or a clone.",
        "Its weight is its frequency, or share of a sample, from 0 to 1."
        if result.attrs.get("constraint") != "none"
        else "Its weight is how strongly, and with which sign, it enters a sample.",
    ]
    if has_background(result):
        text.append(
            "The background is the rest, which carries none of the variants: normal cells, say, or "
            "a strain like the reference."
        )
    figures = {_FIGURE: partial(plot_weights, result)}
    if "windows" in result.dims:
        table = components_table(result, False) if standing(result).known.any() else None
        return Section("Weights", _TITLE, text + _along_genome(result), figures, [table])
    mapped = heat.is_mapped(result)
    if mapped:
        text.append(
            "The map has a row for each component and a column for each sample. The shades follow "
            "the square root, so that small weights show."
        )
        if result.sizes["samples"] > heat.MAP_COLUMNS:
            text.append(f"Neighbouring samples are averaged, into {heat.MAP_COLUMNS:,} columns.")
        if heat.is_grouped(result):
            figures["The same in the input's order"] = partial(heat.weights_map, result, False)
    text += intervals.gaps(result, mapped) + intervals.sentences(result, draws_intervals(result))
    numbers = [
        components_table(result, coloured=not mapped),
        main_table(result) if mapped else None,
        tables.samples_table(result) if result.sizes["components"] <= _TABLED else None,
    ]
    return Section("Weights", _TITLE, text, figures, numbers)


def _along_genome(result: xr.Dataset) -> list[str]:
    ranks, kind = standing(result), drawn_as(result)
    gaps = "where there is no window, or one that lacks the component, leaves its share open or "
    gaps += "was not fitted"
    text = [
        {
            "lines": f"Each panel is a component, and each line a sample. It breaks {gaps}.",
            "maps": f"Each map is a component, with a row for each sample. It is beige {gaps}.",
            "means": f"Each row is a component, averaged over the samples. It is beige {gaps}.",
        }[kind]
    ]
    if ranks.absent.any():
        text.append("Absent components are not drawn.")
    if not np.all(ranks.known):
        text.append(
            f"{'New components' if ranks.known.any() else 'Components'} are matched between "
            "neighbouring windows by their weights, so one of them need not mean the same thing "
            "far along the genome."
        )
    if result.sizes["windows"] > COLUMNS:
        text.append("Windows that are too narrow to see are averaged with their neighbours.")
    if kind == "maps" and result.sizes["samples"] > MAP_SAMPLES:
        text.append(f"The maps show {MAP_SAMPLES} evenly spaced samples.")
    return text
