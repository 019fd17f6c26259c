"""The page's sections in order: for each, its figures and how to read them."""

from functools import partial

import numpy as np
import xarray as xr

from mabs_dask.io.exporting.ancestry import has_clones
from mabs_dask.report import parts, tables
from mabs_dask.report.clones.sections import CLONE_SECTIONS
from mabs_dask.report.diagnostics import (
    SHOWN_CENTRES,
    plot_evidence,
    plot_projection,
    plot_residuals,
)
from mabs_dask.report.section import Section
from mabs_dask.report.sources import SHOWN_PATTERNS, plot_patterns, plot_sources
from mabs_dask.report.weights import plot_weights
from mabs_dask.report.windows import MAP_WINDOWS, plot_windows
from mabs_dask.report.wording import counted, percent


def sections(result: xr.Dataset) -> list[Section]:
    """Those that the result has the variables for."""
    builders = (*CLONE_SECTIONS, _evidence, _residuals) if has_clones(result) else _BUILDERS
    found = (build(result) for build in builders)
    return [section for section in found if section is not None]


def _windows(result: xr.Dataset) -> Section | None:
    if "windows" not in result.dims:
        return None
    text = [
        "Each window was fitted on its own.",
        "One whose residual stands out from its neighbours' may hold more components than were "
        "fitted, or a point where they change.",
    ]
    figures = {"The quality of each window": partial(plot_windows, result)}
    return Section(
        "Windows", "How well each window fits", text, figures, [tables.windows_table(result)]
    )


def _weights(result: xr.Dataset) -> Section:
    shares = result.attrs.get("constraint") != "none"
    text = [
        "A component is one of the things that were mixed, such as a clone or a haplotype.",
        "Its weight is its share of a sample."
        if shares
        else "Its weight is how strongly, and with which sign, it enters a sample.",
    ]
    if parts.has_background(result):
        text.append(
            "The background is the rest, which carries none of the variants: normal cells, say."
        )
    figures = {"The weight of each component in each sample": partial(plot_weights, result)}
    title = "What each sample is made of"
    if "windows" in result.dims:
        text.append(
            "Each map has a row for each sample and a column for each window; grey is a window "
            "that lacks the component or was not fitted. Components are matched between "
            "neighbouring windows by their weights, so one number need not mean the same thing "
            "far along the genome."
        )
        if result.sizes["windows"] > MAP_WINDOWS:
            text.append(f"The maps show {MAP_WINDOWS:,} evenly spaced windows.")
        return Section("Weights", title, text, figures)
    text.append(
        "Each dash is an estimate; the coloured bar spans the middle half of the bootstrap's "
        "values, and the thin line 90% of them."
        if "weight_quantiles" in result
        else "A fit with the bootstrap option adds intervals."
    )
    numbers = [tables.components_table(result), tables.samples_table(result)]
    return Section("Weights", title, text, figures, numbers)


def _sources(result: xr.Dataset) -> Section | None:
    if "windows" in result.dims and not result["window_fitted"].any():
        return None
    rows = parts.map_rows(result)
    shown = len(rows.index)
    text = ["Each column is a variant, and its shades are its values in the components."]
    if not rows.complete:
        which = "chosen at random" if parts.uses_preview(result) else "one after another"
        text.append(f"The map shows {shown:,} of the {rows.total:,} variants, {which}.")
    if rows.confidence is not None:
        text.append(
            "Confidence is the model's probability that the whole column is right."
            if result.attrs.get("calibrated", True)
            else "Confidence ranks the variants here, but cannot be read as a probability."
        )
    if shown <= parts.NAMED_ROWS and "agreement" in result:
        text.append(
            "A number in a cell is the percentage of bootstrap replicates that gave the same "
            "value; where there is none, all did."
        )
    figures = {"The variants in the input's order": partial(plot_sources, result)}
    if "windows" in result.dims:
        text.append("Where a few windows are shown, orange lines part them.")
    elif shown > parts.NAMED_ROWS:
        grouped = partial(plot_sources, result, order="pattern")
        figures = {"The variants grouped by pattern": grouped} | figures
    title = "Which component carries which variant"
    return Section("Genotypes", title, text, figures, [tables.doubtful_table(result, rows)])


