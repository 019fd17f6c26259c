"""The tables of a free fit's components."""

import numpy as np
import xarray as xr

from mabs_dask.io.exporting.certainty import inferred, is_ambiguous, is_given
from mabs_dask.io.exporting.components import (
    MAIN_SHARE,
    has_background,
    main_components,
    standing,
)
from mabs_dask.io.exporting.shares import Shares, legend, shares_of
from mabs_dask.io.exporting.wording import ABSENT, percent, weight, window_place
from mabs_dask.report import intervals, parts, style
from mabs_dask.report.section import Columns, Table

_MOST_MAIN = 5
# Names recur on every line of the table of main components, so there they are cut to this length.
_NAME_LENGTH = 40


def components_table(result: xr.Dataset, coloured: bool) -> Table:
    ranks, names = standing(result), parts.component_names(result)
    weights = shares_of(result)
    series = [(weights, i) for i in range(len(names))]
    if has_background(result):
        names, series = [*names, "Background"], [*series, (shares_of(result, "background"), 0)]
    columns: Columns = [("", names)]
    if any(ranks.words):
        columns.append(("Status", [words or ABSENT for words in ranks.words]))
    columns += _ranges(result, series)
    notes = legend(weights)
    if parts.has_many(result) and "windows" not in result.dims and result.sizes["samples"] > 1:
        main = main_components(result["weights"].values, len(names))
        counts = np.bincount(main[main >= 0], minlength=len(ranks.known))
        columns.append(("Samples", [f"{count:,}" for count in counts]))
        notes.append("Samples: the number in which it is a main component.")
    if "component_confidence" in result and not is_ambiguous(result):
        wrong = 1 - result["component_confidence"].values.astype(float)
        given = np.where(is_given(result), "given", ABSENT)
        cells = np.where(inferred(result), list(map(percent, wrong)), given).tolist()
        columns.append(("Genotypes likely wrong", cells))
    # Carrying a variant means something only where the lowest value is "absent".
    if "pattern_counts" in result and parts.alphabet(result)[0] == 0:
        carried, counts = result["pattern_values"].values != 0, result["pattern_counts"].values
        private = carried & (carried.sum(axis=1, keepdims=True) == 1)
        for title, has in {"Variants carried": carried, "Private": private}.items():
            columns.append((title, [f"{count:,}" for count in counts @ has]))
        notes.append("Carried: the genotype is not 0. Private: carried by no other component.")
    columns = [(title, cells + [ABSENT] * (len(names) - len(cells))) for title, cells in columns]
    colours = (*parts.colours(result), style.BACKGROUND) if coloured else ()
    return Table.of("The components", columns, " ".join(notes), swatches=colours)


def _ranges(result: xr.Dataset, series: list[tuple[Shares, int]]) -> Columns:
    spans, samples = [shares.span(i) for shares, i in series], parts.sample_names(result)
    if series[0][0].values[0].size == 1:
        return [("Weight", [x.high for x in spans])]
    places = [
        ABSENT
        if x.sample is None
        else samples[x.sample] + ("" if x.window is None else f", {window_place(result, x.window)}")
        for x in spans
    ]
    return [
        ("Mean weight", [x.mean for x in spans]),
        ("Lowest", [x.low for x in spans]),
        ("Highest", [x.high for x in spans]),
        ("Highest in sample", places),
    ]


def main_table(result: xr.Dataset) -> Table:
    """A line for every sample."""
    weights, shares = result["weights"].values, shares_of(result)
    names = [style.short(name, _NAME_LENGTH) for name in parts.component_names(result)]
    texts, others = [], []
    for j, ranked in enumerate(main_components(weights, _MOST_MAIN)):
        main = ranked[ranked >= 0]
        texts.append("; ".join(f"{names[i]}: {shares.text(i, j)}" for i in main) or ABSENT)
        others.append(weight(weights[:, j].sum() - weights[main, j].sum()))
    columns: Columns = [("Sample", parts.sample_names(result))]
    if result.attrs.get("constraint") != "none":
        columns.append(("All others", others))
    if has_background(result):
        columns.append(("Background", shares_of(result, "background").texts(0)))
    columns.append(("Main components, with their weights", texts))
    note = (
        f"Main: the largest, and any others with {percent(MAIN_SHARE)} of the sample's weights, up "
        f"to {_MOST_MAIN}. {intervals.note(shares)}"
    )
    return Table.of("The main components of each sample", columns, note, prose=True)


def sites_table(result: xr.Dataset) -> Table | None:
    counts = {reason: n for reason, n in result.attrs.get("known_sites", {}).items() if n}
    if set(counts) <= {"matched"}:
        return None
    rows = [[reason, f"{count:,}"] for reason, count in counts.items()]
    note = "Calls and entries are single genotypes; the other counts are of sites."
    note *= any("calls" in reason or "entries" in reason for reason in counts)
    return Table("What matched", ["", "Sites" if not note else "Count"], rows, note)
