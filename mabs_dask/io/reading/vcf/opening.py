"""An opened VCF or BCF, and the stretches of it that tasks can read apart from each other."""

from collections.abc import Collection, Generator, Iterable, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np

from mabs_dask.errors import InputError
from mabs_dask.io.reading import text
from mabs_dask.io.reading.blocks import sample_names
from mabs_dask.io.reading.files import File, first_bytes, is_bgzf, is_pipe, open_bytes, raw_start
from mabs_dask.io.reading.options import Options
from mabs_dask.io.reading.running import check_stopped
from mabs_dask.io.reading.source import part_bytes
from mabs_dask.io.reading.vcf import binary, lines
from mabs_dask.io.reading.vcf.bgzf import SHIFT, Content, open_content
from mabs_dask.io.reading.vcf.header import BCF_MAGIC, Header, read_header
from mabs_dask.io.reading.vcf.index import Index, find_index
from mabs_dask.io.reading.vcf.records import Fault, Records, Wanted

# Enough that NumPy's calls are long, and little enough that their arrays stay in the CPU's cache.
_BATCH_BYTES = 1 << 20
_HEADER_BATCH_BYTES = 1 << 12


@dataclass(frozen=True)
class Stretch:
    """The records between two points.

    With `cuts`, only the lines between two bytes of the file, each of which a task moves on to the
    start of a line. An end that is `inner` has a neighbour, and moves on past the records of one
    position, up to `limit`. Neighbours move the end between them alike, so all is read once.
    """

    start: int
    stop: int
    cuts: tuple[int | None, int | None] = (None, None)
    inner: tuple[bool, bool] = (False, False)
    limit: int = 0

    @property
    def size(self) -> int:
        return (self.cuts[1] or self.stop >> SHIFT) - (self.cuts[0] or self.start >> SHIFT)

    def points(self, content: Content) -> tuple[int, int]:
        start, stop = (
            end if cut is None else min(content.next_line(cut), self.stop)
            for cut, end in zip(self.cuts, (self.start, self.stop), strict=True)
        )
        return start, stop


