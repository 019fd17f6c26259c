"""How a fit was made: its input, its settings and its remaining statistics."""

from typing import Any

import xarray as xr

from mabs_dask.io.redaction import redact
from mabs_dask.report.wording import number, percent

_INPUTS = 20
_STRUCTURES = {
    "free": "free: any pattern may occur",
    "clusters": "clusters: each variant has one component",
    "tree": "tree: each variant arises in one clone, and all its descendants have it",
}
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

    def share(value: float) -> str:
        return percent(value) if value else "none found"

    if attrs.get("structure") == "clusters":  # whose weights have no bound on their sum
        attrs = attrs | {"constraint": None}
    files = inputs(result)
    data = [("File", path) for path in files[:_INPUTS]]
    data += [("Further files", f"{len(files) - _INPUTS:,}")] * (len(files) > _INPUTS)
    data += named(("input_format", "Format", str))
    data += [("Left out", f"{n:,}: {reason}") for reason, n in attrs.get("left_out", {}).items()]
    groups = {
        "Input": data,
        "Settings": named(
            ("alphabet", "Alphabet", lambda values: ", ".join(map(number, values))),
            ("structure", "Structure", lambda name: _STRUCTURES.get(name, name)),
            ("likelihood", "Likelihood", lambda name: "read counts" if name == "reads" else name),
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
            ("error_rate", "Reads that show the wrong allele", lambda x: f"{number(100 * x)}%"),
            ("stray_share", "Sites with stray reads", share),
            ("erased_below", "Alternative reads erased below a fraction of", share),
            ("breaking_share", "Variants that break the tree", share),
            ("calibrated", "Confidences can be read as probabilities", yes_no),
            ("converged", "Converged", yes_no),
            ("passes", "Passes over the data", str),
        ),
    }
    return {title: entries for title, entries in groups.items() if entries}
