"""Tables that are known by their header, and what each tool means beyond its columns' names."""

import json
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from mabs_dask.errors import InputError
from mabs_dask.io.reading import text
from mabs_dask.io.reading.alleles import base_numbers, by_base
from mabs_dask.io.reading.blocks import BASES, SET_ASIDE, SITE, Block, from_counts, sample_names
from mabs_dask.io.reading.detection import stage
from mabs_dask.io.reading.files import File
from mabs_dask.io.reading.notes import warn
from mabs_dask.io.reading.options import Options
from mabs_dask.io.reading.source import Source
from mabs_dask.io.reading.tables.columns import RECIPES, Recipe
from mabs_dask.io.reading.tables.header import find_table
from mabs_dask.io.reading.tables.layout import Layout, own_layout, sort_columns
from mabs_dask.io.reading.tables.long import Stack, read_long
from mabs_dask.io.reading.tables.measures import read_labels
from mabs_dask.io.reading.tables.pairs import read_pairs
from mabs_dask.io.reading.tables.shapes import read_by_shape, stack_of, stated_samples
from mabs_dask.io.reading.tables.table import Batch, Table, below, find_row, open_head
from mabs_dask.io.reading.tables.wide import read_depths


def read_table(file: File, options: Options, depths: bool = False) -> Source:
    """As the tool's that its header shows, or else by its shape. It may hold `depths` alone."""
    head, rest = open_head(file, options)
    for format, (headers, read) in TOOLS.items():
        if options.format in (None, format):
            index = find_row(head, partial(_has_one_of, headers))
            if index is not None:
                return read(below(file, head, index, rest, options.decimal), options)
            if options.format:
                raise file.error(f"found no header with the columns of --format {format}")
    table = find_table(file, head, rest, options)
    return (read_depths if depths else read_by_shape)(table, options)


def _has_one_of(headers: Sequence[str], words: set[str]) -> bool:
    return any(set(header.replace("_", "").split()) <= words for header in headers)


def _read_pyclone(table: Table, options: Options) -> Source:
    """Without a `sample_id` column the file is one sample, named after it."""
    mutation, sample = table.require("mutation_id"), stated_samples(table, options)
    columns = sort_columns(table, options)
    layout = own_layout(table, columns.groups)
    if layout is None:
        table.require("ref_counts")
        counts = table.require("alt_counts", "var_counts")
        raise table.file.error(f"{table.names[counts]} or ref_counts holds no counts of reads")
    stack = stack_of(table, columns, layout, [mutation], sample)
    return read_long(table, replace(stack, format="pyclone", sample=sample), options)


def _read_maf(table: Table, options: Options) -> Source:
    names = ("chromosome", "start_position", "reference_allele", "tumor_seq_allele2")
    coordinates = dict(zip(SITE, map(table.require, names), strict=True))
    if (gene := table.find("hugo_symbol")) is not None:
        coordinates["gene"] = gene
    layout = _layout(table, options, "two of the columns t_ref_count, t_alt_count and t_depth")
    sample = stated_samples(table, options)
    if not options.sample_column:
        sample = [table.require("tumor_sample_barcode")]
    stack = Stack("maf", layout, coordinates, SITE, sample, verdict=table.find("filter"))
    if (first := table.find("tumor_seq_allele1")) is not None:
        stack = replace(stack, amend=partial(_variant_second, coordinates, first))
    return read_long(table, replace(stack, by_position=True), options)


def _variant_second(site: dict[str, int], first: int, batch: Batch, _: Counter[str]) -> Batch:
    """Either of a tumour's two alleles may be the variant."""
    cells = batch.cells.copy()
    turned = (batch.labels(site["alt"]) == batch.labels(site["ref"])) & (batch.labels(first) != "")
    cells[turned, site["alt"]] = cells[turned, first]
    return replace(batch, cells=cells)


