"""The read counts of a VCF or a BCF, in parts."""

from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial

import numpy as np

from mabs_dask.io.reading.blocks import MAX_COUNT, Block
from mabs_dask.io.reading.files import File
from mabs_dask.io.reading.options import Options
from mabs_dask.io.reading.sites import OUTSIDE, in_regions
from mabs_dask.io.reading.source import Part, Source, part_bytes
from mabs_dask.io.reading.vcf.callers import (
    COUNTS,
    call_block,
    needed_fields,
    no_counts,
    question_counts,
)
from mabs_dask.io.reading.vcf.opening import Stretch, Vcf, open_vcf
from mabs_dask.io.reading.vcf.records import PADDING, no_values, put


def read_vcf(file: File, options: Options) -> Source:
    vcf = open_vcf(file, options)
    samples = vcf.samples
    _require_counts(vcf)
    alone = _ad_is_alone(vcf)
    version = file.version()
    # Tasks are sent the header, and can do without a list of contigs unless it numbers them.
    light = vcf if vcf.header.binary else replace(vcf, header=replace(vcf.header, contigs={}))

    def parts(
        read: Callable[..., Iterator[Block]], stretches: Sequence[Stretch | None]
    ) -> list[Part]:
        return [
            Part(partial(read, light, each), each.size if each else version.size, file, version)
            for each in stretches
        ]

    def survey() -> list[Part]:
        index = vcf.index()
        return parts(_sites, vcf.divided(index.ends() if index else None, index))

    large = version.size > part_bytes(version.size)
    index = vcf.index() if options.regions or (vcf.header.binary and large) else None
    left_out: Counter[str] = Counter()
    spans = counted = None
    if index and options.regions:
        spans, counted = index.spans(options.regions), index.records is not None
        left_out[OUTSIDE] = index.records or 0
    return Source(
        "vcf",
        samples,
        parts(partial(_blocks, options, alone, counted), vcf.divided(spans, index)),
        left_out,
        contigs=dict.fromkeys(index.tracks if index else ()),
        declared_contigs=tuple(vcf.header.contigs.values()),
        survey=survey,
        checks=(question_counts,),
    )


def _sites(vcf: Vcf, stretch: Stretch | None, _: Counter[str]) -> Iterator[Block]:
    for records in vcf.records((), stretch):
        yield Block(np.empty((len(records), 0)), labels=records.labels)


def _require_counts(vcf: Vcf) -> None:
    """A header that declares no counts is believed once the first records bear it out."""
    header = vcf.header
    if header.formats.keys() & COUNTS or (len(header.samples) <= 1 and "DP4" in header.infos):
        return
    with closing(vcf.records(partial(_wanted, True))) as batches:
        if (first := next(batches, None)) and not first.fields:
            raise no_counts(vcf.file)


def _ad_is_alone(vcf: Vcf) -> bool:
    """Whether AD counts the alternative alone, out of DP. The header tells, or the first batch."""
    if (number := vcf.header.formats.get("AD")) in ("R", "A") or not vcf.header.samples:
        return False
    with closing(vcf.records(("AD", "RD"))) as batches:
        fields = first.fields if (first := next(batches, None)) else {}
    if "AD" not in fields or not (fields["AD"] >= 0).any():
        return number == "1"
    return "RD" not in fields and not (fields["AD"][:, :, 1:] != PADDING).any()


def _wanted(ad_has_ref: bool, present: Collection[str], info: bool) -> list[str]:
    return needed_fields(present, ad_has_ref or info)


def _blocks(
    options: Options,
    alone: bool,
    counted: bool | None,
    vcf: Vcf,
    stretch: Stretch | None,
    left_out: Counter[str],
) -> Iterator[Block]:
    """`counted` is None unless an index chose the stretch, and then says whether it counts records.

    If it does, all were taken to be outside the region, and those found inside are taken back.
    """
    samples = len(vcf.header.samples) or 1
    of_alternatives = vcf.header.formats.get("AD") == "A"
    for records in vcf.records(partial(_wanted, not (alone or of_alternatives)), stretch):
        fields = records.fields or {"AD": no_values(len(records), samples, 1)}
        if of_alternatives and "DP" in fields:
            _as_alternatives(fields)
        elif alone and "DP" in fields and (fields["AD"][:, :, 1:] >= 0).any():
            raise vcf.file.error(
                "AD has one value in the first records and several later, so it is unclear whose "
                "reads one value counts; if they are the reference's, declare AD as Number=R"
            )
        labels = records.labels
        block = call_block(fields, records.alleles, labels, records.filtered, options, left_out)
        if counted is not None:
            if counted:
                left_out[OUTSIDE] -= int(in_regions(labels, options.regions).sum())
            block = block.rows(in_regions(block.labels, options.regions))
        yield block


def _as_alternatives(fields: dict[str, np.ndarray]) -> None:
    """Where AD has the alternatives alone, the rest of DP is the reference's."""
    depth = fields["DP"]
    rows = np.flatnonzero((depth[:, :, 0] != PADDING).any(axis=1))
    alts = fields["AD"][rows]
    ref = depth[rows, :, :1] - alts.clip(0, MAX_COUNT).sum(2, keepdims=True)
    put(fields, "AO", len(depth), rows, alts)
    put(fields, "RO", len(depth), rows, ref)
    fields["AD"][rows] = PADDING
