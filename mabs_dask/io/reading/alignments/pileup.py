"""Adding up the bases of aligned reads, to the counts that htslib's pileup gives.

That makes each column in turn, which from Python costs an object for every base. Here pysam only
spells the reads as lines of SAM, and compiled loops add each to its positions. So memory does not
grow with the depth, which needs no cap.
"""

import threading
from collections import Counter
from collections.abc import Iterator, Mapping
from itertools import islice
from operator import methodcaller
from typing import Any

import numpy as np

from mabs_dask.compiling import jit
from mabs_dask.io.reading.alleles import BASE_NUMBERS
from mabs_dask.io.reading.options import Options
from mabs_dask.io.reading.running import check_stopped

# In place of a sample's column.
NOT_SELECTED, _UNLISTED = -1, -2
# In place of a mate's row.
_ALONE, _SECOND = -1, -2

# Flags and fields, of the SAM specification's section 1.4.
_PAIRED, _PROPER, _UNMAPPED, _MATE_UNMAPPED = 0x1, 0x2, 0x4, 0x8
_SECONDARY, _FAILED, _DUPLICATE = 0x100, 0x200, 0x400
_QNAME, _FLAG, _, _POS, _MAPQ, _CIGAR, _, _, _, _SEQ, _QUAL = range(11)
_TAB, _NEWLINE, _ZERO, _NINE, _LOWEST_QUALITY, _NOTHING, _EQUAL = b"\t\n09!*="
_GROUP_TAG = tuple(b"RG:Z:")
# By byte, whether that operation of a CIGAR moves along the read, and along the reference.
_IN_READ, _IN_REFERENCE = (np.isin(np.arange(256), list(each)) for each in (b"MIS=X", b"MDN=X"))
_DELETION, _INSERTION = b"DI"
# After those of the four bases, the column of reads that lack a position or insert after it.
GAPS = 4
# Bases without qualities pass any filter.
_BEST = 255
# htslib's rule for mates: bases that agree add their qualities up to a limit, and the better of two
# that differ keeps this share of its own.
_MAX_SUM, _DISPUTED = 200, 0.8

# `start` and `stop` are on the reference, from 0. `name` and `group` are hashes. The rest are where
# the line begins and ends, and where those fields begin.
_READ = np.dtype(
    [
        (name, np.int64)
        for name in (
            *("flag", "quality", "start", "stop", "name", "group"),
            *("line", "end", "cigar", "bases", "qualities"),
        )
    ]
)
_BATCH_BYTES = 4_000_000
# pysam gives up the GIL for every read, and threads that pass it to and fro are many times slower.
_DECODING = threading.Lock()


