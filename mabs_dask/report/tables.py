"""The page's numbers: key figures, and tables of bounded length."""

import numpy as np
import xarray as xr

from mabs_dask.io.exporting.ancestry import SURE, ancestry, has_clones, has_tree
from mabs_dask.io.exporting.columns import read_rows
from mabs_dask.io.redaction import redact
from mabs_dask.report import parts, style
from mabs_dask.report.section import Table
from mabs_dask.report.wording import ABSENT, counted, number, percent, weight

SHOWN_SAMPLES = 200
_WINDOWS = 50
_VARIANTS = 10
_DOUBTFUL = 0.95

_OF_SAMPLES = {
    "purity": "Purity given",
    "bias": "Intercept",
    "sigma": "Noise",
    "sample_overdispersion": "Overdispersion",
}


def key_figures(result: xr.Dataset) -> list[tuple[str, str, str]]:
    """Value, name and meaning of the few numbers that sum up a fit."""
    m = result.sizes["components"]
    chosen = "chosen from the data" if result.attrs.get("auto") else "as asked for"
    if "windows" in result.dims:
        fitted = result["window_fitted"].values
        figures = [
            (f"{fitted.sum():,}", "windows fitted", f"of {len(fitted):,}"),
            (str(m), "components at most", chosen),
        ]
    else:
        figures = [(str(m), parts.noun(result) + "s" * (m != 1), chosen)]
    if has_tree(result):
        count, meaning = len(ancestry(result).doubtful), f"under {percent(SURE)} support"
        figures.append((str(count), f"doubtful parent{'s' * (count != 1)}", meaning))
    wrong = (
        f"in the wrong {parts.noun(result)}" if has_clones(result) else "in one component or more"
    )
    if not result.attrs.get("calibrated", True):
        wrong = "not calibrated: may be more"
    known = {
        "r_squared": (percent, "variance explained", "about each sample's mean"),
        "rmse": (number, "typical residual", "root mean square"),
        "expected_wrong": (percent, "variants likely wrong", wrong),
        "outlier_share": (
            percent,
            "outliers",
            f"variants that fit no {parts.noun(result) if has_clones(result) else 'pattern'}",
        ),
    }
    return figures + [
        (show(result.attrs[name]), label, meaning)
        for name, (show, label, meaning) in known.items()
        if result.attrs.get(name) is not None
    ]


def components_table(result: xr.Dataset) -> Table:
    m, names = result.sizes["components"], parts.sample_names(result)
    series = {f"Component {i}": values for i, values in enumerate(result["weights"].values)}
    if parts.has_background(result):
        series["Background"] = result["background"].values
    header = ["", "Mean weight", "Lowest", "Highest", "Highest in"]
    rows = []
    for name, values in series.items():
        seen = np.ma.masked_invalid(values)
        spread = (weight(float(np.ma.filled(f(), np.nan))) for f in (seen.mean, seen.min, seen.max))
        rows.append([name, *spread, names[seen.argmax()]])
    if len(names) == 1:
        header, rows = ["", "Weight"], [row[:2] for row in rows]
    note = ""
    # Carrying a variant means something only where the lowest value is "absent".
    if "pattern_counts" in result and parts.alphabet(result)[0] == 0:
        carried, counts = result["pattern_values"].values != 0, result["pattern_counts"].values
        private = carried & (carried.sum(axis=1, keepdims=True) == 1)
        header += ["Variants carried", "Private"]
        for i, row in enumerate(rows):
            row += [
                f"{counts[has[:, i]].sum():,}" if i < m else ABSENT for has in (carried, private)
            ]
        note = "Carried: the value is not 0. Private: carried by this component and no other."
    colours = (*parts.colours(result), style.BACKGROUND)
    return Table("The components", header, rows, note, swatches=colours)


