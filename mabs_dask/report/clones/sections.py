"""The sections with which the page of a result with clones begins."""

from functools import partial

import numpy as np
import xarray as xr

from mabs_dask.io.exporting import components
from mabs_dask.io.exporting.ancestry import ROOT, SURE, ancestry, has_tree
from mabs_dask.io.exporting.wording import percent
from mabs_dask.notices import listed
from mabs_dask.report import intervals, parts
from mabs_dask.report.clones.ccfs import DOTS, PAIRED, plot_ccfs, telling_samples
from mabs_dask.report.clones.fish import plot_fish
from mabs_dask.report.clones.maps import plot_fractions, plot_variants
from mabs_dask.report.clones.members import SEARCHED_ROWS
from mabs_dask.report.clones.rivals import SHOWN_TREES, plot_trees
from mabs_dask.report.clones.tables import clones_table, members_table, shares_table
from mabs_dask.report.clones.tree import plot_tree
from mabs_dask.report.section import Section
from mabs_dask.report.tables import doubtful_table, samples_table
from mabs_dask.report.weights import draws_intervals, plot_weights

# With a smaller share of tumour cells than this, a fraction of them is mostly noise.
_LITTLE_TUMOUR = 0.05


def _tree(result: xr.Dataset) -> Section | None:
    if not has_tree(result):
        return None
    text = [
        "Each circle is a clone. The variants on its branch arose in it, and all its descendants "
        "have them too; only some are named."
    ]
    tree = ancestry(result)
    if len(roots := tree.children[ROOT]) > 1:
        text.append(
            f"Clones {listed(roots)} share no variant. They arose apart, or their common trunk is "
            "missing from the data, or a copy-number change makes one look too large to be nested."
        )
    if tree.doubtful:
        text.append(
            f"A dashed branch is under {percent(SURE)} sure. By it stand its probability, and "
            "the other parents that the data allow, with theirs."
        )
    figures = {"The tree of clones": partial(plot_tree, result)}
    tables = [clones_table(result), members_table(result)]
    return Section("Tree", "How the clones descend from each other", text, figures, tables)


def _rivals(result: xr.Dataset) -> Section | None:
    if "tree_probability" not in result.data_vars:
        return None
    chances = result["tree_probability"].values[:SHOWN_TREES]
    if len(chances) < 2 or (chances[0] >= SURE and not ancestry(result).doubtful):
        return None
    text = [
        f"These {len(chances)} trees of the same clones have {percent(min(chances.sum(), 1))} of "
        "the probability between them. Rely on what they agree on. Grey is the normal cells."
    ]
    figures = {"The likeliest trees": partial(plot_trees, result)}
    return Section("Other trees", "Which other trees the data allow", text, figures)


def _makeup(result: xr.Dataset) -> Section | None:
    if not has_tree(result):
        return None
    text = [
        "Each bar divides a sample's cells among the clones, counting each cell once. "
        "A number on a bar is its clone's. Grey is normal cells, which have none of the variants."
    ]
    left = np.asarray(result.get("purity", 0)) - result["weights"].values.sum(axis=0)
    if short := [parts.sample_names(result)[j] for j in np.flatnonzero(left > _LITTLE_TUMOUR)]:
        text.append(
            f"In {listed(short)} the clones fall short of the given purity, so grey may hold "
            "tumour cells too."
        )
    text += intervals.gaps(result, mapped=False) + intervals.sentences(
        result, draws_intervals(result)
    )
    if result.sizes["samples"] > 1 and result.attrs.get("timeline") is None:
        text.append("For a fish plot of samples that follow each other in time, give a timeline.")
    figures = {"Each clone's own share of each sample": partial(plot_weights, result)}
    return Section("Samples", "What each sample is made of", text, figures, [samples_table(result)])


def _fish(result: xr.Dataset) -> Section | None:
    if not has_tree(result) or (order := result.attrs.get("timeline")) is None:
        return None
    text = [
        "Each clone's band bears its number and holds the bands of its descendants. Its share of "
        "the cells is the band's width, not its place on the scale.",
        "Only the widths at the white lines are estimates: the curves between them, and the "
        "opening at the left, just guide the eye.",
        "Samples are in the order of time that was given, evenly spaced.",
    ]
    names = parts.sample_names(result)
    figures = {"A fish plot of the clones": partial(plot_fish, result, [names[j] for j in order])}
    return Section("Fish", "How the clones rise and fall over time", text, figures)


