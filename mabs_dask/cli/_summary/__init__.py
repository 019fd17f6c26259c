"""A result in a few lines of plain text."""

import textwrap
from collections.abc import Iterator
from typing import TYPE_CHECKING

from mabs_dask.cli._reading import left_out_lines
from mabs_dask.notices import stored_notices

if TYPE_CHECKING:
    import xarray as xr

_MOST_SAMPLES = 24
# The evidence is given for numbers of components within this of the chosen one.
_NEAR = 4
_FIT = {
    "rmse": "rmse {:.4g}",
    "sigma": "σ {:.3g}",
    "r_squared": "R² {:.3f}",
    "asb": "ASB {:.3g}",
    "alpha": "α {:.3g}",
}


def summary(result: "xr.Dataset") -> str:
    return "\n".join(_lines(result))


def _lines(result: "xr.Dataset") -> Iterator[str]:
    attrs, sizes = result.attrs, result.sizes
    letters = ", ".join(f"{letter:g}" for letter in attrs["alphabet"])
    yield f"data        {sizes['variants']:,} variants × {sizes['samples']:,} samples"
    yield from (f"left out    {line}" for line in left_out_lines(attrs))
    structure = attrs.get("structure", "free")
    bounds = attrs["constraint"] if structure == "free" else f"structure {structure}"
    yield f"settings    alphabet {letters}; {bounds}; method {attrs['method']}"
    chosen = " (chosen automatically)" if attrs["auto"] else ""
    if "windows" in sizes:
        fitted = int(result["window_fitted"].sum())
        yield f"windows     {fitted:,} of {sizes['windows']:,} fitted"
        yield f"components  up to {attrs['n_components']}{chosen}"
        yield f"fit         rmse {attrs['rmse']:.4g}"
    else:
        yield f"components  {attrs['n_components']}{chosen}"
        if "evidence" in result:
            pairs = zip(result["candidates"].values, result["evidence"].values, strict=True)
            near = (pair for pair in pairs if abs(pair[0] - attrs["n_components"]) <= _NEAR)
            yield "evidence    " + "; ".join(f"m = {m}: {value:.0f}" for m, value in near)
        if "established" in attrs:
            yield from _wrapped("", attrs["established"])
        known = (text.format(attrs[name]) for name, text in _FIT.items() if name in attrs)
        yield "fit         " + "; ".join(known)
    if "error_rate" in attrs:
        yield from _wrapped("reads", "; ".join(_reads(attrs)))
    unsure = "" if attrs.get("calibrated", True) else " (not calibrated)"
    yield (
        f"sources     {attrs['expected_wrong']:.2%} of rows expected wrong{unsure}; "
        f"{attrs['outlier_share']:.2%} outliers"
    )
    if breaking := attrs.get("breaking_share"):
        yield f"tree        {breaking:.2%} of variants break it"
    kinds = dict.fromkeys(notice.kind.lower() for notice in stored_notices(attrs["warnings"]))
    yield f"warnings    {'; '.join(kinds) or 'none'}"
    if structure == "free" and attrs.get("looks_like_a_tree"):
        yield "hint        the patterns are nested like those of clones: try --structure tree"
    if "windows" in sizes:
        return
    yield ""
    names = ["".join(filter(str.isprintable, str(x)))[:30] for x in result["samples"].values]
    if structure == "free":
        yield from _weights(result, names)
    else:
        from mabs_dask.cli._summary.clones import clone_lines

        yield from clone_lines(result, names)


def _wrapped(head: str, text: str) -> list[str]:
    return textwrap.wrap(text, 100, initial_indent=head.ljust(12), subsequent_indent=" " * 12)


def _reads(attrs: dict) -> Iterator[str]:
    yield f"error rate {attrs['error_rate']:.2%}"
    if "overdispersion" in attrs:  # which fractions without depths do not have
        yield f"overdispersion {attrs['overdispersion']:.4f}"
    if attrs["stray_share"]:
        yield f"stray reads at {attrs['stray_share']:.1%} of sites"
    if attrs["erased_below"]:
        yield f"alternative reads erased below {attrs['erased_below']:.1%}"


def _weights(result: "xr.Dataset", names: list[str]) -> Iterator[str]:
    extras = [name for name in ("background", "bias") if name in result]
    heads = [f"comp. {index}" for index in result["components"].values] + extras
    columns = [*result["weights"].values, *(result[name].values for name in extras)]
    width = max(map(len, ["sample", *names[:_MOST_SAMPLES]]))
    yield "sample".ljust(width) + "".join(head.rjust(12) for head in heads)
    for j, name in enumerate(names[:_MOST_SAMPLES]):
        yield name.ljust(width) + "".join(f"{column[j]:12.4f}" for column in columns)
    if len(names) > _MOST_SAMPLES:
        yield f"and {len(names) - _MOST_SAMPLES:,} more samples; mabs export writes them all"
