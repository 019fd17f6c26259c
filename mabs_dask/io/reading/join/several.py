"""Several inputs as one: parts of a genome are joined by rows, and the rest side by side."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from mabs_dask.io.reading.alleles import with_alleles
from mabs_dask.io.reading.files import File, describe
from mabs_dask.io.reading.join.genome import Member, joined_by_rows
from mabs_dask.io.reading.join.samples import side_by_side, unstacked
from mabs_dask.io.reading.options import Options
from mabs_dask.io.reading.shelf import Shelf
from mabs_dask.io.reading.sites import within
from mabs_dask.io.reading.source import Source


def as_one(members: Sequence[Member], options: Options, shelf: Shelf) -> Source:
    """With a row for each variant, and fractions and depths in place of counts by allele."""
    members = [
        Member(
            m.file, _by_variant(m.file, m.source, options), _by_variant(m.file, m.whole, options)
        )
        for m in members
    ]
    inputs = joined_by_rows(members, options)
    if len(inputs) == 1:
        return with_alleles(inputs[0][1], options)
    if options.absent == "reference" and options.regions:
        # The depth given to an absent cell is a median over the whole file.
        inputs = joined_by_rows([replace(m, source=m.whole) for m in members], options)
    elif options.regions:
        inputs = [(file, _in_regions(source, options)) for file, source in inputs]
    # Counts by base are joined as they are, so that the alleles chosen suit all samples.
    if len({source.alleles for _, source in inputs}) > 1:
        inputs = [(file, with_alleles(source, options)) for file, source in inputs]
    name = describe([member.file for member in members])
    return with_alleles(side_by_side(inputs, options, name, shelf), options)


def _by_variant(file: File, source: Source, options: Options) -> Source:
    source = unstacked(file, source, options)
    return with_alleles(source, options) if source.alleles == 2 else source


def _in_regions(source: Source, options: Options) -> Source:
    """A VCF leaves out what is outside before it is joined, so that an index changes nothing."""
    if source.format != "vcf":
        return source
    contigs = source.contigs or dict.fromkeys(source.declared_contigs)
    return replace(source.then(partial(within, options.regions)), contigs=contigs)