def add_reads(
    counts: np.ndarray,
    start: int,
    reference: np.ndarray,
    fetched: Iterator[Any],
    columns: int | Mapping[str, int],
    options: Options,
    left_out: Counter[str],
) -> None:
    """Add the good bases of pysam's sorted reads. Where mates overlap, they count as one.

    counts: (positions, samples, 5), from the position `start` on, which counts from 0
    reference: (positions,), its bytes
    columns: the sample of all reads, or that of each read group
    """
    held: list[bytes] = []
    size, more = 100, True
    while more:
        check_stopped()
        with _DECODING:
            lines = list(map(methodcaller("to_string"), islice(fetched, size)))
        if not (lines or held):
            return
        more, text = len(lines) == size, b"".join([*held, "\n".join([*lines, ""]).encode()])
        data, reads = np.frombuffer(text, np.uint8), np.zeros(len(held) + len(lines), _READ)
        _parse(data, reads)
        reached, samples = reads["start"][-1], _samples(reads["group"], columns)
        usable = _usable(reads, samples, start, options.min_mapping_quality, left_out)
        reads, samples = reads[usable], samples[usable]
        mates, single = _mates(reads, samples)
        waiting = single & (reads["stop"] > reached) & more  # for a mate in the next batch
        firsts = np.flatnonzero(~waiting & (mates != _SECOND))
        least = options.min_base_quality
        _add(counts, start, reference, data, reads, samples, firsts, mates, least)
        held = [text[line:end] for line, end in reads[["line", "end"]][waiting].tolist()]
        size = max(len(held), min(10 * size, 1 + _BATCH_BYTES * len(usable) // len(text)))


def _samples(groups: np.ndarray, columns: int | Mapping[str, int]) -> np.ndarray:
    if isinstance(columns, int):
        return np.full(len(groups), columns)
    by_hash = {_hash(np.frombuffer(name.encode(), np.uint8)): n for name, n in columns.items()}
    hashes, which = np.unique(groups, return_inverse=True)
    return np.array([by_hash.get(each, _UNLISTED) for each in hashes.tolist()])[which]


def _usable(
    reads: np.ndarray, samples: np.ndarray, start: int, min_quality: int, left_out: Counter[str]
) -> np.ndarray:
    """Those that begin before `start` are not counted here, since another range has them too."""
    flags = reads["flag"]
    usable: np.ndarray = (flags & _UNMAPPED == 0) & (samples != NOT_SELECTED)
    for reason, unwanted in {
        "secondary alignments": flags & _SECONDARY > 0,
        "reads that fail QC": flags & _FAILED > 0,
        "duplicate reads": flags & _DUPLICATE > 0,
        "reads not in a proper pair": flags & (_PAIRED | _PROPER) == _PAIRED,
        f"reads with a mapping quality below {min_quality}": reads["quality"] < min_quality,
        "reads of no listed read group": samples == _UNLISTED,
    }.items():
        if count := np.count_nonzero(usable & unwanted & (reads["start"] >= start)):
            left_out[reason] += int(count)
        usable &= ~unwanted
    return usable


def _mates(reads: np.ndarray, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each read, the later mate that overlaps it, `_SECOND` if it is that one, or `_ALONE`.

    And which are of a pair, but have no such mate here.
    """
    paired = reads["flag"] & (_PROPER | _MATE_UNMAPPED) == _PROPER
    rows = np.flatnonzero(paired)
    rows = rows[np.lexsort((reads["name"][rows], samples[rows]))]
    one, other = rows[:-1], rows[1:]
    meet = (reads["name"][one] == reads["name"][other]) & (samples[one] == samples[other])
    meet &= reads["start"][other] < reads["stop"][one]
    meet[1:] &= ~meet[:-1]  # a third of the same name is a supplementary alignment
    mates = np.full(len(reads), _ALONE)
    mates[one[meet]], mates[other[meet]] = other[meet], _SECOND
    return mates, paired & (mates == _ALONE)


@jit()
def _parse(text: np.ndarray, reads: np.ndarray) -> None:
    """A line for each read, as htslib writes them. One without its bases is taken as unmapped."""
    at = 0
    for row in range(len(reads)):
        read, field, ended = reads[row], 0, False
        read.line, length = at, 0
        while not ended:
            first = at
            while text[at] != _TAB and text[at] != _NEWLINE:
                at += 1
            if field == _QNAME:
                read.name = _hash(text[first:at])
            elif field == _FLAG:
                read.flag = _number(text, first)[0]
            elif field == _POS:
                read.start = read.stop = _number(text, first)[0] - 1
            elif field == _MAPQ:
                read.quality = _number(text, first)[0]
            elif field == _CIGAR:
                read.cigar = first
                while first < at:
                    steps, first = _number(text, first)
                    read.stop += steps * _IN_REFERENCE[text[first]]
                    length += steps * _IN_READ[text[first]]
                    first += 1
            elif field == _SEQ:
                read.bases = first if at - first == length else 0
            elif field == _QUAL:
                read.qualities = first if at - first == length else 0
            elif field > _QUAL and at - first >= len(_GROUP_TAG):
                tagged = True
                for offset, byte in enumerate(_GROUP_TAG):
                    tagged &= text[first + offset] == byte
                if tagged:
                    read.group = _hash(text[first + len(_GROUP_TAG) : at])
            ended, at, field = text[at] == _NEWLINE, at + 1, field + 1
        read.end = at
        if not read.bases:
            read.flag |= _UNMAPPED


@jit(inline="always")
def _number(text: np.ndarray, at: int) -> tuple[int, int]:
    value = 0
    while _ZERO <= text[at] <= _NINE:
        value, at = 10 * value + (text[at] - _ZERO), at + 1
    return value, at


@jit()
def _hash(word: np.ndarray) -> int:
    """FNV-1a, whose 64 bits tell names apart."""
    key: Any = -0x340D631B7BDDDCDB
    for byte in word:
        key = (key ^ np.int64(byte)) * 0x100000001B3
    return int(key)


@jit()
def _add(
    counts: np.ndarray,
    start: int,
    reference: np.ndarray,
    text: np.ndarray,
    reads: np.ndarray,
    samples: np.ndarray,
    firsts: np.ndarray,
    mates: np.ndarray,
    min_quality: int,
) -> None:
    """Add the reads `firsts`, each together with its mate."""
    # For the read and for its mate, at each position: the base or 0, its quality, and whether an
    # insertion follows.
    laid = np.zeros((2, len(counts), 3), np.uint8)
    for row in firsts:
        read, mate, stop = reads[row], mates[row], reads[row].stop
        _lay_out(laid[0], start, reference, text, read)
        if mate >= 0:
            _lay_out(laid[1], start, reference, text, reads[mate])
            stop = max(stop, reads[mate].stop)
        for here in range(max(0, read.start - start), min(len(counts), stop - start)):
            base, quality = laid[0, here, 0], np.int64(laid[0, here, 1])
            other, its_quality = laid[1, here, 0], np.int64(laid[1, here, 1])
            if laid[0, here, 2] or laid[1, here, 2] or base == _NOTHING or other == _NOTHING:
                counts[here, samples[row], GAPS] += 1
            laid[0, here, 0] = laid[1, here, 0] = laid[0, here, 2] = laid[1, here, 2] = 0
            if not base:
                base, quality = other, its_quality
            elif other == base:
                quality = np.minimum(quality + its_quality, _MAX_SUM)
            elif other:
                tie = quality == its_quality or base == _NOTHING or other == _NOTHING
                if not _coin(text, read.line) if tie else quality < its_quality:
                    base, quality = other, its_quality
                quality = np.int64(_DISPUTED * quality)
            if quality >= min_quality and BASE_NUMBERS[base] >= 0:
                counts[here, samples[row], BASE_NUMBERS[base]] += 1


@jit()
def _lay_out(
    laid: np.ndarray, start: int, reference: np.ndarray, text: np.ndarray, read: Any
) -> None:
    """Put the read's bases and qualities at their positions, and `_NOTHING` in its deletions."""
    place, used, at = read.start - start, 0, read.cigar
    while text[at] != _TAB:
        steps, at = _number(text, at)
        kind, at = text[at], at + 1
        inside = range(max(0, -place), min(steps, len(laid) - place))
        if kind == _DELETION:
            for step in inside:
                laid[place + step, 0] = _NOTHING
        elif kind == _INSERTION and max(0, read.start - start) < place <= len(laid):
            laid[place - 1, 2] = 1
        elif _IN_READ[kind] and _IN_REFERENCE[kind]:
            for step in inside:
                base = text[read.bases + used + step]
                laid[place + step, 0] = reference[place + step] if base == _EQUAL else base
                quality = text[read.qualities + used + step] - _LOWEST_QUALITY
                laid[place + step, 1] = quality if read.qualities else _BEST
        place += steps * _IN_REFERENCE[kind]
        used += steps * _IN_READ[kind]


@jit()
def _coin(text: np.ndarray, at: int) -> bool:
    """Whether the first mate wins a tie. As in htslib, Wang's hash of the name's hash decides."""
    key, mask = 0, 0xFFFFFFFF
    while text[at] != _TAB:
        key, at = (31 * key + text[at]) & mask, at + 1
    key = (key + ~(key << 15)) & mask
    key = 9 * (key ^ key >> 10) & mask
    key ^= key >> 6
    key = (key + ~(key << 11)) & mask
    return bool((key ^ key >> 16) & 1)
