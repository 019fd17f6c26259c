"""How a fit was made: its input, its settings and its remaining statistics."""

import re
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import xarray as xr

from mabs_dask.io.exporting.certainty import separation_in_words
from mabs_dask.io.exporting.wording import number, percent
from mabs_dask.io.redaction import redact


class Detail(NamedTuple):
    name: str
    value: str
    meaning: str = ""


def _yes_no(flag: bool) -> str:
    return "yes" if flag else "no"


def _window(size: object) -> str:
    return re.sub(r"\d+", lambda digits: f"{int(digits[0]):,} ", str(size)).strip()


def _share(value: float) -> str:
    return percent(value) if value else "none found"


_INPUTS = 20
# By attribute: its name, how its value is written, and its meaning, or that of each value.
_Fields = dict[str, tuple[str, Callable[[Any], str], str | dict[Any, str]]]
_SETTINGS: _Fields = {
    "alphabet": (
        "Alphabet",
        lambda values: ", ".join(map(number, values)),
        "The values that a genotype may take.",
    ),
    "structure": (
        "Structure",
        str,
        {
            "free": "Any pattern of genotypes may occur.",
            "clusters": "Each variant has one component.",
            "tree": "Each variant arises in one clone, and all its descendants have it.",
        },
    ),
    "likelihood": (
        "Likelihood",
        lambda name: "read counts" if name == "reads" else name.capitalize(),
        {
            "reads": "The noise is that of sampling reads, with any excess over it.",
            "gaussian": "The noise follows a normal curve.",
        },
    ),
    "constraint": (
        "Constraint",
        str,
        {
            "simplex": "In each sample the weights sum to 1.",
            "subsimplex": "In each sample the weights sum to at most 1.",
            "none": "Weights may have any size and sign.",
        },
    ),
    "method": (
        "Method",
        str,
        {
            "em": "Maximum likelihood, by expectation and maximisation.",
            "lloyd": "Alternating least squares.",
            "combimin": "Clustering, then the weights from the clusters' centres, unrefined.",
        },
    ),
    "window": ("Window", _window, ""),
    "with_bias": ("Intercept in each sample", _yes_no, ""),
    "bootstrap": ("Bootstrap replicates", lambda count: f"{count:,}" if count else "none", ""),
    "seed": ("Seed", str, ""),
    "package_version": ("Fitted by", "mabs-dask {}".format, ""),
}
_STATISTICS: _Fields = {
    "sigma": ("Noise (σ)", number, "The standard deviation of one value, in the data's units."),
    "rmse": ("Typical residual", number, "How far a value lies from the fit."),
    "asb": ("Alphabet separation boundary (ASB)", number, ""),
    "alpha": (
        "Share of the rarest possible pattern (α)",
        percent,
        "It is 0 if some pattern of genotypes never occurs. That is usual, and matters only to the "
        "method combimin.",
    ),
    "overdispersion": (
        "Overdispersion",
        number,
        "Noise beyond the sampling of reads, in the median sample. At 0 there is none; at 0.01 no "
        "depth is worth more than 100 reads.",
    ),
    "error_rate": ("Reads that show the wrong allele", lambda x: f"{number(100 * x)}%", ""),
    "stray_share": (
        "Sites with stray reads",
        _share,
        "Reads from elsewhere, as from mismapping. The fit allows for them. Where no depths were "
        "given, sites with few reads count too.",
    ),
    "erased_below": (
        "Alternative reads erased below a fraction of",
        _share,
        "Some callers report no alternative reads where there are few. The fit allows for that.",
    ),
    "breaking_share": ("Variants that break the tree", _share, "They count as outliers."),
    "calibrated": (
        "Confidences can be read as probabilities",
        _yes_no,
        {False: "They still rank the variants. A warning or the method stands in the way."},
    ),
    "converged": ("The weights had settled", _yes_no, ""),
    "passes": ("Passes over the data", str, ""),
}


def inputs(result: xr.Dataset) -> list[str]:
    return [redact(str(path)) for path in result.attrs.get("source", ())]


def details(result: xr.Dataset) -> dict[str, list[Detail]]:
    groups = {
        "Input": list(_input(result)),
        "Settings": list(_explained(result, _SETTINGS)),
        "Statistics": list(_explained(result, _STATISTICS)),
    }
    return {title: entries for title, entries in groups.items() if entries}


def _input(result: xr.Dataset) -> Iterator[Detail]:
    files = inputs(result)
    yield from (Detail("File", path) for path in files[:_INPUTS])
    if len(files) > _INPUTS:
        yield Detail("Further files", f"{len(files) - _INPUTS:,}")
    if "input_format" in result.attrs:
        yield Detail("Format", result.attrs["input_format"])
    for reason, count in result.attrs.get("left_out", {}).items():
        yield Detail("Left out", f"{count:,}: {reason}")


def _explained(result: xr.Dataset, fields: _Fields) -> Iterator[Detail]:
    attrs = result.attrs
    if attrs.get("structure") == "clusters":  # whose weights have no bound on their sum
        attrs = attrs | {"constraint": None}
    for key, (name, show, meaning) in fields.items():
        if (value := attrs.get(key)) is not None:
            words = meaning.get(value, "") if isinstance(meaning, dict) else meaning
            yield Detail(name, show(value), separation_in_words(result) if key == "asb" else words)
        elif reason := attrs.get("omitted", {}).get(key):
            yield Detail(name, "left out", reason)
