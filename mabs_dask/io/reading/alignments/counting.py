"""One part of the genome: its reads by base in all files, and the sites that are kept."""

import os
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mabs_dask.errors import InputError
from mabs_dask.io.reading.alignments.pileup import GAPS, add_reads
from mabs_dask.io.reading.alleles import BASE_NUMBERS, NO_ALTERNATIVE, has_support
from mabs_dask.io.reading.blocks import BASES, Block
from mabs_dask.io.reading.files import File, Version, import_extra
from mabs_dask.io.reading.options import Options

# No aligner places reads where most bases differ, but a few odd ones prove nothing. So the
# reference is judged once this many positions of a part have reads, or half of them do.
_ENOUGH_COMPARED = 1000
_FEWEST_COMPARED = 50
# Of one site in one sample. The rule of support takes a hundred bytes or more for each.
_CELLS_AT_ONCE = 100_000

INDELS = "positions with an insertion or a deletion, which are not called"


@dataclass(frozen=True)
class Reference:
    """`path` is a local FASTA file with its index beside it."""

    file: File
    path: str

    @contextmanager
    def open(self) -> Iterator[Any]:
        cause = "it is no FASTA file, or is damaged"
        with htslib(self.file, cause) as pysam, pysam.FastaFile(self.path) as fasta:
            yield fasta


@dataclass(frozen=True)
class Alignments:
    """A BAM or CRAM file. `columns` is as `add_reads` takes it."""

    file: File
    version: Version
    index: str
    columns: int | Mapping[str, int] = 0


class Span(NamedTuple):
    """From 0, and without `stop`. `known` has the positions, from 1, and bases of `Sites.on`."""

    contig: str
    start: int
    stop: int
    known: tuple[np.ndarray, np.ndarray] | None


@contextmanager
def htslib(file: File, cause: str) -> Iterator[Any]:
    """pysam, with its errors as one line, and without the lines that htslib prints for itself."""
    pysam = import_extra("pysam", "bam", file)
    verbosity = pysam.set_verbosity(0)
    try:
        yield pysam
    except (InputError, InterruptedError):
        raise
    except (OSError, ValueError, LookupError, NotImplementedError) as error:
        # pysam's own words would mislead: its error number is often one left from an earlier call.
        name = getattr(error, "filename", None)
        if name and os.path.exists(name) and not os.access(name, os.R_OK):
            cause = f"{os.fsdecode(name)} cannot be opened: permission denied"
        raise file.error(cause) from None
    finally:
        if verbosity:  # else another thread has silenced it, and puts it back
            pysam.set_verbosity(verbosity)


@contextmanager
def open_alignments(alignments: Alignments, reference: Reference) -> Iterator[Any]:
    """For a contig that `reference` lacks, htslib would look on the network to decode a CRAM file.

    So no read is fetched until `opening` has found all the file's contigs there.
    """
    file = alignments.file
    file.require_version(alignments.version)
    cause = "it or its index is damaged, or it was made with another reference"
    with (
        htslib(file, cause) as pysam,
        pysam.AlignmentFile(
            file.location, index_filename=alignments.index, reference_filename=reference.path
        ) as opened,
    ):
        if opened.is_cram:
            opened.add_hts_options([b"decode_md=0"])
        yield opened


def read_part(
    files: Sequence[Alignments],
    reference: Reference,
    n_samples: int,
    options: Options,
    spans: Sequence[Span],
    left_out: Counter[str],
) -> Iterator[Block]:
    # This comes first, so that a worker which cannot see the reference decodes nothing.
    with reference.open() as fasta:
        text = "".join(fasta.fetch(*span[:3]) for span in spans).upper()
    letters = np.frombuffer(text.encode("ascii", "replace"), np.uint8)
    edges = np.cumsum([0, *(span.stop - span.start for span in spans)])
    if len(letters) != edges[-1]:
        raise reference.file.error("its index does not fit it; make it again with samtools faidx")

    counts = np.zeros((len(letters), n_samples, GAPS + 1), np.int32)
    for alignments in files:
        with open_alignments(alignments, reference) as opened:
            for span, low, high in zip(spans, edges[:-1], edges[1:], strict=True):
                if opened.get_tid(span.contig) >= 0:
                    own = counts[low:high], span.start, letters[low:high]
                    add_reads(*own, opened.fetch(*span[:3]), alignments.columns, options, left_out)

    refs, totals = BASE_NUMBERS[letters], counts.sum(axis=1)
    _require_likeness(totals[:, :GAPS], refs, reference)
    yield _sites(counts, totals, refs, spans, edges, options, left_out)


