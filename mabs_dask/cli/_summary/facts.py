"""The head of the summary: what was fitted and how well, each figure with its meaning."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from mabs_dask.cli._reading import left_out_lines
from mabs_dask.cli._summary.layout import headed, shown
from mabs_dask.io.exporting import certainty, set_aside
from mabs_dask.io.exporting.ancestry import has_clones
from mabs_dask.io.exporting.components import component_names, noun, standing
from mabs_dask.io.exporting.wording import counted, percent
from mabs_dask.notices import listed, stored_notices

# The evidence is given for this many numbers of components on either side of the chosen one.
_NEAR = 3
_MOST_NAMES = 12
_BOUNDS = {
    "simplex": "a sample's weights sum to 1",
    "subsimplex": "a sample's weights sum to at most 1",
    "none": "weights of any size and sign",
}


def fact_lines(result: xr.Dataset) -> Iterator[str]:
    attrs, sizes = result.attrs, result.sizes
    letters = ", ".join(f"{letter:g}" for letter in attrs["alphabet"])
    structure = attrs.get("structure", "free")
    bounds = _BOUNDS[attrs["constraint"]] if structure == "free" else f"structure {structure}"
    yield f"data        {sizes['variants']:,} variants × {counted(sizes['samples'], 'sample')}"
    yield from headed("left out", *left_out_lines(attrs))
    yield from headed("settings", f"alphabet {letters}; {bounds}; method {attrs['method']}")
    yield from known_site_lines(attrs)
    if "windows" in sizes:
        yield f"windows     {int(result['window_fitted'].sum()):,} of {sizes['windows']:,} fitted"
    yield from _components(result)
    yield from headed("evidence", *_evidence(result))
    yield from headed("fit", *_fit(attrs))
    yield from headed("separation", *_separation(result))
    yield from headed("reads", "; ".join(_reads(attrs)))
    yield from headed("sources", *_sources(result))
    aside = set_aside.count_in_words(result)
    yield from headed("set aside", aside, set_aside.alike_in_words(result))
    yield from headed("conflicts", set_aside.contradicted_in_words(result))
    if not aside and (breaking := attrs.get("breaking_share")):
        yield f"tree        {percent(breaking)} of variants break it"
    kinds = dict.fromkeys(notice.kind.lower() for notice in stored_notices(attrs["warnings"]))
    yield f"warnings    {'; '.join(kinds) or 'none'}"
    if structure == "free" and attrs.get("looks_like_a_tree"):
        yield "hint        the patterns are nested like those of clones: try --structure tree"


def known_site_lines(attrs: Mapping[Any, Any]) -> Iterator[str]:
    counts = attrs.get("known_sites", {}).items()
    return headed("known sites", "; ".join(f"{n:,} {reason}" for reason, n in counts if n))


def _components(result: xr.Dataset) -> Iterator[str]:
    ranks, names = standing(result), np.array(shown(component_names(result, "")), object)
    varies = "windows" in result.dims and not ranks.known.all()
    count = f"{'up to ' * varies}{result.sizes['components']}"
    count += " (chosen automatically)" * bool(result.attrs["auto"])
    if ranks.known.any():
        count += f": {ranks.known.sum()} known, {ranks.new.sum() or 'none'} newly found"
    yield f"components  {count}"
    for head, which, meaning in [
        ("new", ranks.new, "not among the known ones"),
        ("absent", ranks.absent, "known, but in no sample"),
        ("too rare", ranks.rare, "too rare to genotype"),
        ("too alike", ranks.blurred, "weights too like those of others to genotype"),
    ]:
        if which.any():
            plural = f"component{'s' * int(which.sum() > 1)} "
            lead = plural * all(map(str.isdecimal, names))
            yield from headed(head, f"{lead}{listed(names[which], _MOST_NAMES)}: {meaning}")


def _evidence(result: xr.Dataset) -> Iterator[str]:
    if "evidence" in result.data_vars:
        evidence = result["evidence"].sortby("candidates")
        evidence = evidence[np.isfinite(evidence.values)]
        tried = evidence["candidates"].values
        place = int(np.searchsorted(tried, result.sizes["components"]))
        near = slice(max(place - _NEAR, 0), place + _NEAR + 1)
        pairs = zip(tried[near], evidence.values[near].round() + 0, strict=True)
        yield "; ".join(f"m = {m}: {value:,.0f}" for m, value in pairs)
        yield f"This is the log probability of the data with m {noun(result)}s, against the best m."
        yield certainty.price_in_words(result)
        yield certainty.choice_in_words(result)


def _fit(attrs: Mapping[Any, Any]) -> Iterator[str]:
    if "r_squared" in attrs:
        yield f"explains {percent(attrs['r_squared'])} of the variance between variants (R²)"
    noise = f"; the noise alone is put at {attrs['sigma']:.3g} (σ)" if "sigma" in attrs else ""
    yield f"a value typically lies {attrs['rmse']:.4g} from the fit (rmse){noise}"
    if noise and (attrs.get("stray_share") or attrs.get("outlier_share")):
        which = "outliers and stray reads" if attrs.get("stray_share") else "outliers"
        yield f"{which} add to the first of those, and not to the second"


def _separation(result: xr.Dataset) -> Iterator[str]:
    attrs = result.attrs
    if "asb" in attrs:
        meaning = certainty.separation_in_words(result)
        yield f"{attrs['asb']:.3g}, the alphabet separation boundary (ASB). {meaning}"
    elif reason := attrs.get("omitted", {}).get("asb"):
        yield f"the alphabet separation boundary (ASB) is left out. {reason}"
    if "alpha" in attrs and attrs["method"] == "combimin":  # no other method needs every pattern
        yield f"the rarest possible pattern has {percent(attrs['alpha'])} of the variants (α)"


def _reads(attrs: Mapping[Any, Any]) -> Iterator[str]:
    if "error_rate" not in attrs:
        return
    yield f"{attrs['error_rate']:.3%} show the wrong allele"
    if counted := "overdispersion" in attrs:  # which fractions without depths do not have
        yield f"overdispersion {attrs['overdispersion']:.4f} (0 is binomial sampling alone)"
    if bias := attrs.get("allelic_bias"):
        yield f"allelic bias {bias:.2f} (a variant's typical offset in log odds)"
    if stray := attrs.get("stray_share"):
        cause = ", as from mismapping" if counted else " or a low depth"
        yield f"{percent(stray)} of sites have stray reads{cause}"
    if erased := attrs.get("erased_below"):
        yield f"an allele with under {percent(erased)} of the reads is mostly reported as absent"


def _sources(result: xr.Dataset) -> Iterator[str]:
    errors = certainty.expected_errors(result)
    if errors is None:
        yield (
            "none could be inferred reliably" if standing(result).ungenotyped.any() else "as given"
        )
    elif np.isnan(errors.share):
        yield "how many are wrong is unknown, since other solutions fit too"
    else:
        fault = "variants are expected to have a wrong genotype"
        if errors.components:
            among = counted(errors.components, "genotyped component")
            fault = f"genotypes are expected to be wrong in the {among}"
        elif has_clones(result):
            fault = f"variants are expected to be in the wrong {noun(result)}"
        yield f"{percent(errors.share)} of {fault}{'; there may be more' * errors.rough}"
    if share := result.attrs["outlier_share"]:
        among = ", and count as wrong" * bool(errors and errors.share > 0 and not errors.components)
        outliers = f"{percent(share)} of variants are outliers, which the fit does not explain"
        if not set_aside.counts(result):
            yield outliers + among
        elif named := [x for x in set_aside.ACCOUNTED_FOR if x in set_aside.counts(result)]:
            others = "; the others count as wrong" * set_aside.has_unexplained(result)
            yield f"that leaves out those set aside as {listed(named)}{others}"
        elif among:
            yield "those that were set aside count as wrong"
