"""A tree of clones as fishplot and MACHINA want it. Neither has a way to say that a value is
missing, so samples without fractions are left out."""

import re
from collections.abc import Iterator

import numpy as np
import xarray as xr

from mabs_dask.io.exporting.ancestry import ROOT, ancestry
from mabs_dask.io.exporting.columns import strings
from mabs_dask.io.exporting.shares import shares_of

# fishplot compares sums without a tolerance, and those of 64ths of a percent are exact.
_PARTS = 64
# A clone lives at a site if this share of the tumour cells there are its own.
_PRESENT = 0.05
# Bounds of 95%, in standard errors, and their decimals.
_REACH, _DECIMALS = 1.96, 4


def with_fractions(result: xr.Dataset) -> xr.Dataset:
    return result.isel(samples=np.isfinite(result["ccf"].values).all(axis=0))


def _own(result: xr.Dataset) -> np.ndarray:
    """(clones, samples): the share of tumour cells, without descendants."""
    ccf, children = result["ccf"].values, ancestry(result).children
    return np.array([row - ccf[children[i]].sum(axis=0) for i, row in enumerate(ccf)]).clip(0)


def fishplot_percents(result: xr.Dataset) -> np.ndarray:
    """The CCFs. fishplot refuses a clone that vanishes and returns, so it keeps a trace between."""
    parent, whole = ancestry(result).parent, 100 * _PARTS
    holds = np.eye(len(parent))
    for clone, above in enumerate(parent):
        holds[:, clone] += holds[:, above] * (above != ROOT)
    own = (_own(result) * whole).round()
    seen = holds @ own > 0
    own += ~seen & (seen.cumsum(axis=1) > 0) & (seen[:, ::-1].cumsum(axis=1)[:, ::-1] > 0)
    own[own.argmax(axis=0), range(own.shape[1])] -= (own.sum(axis=0) - whole).clip(0)
    return np.asarray(holds @ own / _PARTS)


def machina_texts(result: xr.Dataset) -> dict[str, Iterator[str]]:
    """By their endings: the clone tree, its leaves' sites, and the frequencies."""
    result = with_fractions(result)
    tree, own, sites = ancestry(result), _own(result), _sites(result)
    # Every leaf needs a site, and every site a leaf.
    tips = np.array([[not tree.children[clone]] for clone in range(len(own))])
    present = (own >= _PRESENT) | (own == own.max(axis=0))
    present[range(len(own)), own.argmax(axis=1)] |= tips[:, 0]
    leaves = [(f"clone{i}", f"clone{i}_{sites[j]}", sites[j]) for i, j in np.argwhere(present)]
    edges = [
        ("normal" if x == ROOT else f"clone{x}", f"clone{i}") for i, x in enumerate(tree.parent)
    ]
    return {
        ".tree": (f"{above} {below}\n" for above, below, *_ in [*edges, *leaves]),
        ".labeling": (f"{leaf} {site}\n" for _, leaf, site in leaves),
        ".tsv": _frequencies(result, sites),
    }


def _sites(result: xr.Dataset) -> list[str]:
    """MACHINA splits at spaces, and puts labels into the names of files."""
    names = [re.sub(r"[^A-Za-z0-9_]", "_", x) or "_" for x in strings(result["samples"].values)]
    return names if len(set(names)) == len(names) else [f"{x}_{j}" for j, x in enumerate(names, 1)]


def _frequencies(result: xr.Dataset, sites: list[str]) -> Iterator[str]:
    ccf, scale = shares_of(result, "ccf"), 10**_DECIMALS
    reach = _REACH * np.nan_to_num(ccf.errors, posinf=1)
    low = np.floor((ccf.values - reach).clip(0, 1) * scale) / scale
    high = np.ceil((ccf.values + reach).clip(0, 1) * scale) / scale
    yield f"{len(sites)} #anatomical sites\n{len(sites)} #samples\n{len(low)} #mutation clusters\n"
    kinds = ("sample", "anatomical_site", "character")
    yield "#" + "".join(f"{kind}_index\t{kind}_label\t" for kind in kinds) + "f_lb\tf_ub\n"
    for j, site in enumerate(sites):
        for i in range(len(low)):
            yield f"{j}\t{site}\t{j}\t{site}\t{i}\tclone{i}\t{low[i, j]:g}\t{high[i, j]:g}\n"