def _fractions(result: xr.Dataset) -> Section:
    noun, tree = components.noun(result), has_tree(result)
    text = [
        f"The cancer cell fraction is the share of tumour cells that have a {noun}'s variants.",
        "It includes the clone's descendants."
        if tree
        else "No tree is assumed, and a cell may have the variants of several clusters.",
    ]
    if "purity" not in result:
        text.append("No purity was given, so the share of tumour cells comes from the fit.")
    missing, samples = np.isnan(result["ccf"].values).all(axis=0), parts.sample_names(result)
    if none := [samples[j] for j in np.flatnonzero(missing)]:
        text.append(f"There are none in {listed(none)}, for want of reads or of tumour cells.")
    tumour = result["weights"].sum("components") if tree else result["weights"].max("components")
    shares = zip(samples, np.where(missing, np.nan, tumour.values), strict=True)
    if little := [name for name, share in shares if share < _LITTLE_TUMOUR]:
        text.append(
            f"Under {percent(_LITTLE_TUMOUR)} of the cells in {listed(little)} have any variant, "
            "so the fractions there say little."
        )
    figures = {"The cancer cell fractions": partial(plot_fractions, result)}
    tables = [
        shares_table(result, "ccf", "The cancer cell fractions"),
        shares_table(result, "prevalence", "The same as shares of all cells"),
    ]
    if "free_ccf" in result.data_vars:
        title = "The fractions that each clone's variants give without the tree"
        tables.append(shares_table(result, "free_ccf", title))
    if not tree:
        tables = [clones_table(result), members_table(result), *tables, samples_table(result)]
        text += intervals.sentences(result, drawn=False)
        figures["Each cluster's share of all cells"] = partial(plot_weights, result)
    return Section("Fractions", f"How far each {noun} has spread", text, figures, tables)


def _ccfs(result: xr.Dataset) -> Section | None:
    if "variant_ccf" not in result.data_vars or not (shown := telling_samples(result)):
        return None
    noun, n = components.noun(result), result.sizes["variants"]
    text = [
        "A variant's cancer cell fraction (CCF) comes from its own reads and copy numbers, so "
        "noise can take it past 100%. One beyond an axis is drawn at its end.",
        f"A {noun} should be one hump."
        if len(shown) == 1
        else f"A {noun} should be one cloud, about its number. A variant that a sample has lost, "
        "or has no reads of, is not in that sample's panels.",
    ]
    if len(shown) == PAIRED < result.sizes["samples"]:
        text.append(f"These are the {PAIRED} samples that best tell the {noun}s apart.")
    if n > DOTS:
        among = f"the first {SEARCHED_ROWS:,}" if n > SEARCHED_ROWS else f"the {n:,}"
        text.append(f"It shows {DOTS:,} of {among} variants, at random.")
    figures = {"The variants' cancer cell fractions": partial(plot_ccfs, result)}
    return Section("CCFs", "Where the single variants lie", text, figures)


def _variants(result: xr.Dataset) -> Section | None:
    if "preview_clone" not in result:
        return None
    noun = components.noun(result)
    text = [
        f"These are the observed allele fractions, coloured by {noun}."
        if result.sizes["samples"] == 1
        else f"Each column is a variant, under the colour of its {noun}; beige is unobserved. "
        f"Those of one {noun} should rise and fall together."
    ]
    if "multiplicity" in result.data_vars:
        text.append(f"Copy number and multiplicity make variants of one {noun} differ in level.")
    if (result["preview_clone"] < 0).any():
        text.append(f"Those in black were set aside, and are in no {noun}.")
    if (shown := result.sizes["preview"]) < result.sizes["variants"]:
        text.append(f"It shows {shown:,} of the {result.sizes['variants']:,} variants, at random.")
    figures = {f"The variants grouped by {noun}": partial(plot_variants, result)}
    doubtful = doubtful_table(result, parts.map_rows(result))
    return Section("Variants", f"The data behind each {noun}", text, figures, [doubtful])


CLONE_SECTIONS = (_tree, _rivals, _ccfs, _makeup, _fish, _fractions, _variants)
