"""Pairtree's `.ssm` files, with the sample names and garbage list of `NAME.params.json`."""

import json
import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mabs_dask.errors import InputError
from mabs_dask.io.reading import text
from mabs_dask.io.reading.blocks import Block, from_counts, sample_names
from mabs_dask.io.reading.detection import stage
from mabs_dask.io.reading.files import File
from mabs_dask.io.reading.notes import warn
from mabs_dask.io.reading.options import Options
from mabs_dask.io.reading.source import Source
from mabs_dask.io.reading.tables.batch import Batch
from mabs_dask.io.reading.tables.table import Table


def read_pairtree(table: Table, options: Options) -> Source:
    variant, name = table.require("id"), table.find("name")
    alt, total = table.require("var_reads"), table.require("total_reads")
    chance = table.find("var_read_prob")
    names, garbage = _read_params(table.file, options)
    width = len(names) or "".join(table.column(alt)[:1]).count(",") + 1
    samples = sample_names(names or range(width), table.file.name)

    def blocks(table: Table) -> Iterator[Block]:
        every = range(width)
        for batch in table.batches(cells_per_row=width):
            alts = _spread(batch, alt, width)
            var_reads, total_reads = alts.counts(every), _spread(batch, total, width).counts(every)
            alts.refuse(var_reads > total_reads, every, "is more than the sample's total_reads")
            labels = {"variants": batch.labels(variant)}
            if name is not None:
                labels["name"] = batch.labels(name)
            block = from_counts(total_reads - var_reads, var_reads, labels)
            if chance is not None:
                chances = _spread(batch, chance, width, scalar=True).numbers(every)
                block = replace(block, copies={"var_read_prob": chances.astype(np.float32)})
            listed = np.array([label in garbage for label in labels["variants"]])
            yield block.without(listed, "rows listed as garbage", table.left_out)

    return Source("pairtree", samples, table.parts(blocks, options))


def _spread(batch: Batch, column: int, width: int, scalar: bool = False) -> Batch:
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