def _require_likeness(totals: np.ndarray, refs: np.ndarray, reference: Reference) -> None:
    """Names and lengths may well agree with those of another sequence."""
    compared = totals.any(axis=1) & (refs >= 0)
    differing, count = (totals.argmax(axis=1) != refs)[compared].sum(), compared.sum()
    if (
        count >= np.clip(len(refs) // 2, _FEWEST_COMPARED, _ENOUGH_COMPARED)
        and 2 * differing > count
    ):
        raise reference.file.error(
            f"the reads were not aligned to it: they differ from it at {differing:,} of "
            f"{count:,} positions"
        )


def _supported(counts: np.ndarray, depth: np.ndarray, asked: np.ndarray) -> np.ndarray:
    """Of the (positions, 5) bases and gaps that are `asked`, those that errors do not explain."""
    real, (rows, kinds) = np.zeros_like(asked), np.nonzero(asked)
    step = max(1, _CELLS_AT_ONCE // depth.shape[1])
    for at in range(0, len(rows), step):
        row, kind = rows[at : at + step], kinds[at : at + step]
        reads = counts[row, :, kind]
        real[row, kind] = has_support(reads, depth[row] + reads * (kind == GAPS)[:, None])
    return real


def _sites(
    counts: np.ndarray,
    totals: np.ndarray,
    refs: np.ndarray,
    spans: Sequence[Span],
    edges: np.ndarray,
    options: Options,
    left_out: Counter[str],
) -> Block:
    """Those that vary beyond error or are known, and the stretches whose bases the data tell."""
    depth = counts[..., :GAPS].sum(axis=2, dtype=np.int32)
    commonest, seen = totals[:, :GAPS].argmax(axis=1), totals[:, :GAPS].any(axis=1)
    # Where the reference has no base, the commonest stands in for it.
    other = np.arange(GAPS + 1) != np.where(refs < 0, commonest, refs)[:, None]
    real = _supported(counts, depth, other & (totals > 1))
    kept = real[:, :GAPS].any(axis=1) | (seen & bool(options.keep_invariant))
    left_out[INDELS] += int(real[:, GAPS].sum())

    wanted = np.zeros(len(refs), np.uint8)
    for span, edge in zip(spans, edges[:-1], strict=True):
        if span.known is not None:
            wanted[span.known[0] - 1 - span.start + edge] = span.known[1]
    kept |= seen & (wanted > 0)
    left_out[NO_ALTERNATIVE] += int((seen & ~kept).sum())

    # Between rows a sequence has the reference's base, so where that is in doubt, nothing is told.
    told = (depth >= max(1, options.min_depth)).any(axis=1)
    has_row = kept & ((totals * ~other).any(axis=1) | (options.keep_invariant is not False))
    told &= (has_row | (commonest == refs)) & ~real[:, GAPS]
    covered = []
    for span, low, high in zip(spans, edges[:-1], edges[1:], strict=True):
        ends = span.start + np.flatnonzero(np.diff(told[low:high], prepend=False, append=False))
        covered += [(span.contig, start + 1, end) for start, end in ends.reshape(-1, 2).tolist()]

    rows = np.flatnonzero(kept)
    owners = edges.searchsorted(rows, "right") - 1
    labels = {
        "contig": np.array([span.contig for span in spans], object)[owners],
        "position": rows + 1 + (np.array([span.start for span in spans]) - edges[:-1])[owners],
        "ref_number": refs[rows],
    }
    if spans[0].known is not None:
        labels["wanted"] = wanted[rows]
    cells = counts[rows, :, :GAPS].reshape(len(rows), depth.shape[1] * len(BASES))
    return Block(cells, labels=labels, covered=tuple(covered))
