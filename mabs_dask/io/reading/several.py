"""Several inputs as one: parts of a genome are joined by rows, and the rest side by side."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

from mabs_dask.io.reading.blocks import Block, Source, Stored
from mabs_dask.io.reading.files import File, describe
from mabs_dask.io.reading.formats.bases import with_alleles
from mabs_dask.io.reading.options import Options
from mabs_dask.io.reading.parts.genome import Member, joined_by_rows
from mabs_dask.io.reading.parts.joining import join
from mabs_dask.io.reading.parts.shelf import Shelf
from mabs_dask.io.reading.parts.split import Part, Split
from mabs_dask.io.reading.streams.selection import within

Opener = Callable[[File, Options], Source | Stored | Split]


def open_several(
    files: Sequence[File], options: Options, opener: Opener, shelf: Callable[[], Shelf]
) -> Source | Split:
    inputs = joined_by_rows([_member(file, options, opener) for file in files], options)
    if len(inputs) == 1:
        return inputs[0][1]
    if options.absent == "reference" and options.regions:
        # The depth given to an absent cell is a median over the whole file.
        everywhere = replace(options, regions=())
        inputs = joined_by_rows([_member(file, everywhere, opener) for file in files], options)
    elif options.regions:
        inputs = [(file, _in_regions(split, options)) for file, split in inputs]
    # Counts by base are joined as they are, so that the alleles chosen suit all samples.
    if len({split.alleles for _, split in inputs}) > 1:
        inputs = [(file, with_alleles(split, options)) for file, split in inputs]
    return join(inputs, options, describe(files), shelf)


def _in_regions(split: Split, options: Options) -> Split:
    """A VCF leaves out what is outside before it is joined, so that an index changes nothing."""
    if split.format != "vcf":
        return split
    contigs = split.contigs or dict.fromkeys(split.declared_contigs)
    return replace(split.then(partial(within, options.regions)), contigs=contigs)


def _member(file: File, options: Options, opener: Opener) -> Member:
    """It is left closed, since there may be thousands."""
    opened = opener(file, options)
    if isinstance(opened, Stored):
        from mabs_dask.io.reading.arrays.lazy import as_split

        opened = as_split(opened)
    elif isinstance(opened, Source):
        version = file.version()
        whole = Part(partial(_read_whole, opener, file, options), version.size, file, version)
        opened = Split(
            opened.format,
            opened.samples,
            [whole],
            extras=opened.extras,
            joined=opened.joined,
            alleles=opened.alleles,
        )
    return Member(file, opened, partial(_first_block, opener, file, options, opened))


def _read_whole(
    opener: Opener, file: File, options: Options, left_out: Counter[str]
) -> Iterator[Block]:
    source = opener(file, options)
    assert isinstance(source, Source)
    yield from source.blocks
    left_out.update(source.left_out)


def _first_block(opener: Opener, file: File, options: Options, split: Split) -> Block | None:
    if split.survey and options.regions:  # its parts may be those of the regions alone
        whole = opener(file, replace(options, regions=()))
        assert isinstance(whole, Split)
        split = whole
    return split.first_block()
