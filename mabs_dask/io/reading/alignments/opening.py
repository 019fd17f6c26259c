"""BAM and CRAM files as one input: their samples, their reference, and ranges of the genome."""

import hashlib
import os
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

from mabs_dask.io.reading.alignments.counting import (
    Alignments,
    Reference,
    Span,
    open_alignments,
    read_part,
)
from mabs_dask.io.reading.alignments.pileup import NOT_SELECTED
from mabs_dask.io.reading.blocks import BASES, listing, sample_names
from mabs_dask.io.reading.detection import stage
from mabs_dask.io.reading.files import (
    File,
    describe,
    import_extra,
    is_bgzf,
    is_pipe,
    locate,
    open_raw,
    plain_path,
    raw_start,
    reaching,
    scratch_folder,
)
from mabs_dask.io.reading.notes import warn
from mabs_dask.io.reading.options import Options, Region
from mabs_dask.io.reading.sites import Sites, plain_contig
from mabs_dask.io.reading.source import Part, Source, part_bytes, sample_columns

# A part's positions times its samples: 40 MB of counts. Each position costs as much as a few more.
_PART_CELLS = 2_000_000
_POSITION_CELLS = 4
# A part opens every file, and decodes some reads before its start, so it takes this much of each.
_FILE_BYTES = 1_000_000
_SHORTEST_PART = 4096
# A CRAM file's last container spells EOF within so many bytes (CRAM specification, section 9).
_CRAM_END_BYTES = 38
_HASHED_AT_ONCE = 1 << 22


@dataclass(frozen=True)
class _Header:
    alignments: Alignments
    cram: bool
    # Those that may have reads: the length, and the MD5 sum or "".
    contigs: dict[str, tuple[int, str]]
    samples: dict[str, str]  # by read group; "" where it names none


