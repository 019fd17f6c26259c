"""The page's numbers: key figures, and tables of bounded length."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from mabs_dask.io.exporting import set_aside
from mabs_dask.io.exporting.ancestry import SURE, ancestry, has_clones, has_tree
from mabs_dask.io.exporting.certainty import expected_errors, warned_of
from mabs_dask.io.exporting.columns import read_rows
from mabs_dask.io.exporting.components import has_background, noun, standing
from mabs_dask.io.exporting.labels import row_names
from mabs_dask.io.exporting.shares import EXACT, Shares, shares_of
from mabs_dask.io.exporting.wording import ABSENT, counted, number, percent, window_place
from mabs_dask.io.redaction import redact
from mabs_dask.notices import Kind
from mabs_dask.report import intervals, parts
from mabs_dask.report.section import Columns, Table

KeyFigure = tuple[str, str, str]  # value, name, meaning

SHOWN_SAMPLES = 200
_WINDOWS = 50
_VARIANTS = 20
_ENTRIES = 4
_OPEN_SHARES = 12

_OF_SAMPLES = {
    "purity": ("Purity given", "the share of tumour cells"),
    "bias": ("Intercept", "what is added to every value"),
    "sigma": ("Noise", "the standard deviation of one value"),
    "sample_overdispersion": (
        "Overdispersion",
        "noise beyond the sampling of reads; at 0.01 no depth is worth more than 100 reads",
    ),
}
_OF_ENTRIES = {"entry_confidence": "{} sure", "agreement": "{} of bootstrap fits agree"}


def key_figures(result: xr.Dataset) -> list[KeyFigure]:
    """The few numbers that sum up a fit."""
    return [*_counts(result), *_quality(result)]


def _counts(result: xr.Dataset) -> Iterator[KeyFigure]:
    m, ranks = result.sizes["components"], standing(result)
    origin = "chosen from the data" if result.attrs.get("auto") else "as asked for"
    if ranks.known.any():
        absent = f" ({ranks.absent.sum()} absent)" * bool(ranks.absent.any())
        origin = f"{ranks.known.sum()} known{absent}, {ranks.new.sum() or 'none'} new"
    name = noun(result) + "s" * (m != 1)
    if "windows" in result.dims:
        fitted = result["window_fitted"].values
        yield f"{fitted.sum():,}", "windows fitted", f"of {len(fitted):,}"
        name += " at most" * (not ranks.known.all())
    yield str(m), name, origin
    if ranks.ungenotyped.any():
        yield str(ranks.ungenotyped.sum()), ranks.why_ungenotyped, "named under Genotypes"
    if has_tree(result):
        count, meaning = len(ancestry(result).doubtful), f"under {percent(SURE)} sure"
        yield str(count), f"doubtful parent{'s' * (count != 1)}", meaning


def _quality(result: xr.Dataset) -> Iterator[KeyFigure]:
    attrs, shares = result.attrs, shares_of(result, "ccf" if has_clones(result) else "weights")
    if "r_squared" in attrs:
        meaning = "of the differences between variants (R²)"
        yield percent(attrs["r_squared"]), "variance explained", meaning
    # The errors of a poor fit are too small to stand so large.
    stated = shares.stated and Kind.POOR_FIT not in warned_of(result)
    if stated and (largest := np.nan_to_num(shares.errors, posinf=0).max()) > EXACT:
        meaning = "of a cancer cell fraction" if has_clones(result) else "of a share"
        meaning += " that is not open" * bool(shares.open.any()) + ", from noise alone"
        yield f"± {number(float(f'{largest:.2g}'))}", "largest error", meaning
    elif "rmse" in attrs:
        yield number(attrs["rmse"]), "typical residual", "how far a value lies from the fit"
    if errors := expected_errors(result):
        name, value = "variants likely wrong", percent(errors.share)
        meaning = f"in the wrong {noun(result)}" if has_clones(result) else "in any genotype"
        meaning += ", outliers included" * set_aside.has_unexplained(result)
        if errors.components:
            name = "genotypes likely wrong"
            meaning = f"in the {counted(errors.components, 'genotyped component')}"
        if np.isnan(errors.share):
            value, meaning = "unknown", "since other solutions fit too"
        elif errors.rough:
            meaning = "a rough figure: there may be more"
        yield value, name, meaning
    if "set_aside" in attrs:
        total = sum(attrs["set_aside"].values())
        meaning = (
            f"{counted(total, 'variant')} that did not pull the weights" if total else "no variant"
        )
        if named := [x for x in set_aside.ACCOUNTED_FOR if x in set_aside.counts(result)]:
            meaning += "".join(f"; {x}: {attrs['set_aside'][x]:,}" for x in named)
        yield percent(attrs["outlier_share"]), "set aside", meaning
    elif "outlier_share" in attrs:
        yield percent(attrs["outlier_share"]), "outliers", "variants that the fit does not explain"
    if bias := attrs.get("allelic_bias"):
        yield f"{bias:.2f}", "allelic bias", "a variant's typical offset, in log odds"


def samples_table(result: xr.Dataset) -> Table:
    part = result.drop_dims("variants").isel(samples=slice(SHOWN_SAMPLES))
    columns: Columns = [("Sample", parts.sample_names(part))]
    weights = shares_of(part)
    columns += [(name, weights.texts(i)) for i, name in enumerate(parts.component_names(result))]
    if has_background(result):
        columns.append((parts.background_name(result), shares_of(part, "background").texts(0)))
    notes, blank = [samples_note(result, weights)], np.isnan(weights.values).all(axis=0)
    for name, (title, meaning) in _OF_SAMPLES.items():
        # Without depths the store's overdispersion is all the noise, and only repeats it.
        if name in part and (name != "sample_overdispersion" or "overdispersion" in part.attrs):
            values = np.where(blank & (name != "purity"), np.nan, part[name].values)
            columns.append((title, list(map(number, values))))
            notes.append(f"{title}: {meaning}.")
    return Table.of("The weights in each sample", columns, " ".join(notes), folded=is_large(result))


def is_large(result: xr.Dataset) -> bool:
    """Whether a table of all shares is too much to stand open."""
    return max(result.sizes["samples"], result.sizes["components"]) > _OPEN_SHARES


def samples_note(result: xr.Dataset, shares: Shares) -> str:
    notes = [intervals.note(shares)]
    if result.sizes["samples"] > SHOWN_SAMPLES:
        notes.append(f"These are the first {SHOWN_SAMPLES} samples; mabs export writes them all.")
    return " ".join(notes)


def set_aside_table(result: xr.Dataset) -> Table | None:
    if not (rows := set_aside.examples(result)):
        return None
    total, samples = sum(set_aside.counts(result).values()), parts.sample_names(result)
    note = f"{ABSENT} is unobserved, or was not used. " * any(ABSENT in x.cells for x in rows)
    if len(rows) < total:
        note += f"These are {len(rows)} of {total:,}; mabs export gives every variant's reason. "
    if len(samples) > SHOWN_SAMPLES:
        note += f"These are the first {SHOWN_SAMPLES} samples."
    header = ["Variant", "Reason", *samples[:SHOWN_SAMPLES]]
    cells = [[x.name, x.reason, *x.cells[:SHOWN_SAMPLES]] for x in rows]
    return Table(f"Their {set_aside.cells_are(result)} in each sample", header, cells, note.strip())


def evidence_table(result: xr.Dataset) -> Table | None:
    if "price" not in result.data_vars:
        return None
    tried = result[["evidence", "price"]].sortby("candidates")
    titles = {
        "candidates": "Number",
        "evidence": "Log evidence, against the best",
        "price": "Price of the step to it",
    }
    columns = [(title, list(map(number, tried[name].values))) for name, title in titles.items()]
    note = (
        "A price is log evidence too, and has been taken off. It is 0 where the noise model fits."
    )
    return Table.of("The evidence and the prices", columns, note, folded=True)


def doubtful_table(result: xr.Dataset, rows: parts.Rows) -> Table | None:
    """The least certain variants, where the rows at hand are all that there are."""
    if not rows.complete or rows.confidence is None:
        return None
    shares = {} if has_clones(result) else parts.entry_shares(result, rows)
    least = np.fmin.reduce([rows.confidence, *(x.min(axis=1) for x in shares.values())])
    doubtful = np.flatnonzero((least < parts.SURE_ENTRY) | rows.outlier)
    if set_aside.accounted_share(result):
        reasons = set_aside.reasons_of(read_rows(result, ["set_aside"], rows.index[doubtful]))
        doubtful = doubtful[~np.isin(reasons, set_aside.ACCOUNTED_FOR)]
    if not len(doubtful):
        return None
    worst = doubtful[np.argsort(least[doubtful], kind="stable")[:_VARIANTS]]
    columns: Columns = [("Variant", row_names(result, rows.index[worst]))]
    if has_clones(result):
        clones = read_rows(result, ["clone"], rows.index[worst])["clone"].values
        columns.append((noun(result).capitalize(), [str(x) if x >= 0 else ABSENT for x in clones]))
    elif not parts.has_many(result):
        columns.append(("Genotypes", [", ".join(map(number, x)) for x in rows.sources[worst]]))
    columns.append(("Confidence", [percent(float(x)) for x in rows.confidence[worst]]))
    columns.append(("Outlier", ["yes" if flag else "no" for flag in rows.outlier[worst]]))
    if prose := any((x[worst] < parts.SURE_ENTRY).any() for x in shares.values()):
        names = parts.component_names(result)
        doubts = [_doubts(names, {key: x[i] for key, x in shares.items()}) for i in worst]
        columns.append(("Doubtful in", doubts))
    note = (
        f"Outliers or under {percent(parts.SURE_ENTRY)} sure: {counted(len(doubtful), 'variant')}."
    )
    if rows.outlier[worst].any():
        note += " An outlier fits nothing well, so its confidence is low."
    return Table.of("The least certain variants", columns, note, folded=True, prose=prose)


def _doubts(names: list[str], shares: dict[str, np.ndarray]) -> str:
    """The least sure genotypes of one variant."""
    least = np.fmin.reduce(list(shares.values()))
    doubtful = [i for i in np.argsort(least) if least[i] < parts.SURE_ENTRY]
    texts = []
    for i in doubtful[:_ENTRIES]:
        low = {key: float(x[i]) for key, x in shares.items() if x[i] < parts.SURE_ENTRY}
        figures = (_OF_ENTRIES[key].format(percent(share)) for key, share in low.items())
        texts.append(f"{names[i]} ({', '.join(figures)})")
    more = len(doubtful) - _ENTRIES
    return "; ".join(texts + [f"and {more} more"] * (more > 0)) or ABSENT


def windows_table(result: xr.Dataset) -> Table | None:
    """The windows that were not fitted, then those with warnings."""
    fitted, messages = result["window_fitted"].values.astype(bool), result["window_message"].values
    troubled = np.r_[np.flatnonzero(~fitted), np.flatnonzero(fitted & (messages != ""))]
    if not len(troubled):
        return None
    rows = [
        [
            f"{window:,}",
            window_place(result, window),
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