def _patterns(result: xr.Dataset) -> Section | None:
    if "pattern_counts" not in result or not result.sizes["patterns"]:
        return None
    counts = result["pattern_counts"].values
    possible = len(parts.alphabet(result)) ** result.sizes["components"]
    text = [
        "A pattern is one variant's values in all the components.",
        f"Of the {possible:,} possible, {len(counts):,} occur{'s' * (len(counts) == 1)}.",
        "Patterns that set one component apart from the others are what tie down its weight.",
    ]
    if len(counts) > SHOWN_PATTERNS:
        share = percent(counts[:SHOWN_PATTERNS].sum() / counts.sum())
        text.append(f"The {SHOWN_PATTERNS} commonest, shown here, hold {share} of the variants.")
    figures = {"The number of variants with each pattern": partial(plot_patterns, result)}
    return Section("Patterns", "How often each pattern occurs", text, figures)


def _evidence(result: xr.Dataset) -> Section | None:
    if "evidence" not in result and result.sizes.get("directions", 0) < 2:
        return None
    m, noun = result.sizes["components"], parts.noun(result)
    if "evidence" in result:
        text = ["The evidence weighs how well each number fits against how much freedom it takes."]
        others = result["evidence"].where(np.isfinite(result["evidence"]), drop=True)
        others = others.drop_sel(candidates=m, errors="ignore")
        if established := result.attrs.get("established"):
            text.append(established.replace("component", noun))
        elif others.size:
            gap, rival = -float(others.max()), int(others.idxmax())
            text.append(
                f"It favours {counted(m, noun)}. The next best number is {rival}, whose log "
                f"evidence is {gap:,.1f} lower{': too close to rule out' if gap < 5 else ''}."
            )
    else:
        text = [f"The number was set to {m}; leave it out to have the data choose."]
    if "price" in result.data_vars:
        text.append(f"Each further {noun} had to gain a price, which the evidence is net of.")
    if 0 < result.sizes.get("directions", 0) <= m:
        text.append("With so few samples, the singular values cannot tell the number.")
    elif "singular_values" in result:
        text.append(
            "Singular values fall to a level floor once only noise is left. The filled ones are as "
            f"many as the {noun}s; an open one well above the floor hints at one more"
            f"{', or at copy numbers' * ('multiplicity' in result.data_vars)}."
        )
    figures = {f"The evidence for the number of {noun}s": partial(plot_evidence, result)}
    title = f"How many {noun}s the data support"
    return Section("Evidence", title, text, figures, [tables.evidence_table(result)])


def _projection(result: xr.Dataset) -> Section | None:
    if "preview_y" not in result:
        return None
    text = [
        "Without noise, all variants with one pattern would lie on one point, its centre. "
        "Any numbers by a centre are its pattern.",
        "Tight groups on their centres mean sure genotypes, overlapping groups mean doubtful "
        "ones, and a group far from any centre is something that the fit has missed.",
    ]
    if min(result["weights"].shape) > 3:
        text.append("Groups that overlap here may lie apart in directions that are not shown.")
    if len(np.unique(result["preview_sources"].values, axis=0)) > SHOWN_CENTRES:
        text.append(f"Only the {SHOWN_CENTRES} commonest patterns' centres are marked.")
    if result["preview_y"].isnull().any():
        text.append("Unobserved values are drawn as fitted.")
    figures = {"The variants and the centres of their patterns": partial(plot_projection, result)}
    return Section("Centres", "How cleanly the variants group", text, figures)


def _residuals(result: xr.Dataset) -> Section | None:
    if "preview_y" not in result or not np.isfinite(result["preview_y"]).any():
        return None
    text = [
        "A residual is an observed value less the fitted one; they should scatter evenly about 0.",
        "Read counts give longer tails than the normal curve, as their noise varies with depth.",
    ]
    if result.sizes["samples"] > 1:
        text.append(
            "For each sample, the bar spans the middle half of its residuals and the line 90%: "
            "look for one that is off centre or much wider than the rest."
        )
    if result.sizes["preview"] < result.sizes["variants"]:
        text.append(f"These are the residuals of {result.sizes['preview']:,} random variants.")
    figures = {"The residuals of the fit": partial(plot_residuals, result)}
    return Section("Residuals", "What the fit leaves unexplained", text, figures)


_BUILDERS = (_windows, _weights, _sources, _patterns, _evidence, _projection, _residuals)