def read_alignments(files: Sequence[File], options: Options, known: Sites | None) -> Source:
    import_extra("pysam", "bam", files[0])
    reference = _indexed_reference(files[0], options)
    with reference.open() as fasta:
        lengths = dict(zip(fasta.references, fasta.lengths, strict=True))
    headers = [_header(file, reference) for file in files]

    by_group = _sample_names(headers)
    names = list(dict.fromkeys(name for groups in by_group for name in groups.values()))
    samples, left_out = sample_names(names, describe(files)), Counter[str]()
    if (chosen := sample_columns(samples, options, describe(files), left_out)) is not None:
        samples = samples[chosen]
    column_of = {name: column for column, name in enumerate(samples)}
    used = []
    for header, groups in zip(headers, by_group, strict=True):
        columns = {group: column_of.get(name, NOT_SELECTED) for group, name in groups.items()}
        if given := [column for column in columns.values() if column != NOT_SELECTED]:
            own = given[0] if len(set(groups.values())) == 1 else columns
            used.append(replace(header, alignments=replace(header.alignments, columns=own)))

    with_reads = {contig: None for header in used for contig in header.contigs}
    stretches = _stretches(with_reads, options.regions)
    _require_reference(used, reference, lengths, stretches)
    total = sum(header.alignments.version.size for header in used)
    density = total / max(1, sum(lengths.get(contig, 0) for contig in with_reads))
    length = min(
        max(_SHORTEST_PART, max(part_bytes(total), len(used) * _FILE_BYTES) / density),
        max(1, _PART_CELLS // (len(samples) + _POSITION_CELLS)),
    )
    read = partial(read_part, [each.alignments for each in used], reference, len(samples), options)
    parts = [
        Part(partial(read, spans), round(density * sum(each.stop - each.start for each in spans)))
        # A power of two, so that parts begin where the bins of an index do.
        for spans in _divided(lengths, stretches, 1 << int(length).bit_length() - 1, known)
    ]
    if options.regions and not parts:
        raise files[0].error(f"no reads lie in the region; the contigs are {listing(with_reads)}")
    return Source(
        "cram" if all(header.cram for header in used) else "bam",
        samples,
        parts,
        left_out,
        alleles=len(BASES),
        declared_contigs=tuple(lengths),
    )


def _indexed_reference(first: File, options: Options) -> Reference:
    """Without an index of its own, it gets one in the scratch folder."""
    if options.reference is None:
        raise first.error("give the FASTA file that its reads were aligned to, with --reference")
    file = stage(locate(options.reference, options.storage_options), options.scratch)
    if file.local_path == file.location and not file.member:
        start = raw_start(file)
        needed = [".fai", ".gzi"] if is_bgzf(start) else [".fai"]
        if all(_is_current(file.location + suffix, file) for suffix in needed):
            return Reference(file, file.location)
    link = scratch_folder(options.scratch) / "reference.fasta"
    link.symlink_to(plain_path(file, options.scratch))
    return Reference(file, str(link))


def _is_current(index: str, file: File) -> bool:
    """In whole seconds, as htslib compares them."""
    return os.path.exists(index) and int(os.path.getmtime(index)) >= file.version().seconds


def _header(file: File, reference: Reference) -> _Header:
    if file.is_url or file.member or is_pipe(file.location):
        raise file.error("alignments are read in place; save them and their index to a folder")
    with reaching(file), open_raw(file) as stream:
        cram = stream.read(4) == b"CRAM"
        stream.seek(max(0, file.version().size - _CRAM_END_BYTES))
        if cram and b"EOF" not in stream.read():
            raise file.error("the file is truncated: CRAM's end-of-file mark is missing")
    alignments = Alignments(file, file.version(), _index(file, cram))
    with open_alignments(alignments, reference) as opened:
        lines = [line.split("\t") for line in str(opened.header).splitlines()]
        tags = [(line[0], {tag[:2]: tag[3:] for tag in line[1:]}) for line in lines]
        sums = {own.get("SN"): own.get("M5", "").lower() for kind, own in tags if kind == "@SQ"}
        # Only a BAM's index counts reads, and need not.
        counted = [] if cram else opened.get_index_statistics()
        having = {each.contig for each in counted if each.mapped} or set(opened.references)
        contigs = {
            contig: (length, sums.get(contig, ""))
            for contig, length in zip(opened.references, opened.lengths, strict=True)
            if contig in having
        }
    groups = {own.get("ID", ""): own.get("SM", "") for kind, own in tags if kind == "@RG"}
    return _Header(alignments, cram, contigs, groups or {"": ""})


def _index(file: File, cram: bool) -> str:
    """Beside the name that was given, or beside the file that a link leads to."""
    found = [
        index
        for path in (file.location, os.path.realpath(file.location))
        for stem in (path, os.path.splitext(path)[0])
        for suffix in ([".crai"] if cram else [".csi", ".bai"])
        if os.path.isfile(index := stem + suffix)
    ]
    if not found:
        raise file.error("it has no index; sort it by position, and run samtools index on it")
    if not _is_current(index := max(found, key=os.path.getmtime), file):
        warn("{} is newer than its index; if it has changed, run samtools index again", file.name)
    return index


def _sample_names(headers: Sequence[_Header]) -> list[dict[str, str]]:
    """For each file, by read group. Reads that name no sample are one of their file's own."""
    files = [header.alignments.file for header in headers]
    named = {name for header in headers for name in header.samples.values()}
    if len(files) > 1 and len(named) == 1 and "" not in named:
        warn(
            f"{describe(files)} all name the sample {min(named)!r}, so their reads are added up; "
            "if they are different samples, name them with samtools addreplacerg"
        )
    taken = Counter([*named, *(file.stem for file in files)])
    return [
        {
            group: name or (file.stem if taken[file.stem] == 1 else file.name)
            for group, name in header.samples.items()
        }
        for file, header in zip(files, headers, strict=True)
    ]


def _stretches(contigs: Mapping[str, None], regions: Sequence[Region]) -> dict[str, list[Region]]:
    """What is to be read of each contig, in order of its start."""
    by_name: dict[str, list[Region]] = {}
    for region in sorted(regions, key=lambda region: region.start):
        by_name.setdefault(plain_contig(region.contig), []).append(region)
    found = {c: by_name.get(plain_contig(c)) if regions else [Region(c)] for c in contigs}
    return {contig: own for contig, own in found.items() if own}


def _require_reference(
    headers: Sequence[_Header],
    reference: Reference,
    lengths: Mapping[str, int],
    wanted: Mapping[str, object],
) -> None:
    """A slice of a CRAM file may hold several contigs, so that needs all, whichever are wanted."""
    sums: dict[str, str] = {}
    with reference.open() as fasta:
        for header in headers:
            for contig, (length, stated) in header.contigs.items():
                problem = ""
                if not (header.cram or contig in wanted):
                    continue
                if not lengths.get(contig):
                    problem = f"has no contig {contig!r}, but {listing(lengths, 3)}"
                elif lengths[contig] != length:
                    problem = f"has {lengths[contig]:,} bases in {contig!r}, not {length:,}"
                elif stated and contig in wanted:
                    if contig not in sums:
                        digest = hashlib.md5(usedforsecurity=False)
                        for at in range(0, length, _HASHED_AT_ONCE):
                            digest.update(
                                fasta.fetch(contig, at, at + _HASHED_AT_ONCE).upper().encode()
                            )
                        sums[contig] = digest.hexdigest()
                    if sums[contig] != stated:
                        problem = f"has other bases in {contig!r}, by their MD5 sum"
                if problem:
                    raise header.alignments.file.error(
                        f"it was aligned to another reference: {reference.file.name} {problem}"
                    )


def _divided(
    lengths: Mapping[str, int],
    stretches: Mapping[str, Sequence[Region]],
    size: int,
    known: Sites | None,
) -> Iterator[list[Span]]:
    """The spans of each part, in the reference's order and of `size` positions in all, at most."""
    spans: list[Span] = []
    room = size
    for contig, length in lengths.items():
        start = 0
        for region in stretches.get(contig, ()):
            start, end = max(start, region.start - 1), min(region.end, length)
            while start < end:
                stop = min(end, start - start % size + size)
                if stop - start > room:
                    yield spans
                    spans, room = [], size
                sites = None if known is None else known.on(contig, start + 1, stop)
                spans.append(Span(contig, start, stop, sites))
                room, start = room - (stop - start), stop
    if spans:
        yield spans