def _read_ivar(table: Table, options: Options) -> Source:
    """A line repeats for each feature that it lies in.

    The depth is TOTAL_DP, as in iVar's own frequency: REF_DP leaves out other alleles' reads.
    """
    coordinates = dict(zip(SITE, map(table.require, ("region", "pos", "ref", "alt")), strict=True))
    layout = _layout(table, options, "the columns ALT_DP and TOTAL_DP", (("alt", "depth"),))
    sample = stated_samples(table, options)
    stack = Stack("ivar", layout, coordinates, SITE, sample, verdict=table.find("pass"))
    (reads,), (depth,) = layout.by_role["alt"], layout.by_role["depth"]
    amend = partial(_possible_indels, coordinates["alt"], reads, depth)
    source = read_long(table, replace(stack, by_position=True, amend=amend), options)
    return source.then(_set_aside) if options.depth else source


def _set_aside(block: Block, _: Counter[str]) -> Block:
    assert block.depth is not None
    return replace(block, depth=np.where(np.isnan(block.y), SET_ASIDE, block.depth))


def _possible_indels(
    alt: int, reads: int, depth: int, batch: Batch, left_out: Counter[str]
) -> Batch:
    """iVar counts an indel's reads whatever their quality, so they may exceed the depth."""
    counts = batch.counts([reads, depth])
    indels = np.array([name.startswith(("+", "-")) for name in batch.labels(alt)])
    if not (excess := indels & (counts[:, 0] > counts[:, 1])).any():
        return batch
    warn("{}: indels with more reads (ALT_DP) than TOTAL_DP are set aside", batch.file.name)
    left_out["indels with more reads than their site"] += int(excess.sum())
    cells = batch.cells.copy()
    cells[excess, reads] = ""
    return replace(batch, cells=cells)


def _read_instrain(table: Table, options: Options) -> Source:
    """`var_base` may be the reference, so the alleles come from the counts."""
    names = ("scaffold", "position", "ref_base")
    coordinates = dict(zip(SITE, map(table.require, names), strict=False))
    layout = _layout(table, options, "the columns A, C, T and G", (tuple(BASES),))
    warn("inStrain counts positions from 0, and they are kept so: each is 1 less than in a VCF")
    stack = Stack("instrain", layout, coordinates, SITE[:2], stated_samples(table, options))
    return read_long(table, replace(stack, by_position=True), options)


def _read_popoolation(table: Table, options: Options) -> Source:
    """Each pool has its own major and minor allele, and their counts out of its coverage."""
    coordinates = dict(zip(SITE, map(table.require, ("chr", "pos", "rc")), strict=False))
    pools = range(max(1, sum(key.startswith("maa_") for key in table.keys)))
    kinds = {
        table.require(f"{name}_alleles_{short}"): [table.require(f"{short}_{i + 1}") for i in pools]
        for name, short in (("major", "maa"), ("minor", "mia"))
    }

    def blocks(table: Table) -> Iterator[Block]:
        for batch in table.batches():
            counts = np.zeros((len(batch.lines), len(pools), len(BASES)))
            for listed, columns in kinds.items():
                letters = batch.labels(listed)
                wrong = np.array([len(each) != len(pools) for each in letters])
                batch.refuse(wrong, [listed], f"is not one base for each of {len(pools)} pools")
                bases = base_numbers(np.array(list("".join(letters)))).reshape(-1, len(pools), 1)
                reads = np.nan_to_num(read_pairs(batch, columns)[:, :, 0])
                counts += reads[:, :, None] * (bases == np.arange(len(BASES)))
            labels = read_labels(batch, coordinates)
            yield by_base(Block(counts.reshape(len(counts), -1), None, labels))

    names = sample_names([f"{table.file.stem}.{i + 1}" for i in pools], table.file.name)
    return Source("popoolation", names, table.parts(blocks, options), alleles=len(BASES))


def _layout(
    table: Table, options: Options, needed: str, recipes: tuple[Recipe, ...] = RECIPES
) -> Layout:
    layout = own_layout(table, sort_columns(table, options).groups, recipes)
    if layout is None or "value" in layout.by_role:
        raise table.file.error(f"it needs {needed}, with counts of reads")
    return layout


