"""The page's numbers: key figures, tables of bounded length, and how the fit was made."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from mabs_dask.io.redaction import redact
from mabs_dask.report import parts, style
from mabs_dask.report.wording import ABSENT, counted, number, percent, weight

_SAMPLES = 200
_WINDOWS = 50
_VARIANTS = 10
_INPUTS = 20
_DOUBTFUL = 0.95

_CONSTRAINTS = {
    "simplex": "simplex: in each sample the weights sum to 1",
    "subsimplex": "subsimplex: in each sample the weights sum to at most 1",
    "none": "none: weights may have any size and sign",
}
_METHODS = {
    "em": "em: maximum likelihood",
    "lloyd": "lloyd: alternating least squares",
    "combimin": "combimin: clustering, then CombiMin, unrefined",
}


@dataclass(frozen=True)
class Table:
    title: str
    header: list[str]
    rows: list[list[str]]
    note: str = ""
    folded: bool = False
    swatches: tuple[str, ...] = ()  # a colour before each row's name
    prose: bool = False  # the last column holds sentences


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
        figures = [(str(m), "component" if m == 1 else "components", chosen)]
    known = {
        "r_squared": (percent, "variance explained", "about each sample's mean"),
        "rmse": (number, "typical residual", "root mean square"),
        "expected_wrong": (percent, "variants likely wrong", "in one component or more"),
        "outlier_share": (percent, "outliers", "variants that fit no pattern"),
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
    colours = (*(style.colour(i, m) for i in range(m)), style.BACKGROUND)
    return Table("The components", header, rows, note, swatches=colours)


def samples_table(result: xr.Dataset) -> Table:
    part = result.drop_dims("variants").isel(samples=slice(_SAMPLES))
    columns = {"Sample": parts.sample_names(part)}
    notes = []
    for i, values in enumerate(part["weights"].values):
        cells = list(map(weight, values))
        if "weight_quantiles" in part:
            low, *_, high = part["weight_quantiles"].isel(components=i).values
            spans = zip(cells, low, high, strict=True)
            cells = [f"{cell} ({weight(a)} to {weight(b)})" for cell, a, b in spans]
        columns[f"Component {i}"] = cells
    if parts.has_background(result):
        columns["Background"] = list(map(weight, part["background"].values))
    for name, title in (("bias", "Intercept"), ("sigma", "Noise")):
        if name in part:
            columns[title] = list(map(number, part[name].values))
    if "weight_quantiles" in part:
        notes.append("In brackets: the 5% and 95% quantiles of the bootstrap.")
    if result.sizes["samples"] > _SAMPLES:
        notes.append(f"These are the first {_SAMPLES} samples; mabs export writes them all.")
    rows = [list(row) for row in zip(*columns.values(), strict=True)]
    return Table("The weights in each sample", list(columns), rows, " ".join(notes), folded=True)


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
    lines = [
        [
            names[i],
            ", ".join(map(number, rows.sources[i])),
            percent(float(confidence[i])),
            "yes" if rows.outlier[i] else "no",
        ]
        for i in sorted(worst, key=confidence.__getitem__)
    ]
    note = (
        f"Outliers or under {percent(_DOUBTFUL)} confidence: {counted(len(doubtful), 'variant')}."
    )
    header = ["Variant", "Pattern", "Confidence", "Outlier"]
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


def inputs(result: xr.Dataset) -> list[str]:
    return [redact(str(path)) for path in result.attrs.get("source", ())]


def details(result: xr.Dataset) -> dict[str, list[tuple[str, str]]]:
    """The input, the settings and the remaining statistics, as named values."""
    attrs = result.attrs

    def named(*entries: tuple[str, str, Any]) -> list[tuple[str, str]]:
        return [
            (label, show(attrs[key])) for key, label, show in entries if attrs.get(key) is not None
        ]

    def yes_no(flag: bool) -> str:
        return "yes" if flag else "no"

    files = inputs(result)
    data = [("File", path) for path in files[:_INPUTS]]
    data += [("Further files", f"{len(files) - _INPUTS:,}")] * (len(files) > _INPUTS)
    data += named(("input_format", "Format", str))
    data += [("Left out", f"{n:,}: {reason}") for reason, n in attrs.get("left_out", {}).items()]
    groups = {
        "Input": data,
        "Settings": named(
            ("alphabet", "Alphabet", lambda values: ", ".join(map(number, values))),
            ("constraint", "Constraint", lambda name: _CONSTRAINTS.get(name, name)),
            ("method", "Method", lambda name: _METHODS.get(name, name)),
            ("window", "Window", str),
            ("with_bias", "Intercept in each sample", yes_no),
            ("bootstrap", "Bootstrap replicates", lambda count: f"{count:,}" if count else "none"),
            ("seed", "Seed", str),
            ("package_version", "Fitted by", "mabs-dask {}".format),
        ),
        "Statistics": named(
            ("sigma", "Noise in one cell (σ)", number),
            ("asb", "Least distance between two centres (ASB)", number),
            ("alpha", "Share of the rarest possible pattern (α)", percent),
            ("overdispersion", "Variance beyond the reads' own, over p(1 − p)", number),
            ("converged", "Converged", yes_no),
            ("passes", "Passes over the data", str),
        ),
    }
    return {title: entries for title, entries in groups.items() if entries}
