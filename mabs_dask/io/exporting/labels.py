"""The names by which people know a result's variants."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from mabs_dask.io.exporting.columns import read_rows, strings

GENES = ("gene", "gene_name", "gene_symbol", "hugo_symbol", "symbol")
_NAMES = ("name", "desc", "description")
_NO_NAME = ("", ".", "-", "na", "nan", "none", "unknown")


def label(result: xr.Dataset, spellings: Sequence[str]) -> str:
    """The first of the rows' labels that has one of these names in any case, else nothing."""
    labels = {str(x).lower(): str(x) for x in result.coords if result[x].dims == ("variants",)}
    return next((labels[name] for name in spellings if name in labels), "")


def meaningful(values: np.ndarray) -> list[str]:
    """Labels as text, without the marks by which tables say that there is none."""
    return ["" if text.strip().lower() in _NO_NAME else text for text in strings(values)]


def row_names(result: xr.Dataset, rows: np.ndarray) -> list[str]:
    """After any gene: a few rows' names, else their labels, their sites or their numbers from 1."""
    name, gene = label(result, _NAMES), label(result, GENES)
    part = read_rows(result, [name, gene, "variants", "contig", "position"], rows)
    blank = [""] * len(rows)
    names, genes = (meaningful(part[x].values) if x else blank for x in (name, gene))
    if "variants" in part.variables:
        plain = strings(part["variants"].values)
    elif "contig" in part.variables and "position" in part.variables:
        sites = zip(strings(part["contig"].values), part["position"].values, strict=True)
        plain = [f"{contig}:{position}" for contig, position in sites]
    else:
        plain = [f"row {row + 1}" for row in rows]
    names = [given or other for given, other in zip(names, plain, strict=True)]
    return [x if gene in x else f"{gene} {x}" for gene, x in zip(genes, names, strict=True)]