@dataclass(frozen=True)
class Vcf:
    file: File
    header: Header
    encoding: str | None
    # All the records. None if the file can only be read from its start, as under gzip.
    body: Stretch | None

    @property
    def samples(self) -> np.ndarray:
        """LoFreq writes no sample column."""
        return sample_names(self.header.samples or [self.file.stem], self.file.name)

    def records(
        self, wanted: Wanted | Collection[str], stretch: Stretch | None = None
    ) -> Generator[Records, None, None]:
        """Batches of the stretch's records, or of all, with these fields of FORMAT."""
        choose = wanted if callable(wanted) else partial(_named, wanted)
        stretch = stretch or self.body
        if stretch is None:
            content = _from_start(self.file, self.header.binary, self.encoding)
            yield from self._parsed(_without(content, self.header.length), choose, ())
            return
        assert self.body is not None
        with open_content(self.file) as opened:
            start, stop = (
                min(self._after_site(opened, point), stretch.limit) if inner else point
                for point, inner in zip(stretch.points(opened), stretch.inner, strict=True)
            )
            earlier = opened.between(self.body.start, start)
            yield from self._parsed(opened.between(start, stop), choose, earlier)

    def index(self) -> Index | None:
        if self.body is None or is_pipe(self.file.location):
            return None
        with open_content(self.file) as content:
            if not content.packed:
                return None
            return find_index(content, self.body.start, self.header.contigs)

    def divided(
        self, spans: Sequence[tuple[int, int]] | None, index: Index | None
    ) -> Sequence[Stretch | None]:
        """The spans, or all records, in stretches of a task's size.

        Text is cut anywhere, and a BCF where its index allows.
        """
        if self.body is None:
            return [None]
        if spans is None:
            spans = [(self.body.start, self.body.stop)]
        step = part_bytes(sum((stop - start) >> SHIFT for start, stop in spans))
        known = index.starts() if index and self.header.binary else np.empty(0, np.int64)
        stretches = []
        for start, stop in spans:
            first, last = start >> SHIFT, stop >> SHIFT
            count = -(-(last - first) // step)
            cuts = [first + (last - first) * number // count for number in range(1, count)]
            if self.header.binary:
                inner = known[(known > start) & (known < stop)]
                chosen = np.unique(np.searchsorted(inner >> SHIFT, cuts))
                points = [start, *inner[chosen[chosen < len(inner)]].tolist(), stop]
                own = [Stretch(*pair) for pair in pairwise(points)]
            else:
                own = [Stretch(start, stop, pair) for pair in pairwise([None, *cuts, None])]
            stretches += [
                replace(each, inner=(each is not own[0], each is not own[-1]), limit=stop)
                for each in own
            ]
        return stretches

    def _after_site(self, content: Content, point: int) -> int:
        kind, held = binary if self.header.binary else lines, b""
        with suppress(Fault):  # the task that reads a faulty record names it
            for batch in kind.batches(content.between(point, content.end), _HEADER_BATCH_BYTES):
                if kind.first_site(held := held + batch) < len(held):
                    break
        return content.after(point, kind.first_site(held))

    def _batches(self, content: Iterable[bytes]) -> Iterator[bytes]:
        """Each has all records of its positions."""
        kind, held = binary if self.header.binary else lines, b""
        try:
            for batch in kind.batches(content, _BATCH_BYTES):
                cut = kind.last_site(held) if held else 0
                if cut:
                    yield held[:cut]
                held = held[cut:] + batch
        except (Fault, InputError):  # an earlier record may have a fault of its own
            yield from filter(None, [held])
            raise
        yield from filter(None, [held])

    def _parsed(
        self, content: Iterable[bytes], wanted: Wanted, earlier: Iterable[bytes]
    ) -> Iterator[Records]:
        """`earlier` is the records before `content`. They are read only to number a faulty one."""
        kind = binary if self.header.binary else lines
        done = 0
        try:
            for batch in self._batches(content):
                check_stopped()
                if records := kind.parse(batch, self.header, wanted):
                    yield records
                done += len(records) if records and self.header.binary else kind.count(batch)
        except Fault as fault:
            raise self._error(fault, done + self._count(earlier)) from None

    def _count(self, content: Iterable[bytes]) -> int:
        kind = binary if self.header.binary else lines
        done = 0
        try:
            for batch in kind.batches(content, _BATCH_BYTES):
                check_stopped()
                done += kind.count(batch)
        except Fault as fault:
            raise self._error(fault, done) from None
        return done

    def _error(self, fault: Fault, before: int) -> InputError:
        number = before + fault.row + 1
        if self.header.binary:
            return self.file.error(f"record {number:,} {fault.cause}")
        return self.file.error(fault.cause, self.header.lines + number)


def open_vcf(file: File, options: Options) -> Vcf:
    start, raw = first_bytes(file, 256), raw_start(file)
    is_binary = start.startswith(BCF_MAGIC)
    as_written = start.startswith(b"##fileformat=VCF") and b"\r" not in start
    as_written = as_written and not options.encoding
    if is_bgzf(raw) if is_binary else as_written and (is_bgzf(raw) or start.startswith(raw)):
        with open_content(file) as content:
            header = _header(file, content.between(0, content.end), is_binary)
            body = Stretch(content.after(0, header.length), content.end)
        return Vcf(file, header, None, body)
    encoding = options.encoding or text.marked_encoding(start)
    with closing(_from_start(file, is_binary, encoding)) as stream:
        return Vcf(file, _header(file, stream, is_binary), encoding, None)


def _header(file: File, content: Iterator[bytes], is_binary: bool) -> Header:
    try:
        runs = content if is_binary else lines.batches(content, _HEADER_BATCH_BYTES)
        return read_header(file, runs, is_binary)
    except Fault as fault:
        raise file.error(f"the VCF header is damaged: {fault.cause}") from None


def _from_start(file: File, is_binary: bool, encoding: str | None) -> Generator[bytes, None, None]:
    """The content, whatever its compression. Text comes as UTF-8, with Unix line ends."""
    if is_binary:
        with open_bytes(file) as stream:
            yield from iter(partial(stream.read, _BATCH_BYTES), b"")
    else:
        # Latin-1 in and out passes every byte through.
        for _, run in text.chunks(file, encoding or "latin-1"):
            yield run.encode("utf-8" if encoding else "latin-1")


def _without(content: Iterable[bytes], first: int) -> Iterator[bytes]:
    for data in content:
        yield data[first:]
        first = max(0, first - len(data))


def _named(names: Collection[str], present: Collection[str], info: bool) -> list[str]:
    return [] if info else [name for name in names if name in present]