def _read_pairtree(table: Table, options: Options) -> Source:
    """An `.ssm` file, with the sample names and garbage list of `NAME.params.json`."""
    variant, name = table.require("id"), table.find("name")
    alt, total = table.require("var_reads"), table.require("total_reads")
    chance = table.find("var_read_prob")
    names, garbage = _read_params(table.file, options)
    width = len(names) or "".join(table.column(alt)[:1]).count(",") + 1
    samples = sample_names(names or range(width), table.file.name)

    def blocks(table: Table) -> Iterator[Block]:
        every = range(width)
        for batch in table.batches(cells_per_row=width):
            alts = _vectors(batch, alt, width)
            var_reads, total_reads = alts.counts(every), _vectors(batch, total, width).counts(every)
            alts.refuse(var_reads > total_reads, every, "is more than the sample's total_reads")
            labels = {"variants": batch.labels(variant)}
            if name is not None:
                labels["name"] = batch.labels(name)
            block = from_counts(total_reads - var_reads, var_reads, labels)
            if chance is not None:
                chances = _vectors(batch, chance, width, scalar=True).numbers(every)
                block = replace(block, copies={"var_read_prob": chances.astype(np.float32)})
            listed = np.array([label in garbage for label in labels["variants"]])
            yield block.without(listed, "rows listed as garbage", table.left_out)

    return Source("pairtree", samples, table.parts(blocks, options))


def _vectors(batch: Batch, column: int, width: int, scalar: bool = False) -> Batch:
    """A column of comma-separated vectors, as a batch with a column for each sample."""
    vectors = [cell.split(",") for cell in batch.cells[:, column]]
    if scalar:
        vectors = [vector * width if len(vector) == 1 else vector for vector in vectors]
    for row, vector in enumerate(vectors):
        if len(vector) != width:
            raise batch.error(row, column, f"has {len(vector)} values for {width} samples")
    cells = np.array(vectors, dtype=object)
    return replace(batch, names=[batch.names[column]] * width, cells=cells, decimal=".")


def _read_params(file: File, options: Options) -> tuple[list[str], set[str]]:
    ending = r"(?i)(\.[a-z]+)?(\.(b?gz|bz2|xz))?$"
    location, name = (
        re.sub(ending, ".params.json", s, count=1) for s in (file.location, file.name)
    )
    params = File(location, name, file.storage_options)
    try:
        params = stage(params, options.scratch)
    except InputError:
        warn("{} cannot be found or opened, so the samples are numbered from 0", params.name)
        return [], set()
    try:
        content = json.loads("".join(text.lines(params, options.encoding)))
    except json.JSONDecodeError as error:
        raise params.error(f"this is not JSON: {error.msg}", error.lineno) from None
    lists = [
        content.get(k, []) if isinstance(content, dict) else None for k in ("samples", "garbage")
    ]
    samples, garbage = lists
    if not isinstance(samples, list) or not isinstance(garbage, list):
        raise params.error('expected an object with the lists "samples" and "garbage"')
    return list(map(str, samples)), set(map(str, garbage))


# A header is a tool's if it has all the words of one of these.
TOOLS: dict[str, tuple[Sequence[str], Callable[[Table, Options], Source]]] = {
    "pyclone": (("mutation_id ref_counts",), _read_pyclone),
    "pairtree": (
        ("var_reads total_reads name", "var_reads total_reads var_read_prob"),
        _read_pairtree,
    ),
    "maf": (("tumor_sample_barcode start_position tumor_seq_allele2",), _read_maf),
    "ivar": (("region pos ref_dp alt_dp total_dp",), _read_ivar),
    "instrain": (("scaffold position ref_base con_base",), _read_instrain),
    "popoolation": (("major_alleles_maa minor_alleles_mia",), _read_popoolation),
}
