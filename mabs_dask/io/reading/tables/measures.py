"""From the columns of a table that measure its samples, in any shape, to blocks."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from mabs_dask.io.reading.alleles import UNNAMED_ALLELES, WEAK, by_base, like_errors, out_of
from mabs_dask.io.reading.blocks import (
    BASES,
    COPIES,
    MAX_COUNT,
    Block,
    from_counts,
    mapped,
    with_depth,
)
from mabs_dask.io.reading.options import Options
from mabs_dask.io.reading.sites import as_typed
from mabs_dask.io.reading.tables.columns import STRANDS
from mabs_dask.io.reading.tables.evidence import UNOBSERVED, are_fractions
from mabs_dask.io.reading.tables.pairs import read_pairs
from mabs_dask.io.reading.tables.table import Batch, Table

ByRole = Mapping[str, Sequence[int]]
_COUNTS = ("ref", "alt", "depth", *BASES, *STRANDS)


def block_reader(
    table: Table,
    by_role: ByRole,
    coordinates: Mapping[str, int],
    options: Options,
) -> tuple[Table, Callable[[Batch, Counter[str]], tuple[Block, np.ndarray]]]:
    """The table with its decimal mark settled, and what makes a block of each of its batches.

    That also gives each row's place in the batch, since a line may have several alleles.
    """
    values = [c for role in ("value", "purity", *COPIES) for c in by_role.get(role, [])]
    table = table.with_decimal(values, [c for role in _COUNTS for c in by_role.get(role, [])])
    head = np.concatenate([[], *map(table.values, by_role.get("value", []))])
    fractions = "depth" in by_role or bool(options.depth) or are_fractions(head)

    def read(batch: Batch, left_out: Counter[str]) -> tuple[Block, np.ndarray]:
        labels, lines = read_labels(batch, coordinates), np.arange(len(batch.lines))
        if "ref_alt" in by_role:
            block, lines = _by_allele(read_pairs(batch, by_role["ref_alt"]), labels, left_out)
        else:
            block = _cells(batch, by_role, options.percent, fractions).labelled(labels)
        copies = {
            role: _copies(batch, by_role[role], len(next(iter(by_role.values()))))[lines]
            for role in COPIES
            if role in by_role
        }
        block = replace(block, copies=copies)
        return by_base(block) if alleles_in(by_role) > 1 else block, lines

    return table, read


def alleles_in(by_role: ByRole) -> int:
    return len(BASES) if BASES[0] in by_role else 1


def read_labels(batch: Batch, coordinates: Mapping[str, int]) -> dict[str, np.ndarray]:
    labels = {
        name: batch.positions(column) if name == "position" else batch.labels(column)
        for name, column in coordinates.items()
    }
    if "contig" in labels:
        labels["contig"] = mapped(as_typed, labels["contig"])
    return labels


def read_purity(batch: Batch, columns: Sequence[int]) -> np.ndarray:
    """Shares from 0 to 1. A value above 1 can only be a percentage."""
    purity = batch.numbers(columns)
    batch.refuse((purity < 0) | (purity > 100), columns, "is no purity between 0 and 1")
    return np.where(purity > 1, purity / 100, purity)


def _copies(batch: Batch, columns: Sequence[int], samples: int) -> np.ndarray:
    values = batch.numbers(columns).astype(np.float32)
    values[values < 0] = np.nan
    return values if len(columns) == samples else values[:, 0]


def _cells(batch: Batch, by_role: ByRole, percent: bool, fractions: bool) -> Block:
    counts = {role: batch.counts(by_role[role]) for role in _COUNTS if role in by_role}
    if BASES[0] in counts:
        return Block(np.stack([counts[base] for base in BASES], 2).reshape(len(batch.lines), -1))
    if "value" in by_role:
        return _values(batch, by_role["value"], counts.get("depth"), percent, fractions)
    if STRANDS[0] in counts:
        counts = {a: counts[f"{a}_forward"] + counts[f"{a}_reverse"] for a in ("ref", "alt")}
        cause = f"is above the limit of {MAX_COUNT:,}, with the other strand"
        for allele, reads in counts.items():
            batch.refuse(reads > MAX_COUNT, by_role[f"{allele}_forward"], cause)
    if "alt_depth" in by_role:
        pairs = read_pairs(batch, by_role["alt_depth"])
        counts = {"alt": pairs[:, :, 0], "depth": pairs[:, :, 1]}
    # The depth stands in for a count that is missing.
    unknown = np.full_like(next(iter(counts.values())), np.nan)
    ref, alt, depth = (counts.get(role, unknown) for role in ("ref", "alt", "depth"))
    ref, alt = np.where(np.isnan(ref), depth - alt, ref), np.where(np.isnan(alt), depth - ref, alt)
    for rest, roles in ((ref, ("alt", "alt_depth")), (alt, ("ref",))):
        for role in by_role.keys() & roles:
            batch.refuse(rest < 0, by_role[role], "is more than the sample's depth")
    return from_counts(ref, alt, {})


def _by_allele(
    counts: np.ndarray, labels: dict[str, np.ndarray], left_out: Counter[str]
) -> tuple[Block, np.ndarray]:
    """From cells such as 58,45,12: a row for each allele that `alt` names, or for the commonest."""
    alts = counts[:, :, 1:]
    depth = np.nan_to_num(counts[:, :, 0] + np.nansum(alts, axis=2), nan=-1)
    listed = ~np.isnan(alts).all(axis=1)
    names = [text.split(",") for text in labels.get("alt", [""] * len(counts))]
    named = (listed.sum(axis=1) == list(map(len, names))) & listed[:, 1:].any(axis=1)
    commonest = np.arange(alts.shape[2]) == np.nansum(alts, axis=1).argmax(axis=1)[:, None]
    left_out[UNNAMED_ALLELES] += int((listed & ~commonest)[~named].sum())
    rows, which = np.nonzero(np.where(named[:, None], listed, commonest))
    reads = np.nan_to_num(alts[rows, :, which], nan=-1)
    block = out_of(reads, depth[rows], {name: values[rows] for name, values in labels.items()})
    for row in np.flatnonzero(named[rows]):
        block.labels["alt"][row] = names[rows[row]][which[row]].strip()
    return block.labelled({WEAK: like_errors(rows, reads, depth[rows])}), rows


def _values(
    batch: Batch, columns: Sequence[int], depth: np.ndarray | None, percent: bool, fractions: bool
) -> Block:
    y = batch.numbers(columns, percent)
    if fractions or percent:
        y[np.isin(y, np.divide(UNOBSERVED, 100 if percent else 1))] = np.nan
    if depth is None:
        return Block(y)
    cause = "is no fraction between 0 and 1; pass --percent for percentages"
    cause = "is no percentage between 0 and 100" if percent else cause
    batch.refuse((y < 0) | (y > 1), columns, cause)
    return with_depth(y, depth)
