"""VCF Zarr, as bio2zarr and sgkit write it, read in place."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
import zarr

from mabs_dask.io.reading.arrays.matrix import Rows
from mabs_dask.io.reading.blocks import Block, Stored, sample_names
from mabs_dask.io.reading.files import File
from mabs_dask.io.reading.formats.callers import FIELDS, call_block, no_counts
from mabs_dask.io.reading.options import Options

_TEXT = np.dtype(object)


@dataclass(frozen=True)
class _Calls:
    fields: dict[str, Rows]
    sites: dict[str, Rows]
    contigs: np.ndarray
    failing: np.ndarray
    options: Options

    def __call__(self, rows: slice, wanted: Collection[str], left_out: Counter[str]) -> Block:
        sites = self.sites
        alleles = sites["allele"][rows]
        if alleles.shape[1] < 2:
            alleles = np.pad(alleles, [(0, 0), (0, 1)], constant_values="")
        labels = {}
        if "contig" in wanted:
            labels["contig"] = self.contigs[sites["contig"][rows]]
        labels.update({name: sites[name][rows] for name in ("position", "id") if name in wanted})
        filtered: Any = np.zeros(len(alleles), bool)
        if self.failing.any():
            filtered = sites["filter"][rows][:, self.failing].any(axis=1)
        fields = {name: np.atleast_3d(array[rows]) for name, array in self.fields.items()}
        return call_block(fields, alleles, labels, filtered, self.options, left_out)


def is_vcf_zarr(node: Any) -> bool:
    return isinstance(node, zarr.Group) and "y" not in node and "variant_position" in node


def read_vcf_zarr(file: File, group: Any, options: Options) -> Stored:
    """The stored values are used as they are: -1 is missing and -2 is padding."""

    def array(name: str, dtype: Any) -> Rows:
        if not isinstance(group, zarr.Group) or name not in group:
            raise file.error(f"a VCF Zarr store needs the array {name}")
        return Rows(group[name], file.name, np.dtype(dtype))

    def names(name: str, attribute: str) -> np.ndarray:
        """Early sgkit stores keep these in an attribute."""
        if name not in group and attribute in group.attrs:
            return np.array(group.attrs[attribute], dtype=object)
        stored = array(name, _TEXT)
        return stored[slice(0, stored.shape[0])]

    types = {"contig": np.intp, "position": np.int64, "allele": _TEXT}
    sites = {name: array(f"variant_{name}", dtype) for name, dtype in types.items()}
    for name, dtype in (("id", _TEXT), ("filter", bool)):
        if f"variant_{name}" in group:
            sites[name] = array(f"variant_{name}", dtype)
    # Counts may be stored as int8, in which two of them would not add up.
    fields = {name: array(f"call_{name}", np.int32) for name in FIELDS if f"call_{name}" in group}
    if not fields:
        raise no_counts(file)
    for name, field in fields.items():
        if field.array.dtype.kind not in "iu":
            raise file.error(f"call_{name} holds no integers; declare {name} in the VCF's header")

    samples = sample_names(names("sample_id", "samples").tolist(), file.name)
    n_rows = sites["position"].shape[0]
    if not n_rows:
        raise file.error("it has no variants")
    if any(field.shape[:2] != (n_rows, len(samples)) for field in fields.values()) or any(
        each.shape[0] != n_rows for each in sites.values()
    ):
        raise file.error("its arrays differ in their numbers of variants or samples")
    failing = names("filter_id", "filters") != "PASS" if "filter" in sites else np.zeros(0, bool)
    calls = _Calls(fields, sites, names("contig_id", "contigs"), failing, options)
    labels = ("contig", "position", *(["id"] if "id" in sites else []), "ref", "alt")
    chunk_rows = next(iter(fields.values())).array.chunks[0]
    return Stored("vcz", samples, n_rows, chunk_rows, labels, calls)
