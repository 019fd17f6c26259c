"""The sections on the sources."""

from functools import partial

import xarray as xr

from mabs_dask.io.exporting.certainty import inferred, is_ambiguous, is_rough
from mabs_dask.io.exporting.components import standing
from mabs_dask.io.exporting.wording import percent
from mabs_dask.notices import listed
from mabs_dask.report import parts, tables
from mabs_dask.report.components.genotyping import genotyping_figure
from mabs_dask.report.section import Section
from mabs_dask.report.sources import (
    MAP_COLUMNS,
    SHOWN_PATTERNS,
    plot_patterns,
    plot_sources,
    window_borders,
)

_COPIES = {0: "absent", 0.5: "on one copy of two", 1: "on every copy"}
_MAP = "The map of genotypes, in the input's order"


def sources(result: xr.Dataset) -> Section | None:
    if "windows" in result.dims and not result["window_fitted"].any():
        return None
    rows, text = parts.map_rows(result), []
    figures, of_map = {_MAP: partial(plot_sources, result)}, _of_map(result, rows)
    if (rare := standing(result).rare).any():
        text.append(
            f"Too rare to genotype: {parts.named(result, rare)}. No sample holds enough of such a "
            "component to show its alleles, so do not rely on those that were inferred."
        )
    if (blurred := standing(result).blurred).any():
        text.append(
            f"Too like others to genotype: {parts.named(result, blurred)}. In every sample, other "
            "components have about the same weight, alone or together, so an allele could be "
            "theirs. Samples with other proportions would tell."
        )
    if judged := _has_genotyping(result):
        text.append(
            "Each point is a component. The more of it the samples hold, the surer its genotypes."
        )
        figures = {"How well each is genotyped": partial(genotyping_figure, result)} | figures
    elif len(rows.index) > parts.NAMED_ROWS and "pattern_counts" in result:
        grouped = partial(plot_sources, result, order="pattern")
        figures = {"The variants grouped by pattern": grouped} | figures
    text += [] if judged else of_map
    if "omitted" in result.attrs and "windows" not in result.dims:
        text.append(
            "Patterns of genotypes are not counted: a fit with known or many components takes each "
            "component on its own, as their combinations can be too many to list."
        )
    title = "Which component carries which variant"
    doubtful = tables.doubtful_table(result, rows)
    return Section("Genotypes", title, text, figures, [doubtful], {_MAP: of_map} if judged else {})


def _has_genotyping(result: xr.Dataset) -> bool:
    """For a few components, the table of them says the same."""
    judged = "component_confidence" in result and not is_ambiguous(result)
    return judged and parts.has_many(result) and bool(inferred(result).any())


def _of_map(result: xr.Dataset, rows: parts.Rows) -> list[str]:
    text = ["In the map, each column is a variant and a shade is a component's genotype there."]
    if parts.has_genotypes(result):
        meant = [f"{x:g} is {_COPIES[x]}" for x in parts.alphabet(result) if x in _COPIES]
        text.append(
            f"Genotypes give the counted allele, as a rule the alternative one: {listed(meant)}."
        )
    if not rows.complete:
        which = "chosen at random" if parts.uses_preview(result) else "one after another"
        text.append(f"It shows {len(rows.index):,} of the {rows.total:,} variants, {which}.")
    if len(rows.index) > MAP_COLUMNS:
        text.append("Neighbouring columns blend, which gives shades in between.")
    if len(window_borders(result, rows)):
        text.append("Orange lines part the windows.")
    if rows.confidence is not None:
        text.append(
            "Confidence takes this fit to be the right one, which is not sure here. So it ranks "
            "the variants, but cannot be read as a probability."
            if is_rough(result)
            else "Confidence is the probability that every genotype in the column is right."
        )
    if len(rows.index) <= parts.NAMED_ROWS and parts.entry_doubts(result, rows).any():
        text.append(f"A dot marks a genotype that is under {percent(parts.SURE_ENTRY)} sure.")
    return text


def patterns(result: xr.Dataset) -> Section | None:
    if "pattern_counts" not in result or not result.sizes["patterns"]:
        return None
    counts = result["pattern_counts"].values
    possible = len(parts.alphabet(result)) ** result.sizes["components"]
    text = [
        "A pattern is one variant's genotypes in all the components.",
        f"Of the {possible:,} possible, {len(counts):,} occur{'s' * (len(counts) == 1)}.",
        "Patterns that set one component apart from the others are what tie down its weight.",
    ]
    if len(counts) > SHOWN_PATTERNS:
        share = percent(counts[:SHOWN_PATTERNS].sum() / counts.sum())
        text.append(f"The {SHOWN_PATTERNS} commonest, shown here, hold {share} of the variants.")
    figures = {"The number of variants with each pattern": partial(plot_patterns, result)}
    return Section("Patterns", "How often each pattern occurs", text, figures)