def samples_table(result: xr.Dataset) -> Table:
    part = result.drop_dims("variants").isel(samples=slice(SHOWN_SAMPLES))
    columns = {"Sample": parts.sample_names(part)}
    names = parts.component_names(result)
    for i, values in enumerate(part["weights"].values):
        cells = list(map(weight, values))
        if "weight_quantiles" in part:
            low, *_, high = part["weight_quantiles"].isel(components=i).values
            spans = zip(cells, low, high, strict=True)
            cells = [f"{cell} ({weight(a)} to {weight(b)})" for cell, a, b in spans]
        columns[names[i]] = cells
    if parts.has_background(result):
        columns[parts.background_name(result)] = list(map(weight, part["background"].values))
    for name, title in _OF_SAMPLES.items():
        if name in part:
            columns[title] = list(map(number, part[name].values))
    rows = [list(row) for row in zip(*columns.values(), strict=True)]
    note = samples_note(result, "weight_quantiles" in part)
    return Table("The weights in each sample", list(columns), rows, note, folded=True)


def samples_note(result: xr.Dataset, intervals: bool) -> str:
    notes = ["In brackets: the 5% and 95% quantiles of the bootstrap."] * intervals
    if result.sizes["samples"] > SHOWN_SAMPLES:
        notes.append(f"These are the first {SHOWN_SAMPLES} samples; mabs export writes them all.")
    return " ".join(notes)


def evidence_table(result: xr.Dataset) -> Table | None:
    if "price" not in result.data_vars:
        return None
    tried = result[["evidence", "price"]].sortby("candidates")
    columns = (map(number, tried[name].values) for name in ("candidates", "evidence", "price"))
    rows = [list(row) for row in zip(*columns, strict=True)]
    header = ["Number", "Log evidence, against the best", "Price of the step to it"]
    return Table("The evidence and the prices", header, rows, "Both are in nats.", folded=True)


def doubtful_table(result: xr.Dataset, rows: parts.Rows) -> Table | None:
    """The least certain variants, where the rows at hand are all that there are."""
    if not rows.complete or rows.confidence is None:
        return None
    doubtful = np.flatnonzero((rows.confidence < _DOUBTFUL) | rows.outlier)
    if not len(doubtful):
        return None
    worst = np.sort(doubtful[np.argsort(rows.confidence[doubtful], kind="stable")[:_VARIANTS]])
    names = dict(zip(worst, parts.row_names(result, rows.index[worst]), strict=True))
    confidence = rows.confidence
    header = ["Variant", "Pattern", "Confidence", "Outlier"]
    found = {i: ", ".join(map(number, rows.sources[i])) for i in worst}
    if has_clones(result):
        header[1] = parts.noun(result).capitalize()
        clones = read_rows(result, ["clone"], rows.index[worst])["clone"].values
        found = {i: str(x) if x >= 0 else ABSENT for i, x in zip(worst, clones, strict=True)}
    lines = [
        [
            names[i],
            found[i],
            percent(float(confidence[i])),
            "yes" if rows.outlier[i] else "no",
        ]
        for i in sorted(worst, key=confidence.__getitem__)
    ]
    note = (
        f"Outliers or under {percent(_DOUBTFUL)} confidence: {counted(len(doubtful), 'variant')}."
    )
    return Table("The least certain variants", header, lines, note, folded=True)


def windows_table(result: xr.Dataset) -> Table | None:
    """The windows that were not fitted, then those with warnings."""
    fitted, messages = result["window_fitted"].values.astype(bool), result["window_message"].values
    troubled = np.r_[np.flatnonzero(~fitted), np.flatnonzero(fitted & (messages != ""))]
    if not len(troubled):
        return None
    rows = [
        [
            f"{window:,}",
            parts.window_place(result, window),
            f"{result['window_rows'].values[window]:,}",
            redact(f"{'' if fitted[window] else 'Not fitted: '}{messages[window]}"),
        ]
        for window in troubled[:_WINDOWS]
    ]
    note = f"These are {_WINDOWS} of {len(troubled):,}; mabs export writes them all."
    return Table(
        "The windows that need care",
        ["Window", "Place", "Variants", "Reason"],
        rows,
        note if len(troubled) > _WINDOWS else "",
        folded=len(rows) > 5,
        prose=True,
    )
