"""Tabix and CSI indexes, as the htslib project specifies them, and whether one fits its file."""

import gzip
import os
import struct
import zlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from mabs_dask.errors import InputError
from mabs_dask.io.reading.files import File, open_raw, reaching
from mabs_dask.io.reading.notes import warn
from mabs_dask.io.reading.options import Region
from mabs_dask.io.reading.sites import plain_contig
from mabs_dask.io.reading.vcf.bgzf import SHIFT, Content

# Tabix has the bins of a CSI index with this shift and depth.
_TABIX_SHAPE = 14, 5
# The settings that come before the length of the contigs' names.
_TABIX_SETTINGS = 24
_POSITION_BITS = 62
# Reading through a gap this short costs less than a new start.
_NEAR_BYTES = 1 << 16
# Of the contigs that the header does not declare, so many are looked up: each may take a request.
_NAMES_CHECKED = 4
# A record has its position within this many bytes after its contig's name.
_SITE_BYTES = 32


@dataclass(frozen=True)
class Track:
    """The bins of one contig. Each array has a number for each bin."""

    low: np.ndarray  # no record of the bin has a lower position
    high: np.ndarray  # nor a higher one
    start: np.ndarray  # the point at which its first record starts
    stop: np.ndarray  # and at which its last one ends
    records: int | None  # some programs do not count them

    def span(self, region: Region) -> tuple[int, int]:
        """Points between which lie all records whose position is in the region.

        Records are sorted, so all is too early up to the end of a bin that lies before the region,
        and too late from the start of one after it.
        """
        start = self.stop[self.high < region.start].max(initial=self.start.min())
        stop = self.start[self.low > max(region.end, 1)].min(initial=self.stop.max())
        return int(start), int(stop)


@dataclass(frozen=True)
class Index:
    tracks: dict[str, Track]
    binary: bool  # whether it is that of a BCF

    @property
    def records(self) -> int | None:
        counts = [track.records for track in self.tracks.values()]
        return None if None in counts else sum(filter(None, counts))

    def starts(self) -> np.ndarray:
        """Points at which a record starts, in order."""
        return np.unique(np.concatenate([track.start for track in self.tracks.values()]))

    def spans(self, regions: Sequence[Region]) -> list[tuple[int, int]]:
        """The stretches of the file that hold the regions, in order and apart."""
        by_name: dict[str, list[Track]] = {}
        for contig, track in self.tracks.items():
            by_name.setdefault(plain_contig(contig), []).append(track)
        return _merged(t.span(r) for r in regions for t in by_name.get(plain_contig(r.contig), ()))

    def ends(self) -> list[tuple[int, int]]:
        """Short stretches that hold the first and the last record of each contig."""
        points = (np.union1d(t.start, t.stop).tolist() for t in self.tracks.values())
        return _merged(end for p in points for end in ((p[0], p[:2][-1]), (p[-2:][0], p[-1])))


def _merged(found: Iterable[tuple[int, int]]) -> list[tuple[int, int]]:
    spans: list[tuple[int, int]] = []
    for start, stop in sorted(span for span in found if span[0] < span[1]):
        if spans and (start - spans[-1][1]) >> SHIFT <= _NEAR_BYTES:
            spans[-1] = spans[-1][0], max(stop, spans[-1][1])
        else:
            spans.append((start, stop))
    return spans


def find_index(content: Content, first_record: int, contigs: dict[int, str]) -> Index | None:
    """The file's index, if it has one that fits it. `contigs` are those of the header."""
    problems = []
    for beside in _candidates(content.file):
        try:
            with reaching(beside), open_raw(beside) as stream:
                packed = stream.read()
        except InputError:
            continue
        try:
            index = _parse(gzip.decompress(packed), contigs)
        except (OSError, EOFError, zlib.error, struct.error, ValueError, LookupError):
            problems.append((beside.name, "is damaged"))
            continue
        if not (_covers(index, content, first_record) and _leads_right(index, content, contigs)):
            problems.append((beside.name, "was made for another version of the file"))
        elif _is_older(beside, content.file):
            problems.append((beside.name, "is older than the file"))
        else:
            return index if index.tracks else None
    if problems:
        name, problem = problems[0]
        warn("{} " + problem + ", so it is not used; make it again with bcftools index -f", name)
    return None


def _candidates(file: File) -> list[File]:
    """Beside the name that was given, and beside the file that a link leads to."""
    if file.is_url:
        path, mark, query = file.location.partition("?")
        stems = {path: file.name}
    else:
        mark = query = ""
        real = os.path.realpath(file.location)
        stems = {real: real} | {file.location: file.name}
    return [
        File(f"{stem}{suffix}{mark}{query}", f"{name}{suffix}", file.storage_options)
        for stem, name in reversed(stems.items())
        for suffix in (".csi", ".tbi")
    ]


def _covers(index: Index, content: Content, first_record: int) -> bool:
    """Whether it starts and ends where the records do, which almost any edit would change."""
    tracks = index.tracks.values()
    start = min((int(track.start.min()) for track in tracks), default=first_record)
    stop = max((int(track.stop.max()) for track in tracks), default=first_record)
    try:
        ends = content.after(start), content.after(stop)
    except InputError:
        return False
    return 0 <= start <= stop <= content.end and ends == (first_record, content.end)


def _leads_right(index: Index, content: Content, contigs: dict[int, str]) -> bool:
    """Whether the last bin of some contigs starts with a record that belongs in it."""
    undeclared = sorted(index.tracks.keys() - contigs.values())[:_NAMES_CHECKED]
    for name in undeclared or list(index.tracks)[:1]:
        track, start = index.tracks[name], b""
        last = track.low.argmax()
        try:
            for data in content.between(int(track.start[last]), int(track.stop[last])):
                if len(start := start + data) > len(name.encode()) + _SITE_BYTES:
                    break
            if index.binary:
                number, before = struct.unpack_from("<8x2i", start)
                contig, position = contigs[number], before + 1
            else:
                contig, digits, _ = start.decode(errors="replace").split("\t", 2)
                position = int(digits)
        except (struct.error, ValueError, LookupError):  # an InputError is a ValueError
            return False
        if contig != name or not track.low[last] <= max(position, 1) <= track.high[last]:
            return False
    return True


def _is_older(index: File, file: File) -> bool:
    """In whole seconds, as htslib compares them. The times at a URL tell only of uploads."""
    if file.is_url:
        return False
    return int(os.path.getmtime(index.location)) < int(os.path.getmtime(file.location))


def _parse(data: bytes, contigs: dict[int, str]) -> Index:
    tabix, extra = data.startswith(b"TBI\1"), 0
    if tabix:
        (shift, depth), (count,) = _TABIX_SHAPE, struct.unpack_from("<I", data, 4)
        contigs, at = _names(data, 8)
    elif data.startswith(b"CSI\1"):
        shift, depth, extra = struct.unpack_from("<3I", data, 4)
        if extra:  # tabix's settings, which a BCF's index lacks
            contigs, _ = _names(data, 16)
        (count,), at = struct.unpack_from("<I", data, 16 + extra), 20 + extra
    else:
        raise ValueError("no index")
    if shift + 3 * depth > _POSITION_BITS:
        raise ValueError("no index")

    # The number of each level's first bin. After the last level comes a bin that holds counts.
    levels = (8 ** np.arange(depth + 2) - 1) // 7
    n_bins, head = int(levels[-1]), struct.Struct("<II" if tabix else "<I8xI")
    tracks = {}
    every: list[int] = []  # the start and the stop of each chunk
    for number in range(count):
        bins, records = [], None
        (listed,), at = struct.unpack_from("<I", data, at), at + 4
        for _ in range(listed):
            name, chunks = head.unpack_from(data, at)
            points = struct.unpack_from(f"<{2 * chunks}q", data, at + head.size)
            at += head.size + 16 * chunks
            if name >= n_bins:
                records = points[2] + points[3]
            elif chunks:
                bins.append((name, min(points), max(points)))
                every += points
        if tabix:  # its linear index, which the bins make unnecessary
            at += 4 + 8 * struct.unpack_from("<I", data, at)[0]
        if bins:
            names, start, stop = np.array(bins, np.int64).T
            level = np.searchsorted(levels, names, "right") - 1
            width = 1 << (shift + 3 * (depth - level))
            before = (names - levels[level]) * width
            tracks[contigs[number]] = Track(before + 1, before + width, start, stop, records)
    # At most the number of records without a position follows.
    whole = len(data) - at in (0, 8) and _without_gaps(np.reshape(every, (-1, 2)))
    spans = sorted((track.start.min(), track.stop.max()) for track in tracks.values())
    apart = all(earlier[1] <= later[0] for earlier, later in pairwise(spans))
    if not (whole and apart and all(map(_in_order, tracks.values()))):
        raise ValueError("no index")
    return Index(tracks, binary=not (tabix or extra))


def _without_gaps(chunks: np.ndarray) -> bool:
    """Each record is in a chunk. One may stop at a block's end, and the next start after it."""
    starts, stops = chunks[chunks[:, 0].argsort()].astype(np.int64).T
    starts, reached = starts[1:], np.maximum.accumulate(stops)[:-1]
    next_block = (starts % (1 << SHIFT) == 0) & ((starts - reached) >> SHIFT <= 1 << SHIFT)
    return bool((chunks[:, 0] < chunks[:, 1]).all() and ((starts <= reached) | next_block).all())


def _in_order(track: Track) -> bool:
    """Whether a bin that lies before another on the contig does so in the file, as `span` needs."""
    order = track.high.argsort()
    reached = np.append(0, np.maximum.accumulate(track.stop[order]))
    return bool((reached[np.searchsorted(track.high[order], track.low)] <= track.start).all())


def _names(data: bytes, at: int) -> tuple[dict[int, str], int]:
    (length,), at = struct.unpack_from("<I", data, at + _TABIX_SETTINGS), at + _TABIX_SETTINGS + 4
    names = data[at : at + length].decode(errors="replace").split("\0")[:-1]
    return dict(enumerate(names)), at + length
