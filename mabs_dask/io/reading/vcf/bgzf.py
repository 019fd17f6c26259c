"""Reading from any point of a bgzipped or a plain file (SAM specification, section 4.1).

A point is a virtual offset, as indexes have them: the place of a block in the file, shifted by 16
bits, plus a place in that block's content. In a plain file a block may start at any byte.
"""

import os
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import IO

from mabs_dask.io.reading.files import File, is_bgzf, open_raw, reaching

SHIFT = 16
_MAX_BLOCK = 1 << SHIFT
# A block's header up to its size. Twelve fixed bytes do not occur in compressed data by chance.
_HEADER = re.compile(rb"\x1f\x8b\x08\x04.{6}\x06\x00BC\x02\x00(..)", re.DOTALL)
_HEADER_BYTES = 18
# Reads double up to this, so that a look at one block is cheap and a long run takes few requests.
_LONGEST_READ = 1 << 22
_GZIP = 16 + zlib.MAX_WBITS


@dataclass(frozen=True)
class Content:
    """The content of an open file."""

    file: File
    stream: IO[bytes]
    size: int
    packed: bool

    @property
    def end(self) -> int:
        return self.size << SHIFT

    def between(self, start: int, stop: int) -> Iterator[bytes]:
        for point, data in self._blocks(start, stop):
            yield data[: stop - point] if point >> SHIFT == stop >> SHIFT else data

    def after(self, start: int, count: int = 0) -> int:
        """The point of the byte that comes `count` after `start`. A byte has only one such."""
        for point, data in self._blocks(start, self.end):
            if count < len(data):
                return self._moved(point, count)
            count -= len(data)
        return self.end

    def next_line(self, place: int) -> int:
        """The start of a line soon after the byte `place` of the file; the same for all who ask."""
        if self.packed:
            found = _HEADER.search(self._read(place, _MAX_BLOCK + _HEADER_BYTES))
            if found is None:
                return self.end
            place += found.start()
        for point, data in self._blocks(place << SHIFT, self.end):
            if (length := data.find(b"\n") + 1) > 0:
                return (
                    self._moved(point, length) if length < len(data) else self.after(point, length)
                )
        return self.end

    def _moved(self, point: int, count: int) -> int:
        return point + (count if self.packed else count << SHIFT)

    def _blocks(self, start: int, stop: int) -> Iterator[tuple[int, bytes]]:
        """What each block holds from `start` on, with the point at which that begins."""
        place, skip = divmod(start, _MAX_BLOCK)
        last = stop >> SHIFT
        if self.packed and stop % _MAX_BLOCK:
            last = min(self.size, last + _MAX_BLOCK)
        raw, at, length = b"", 0, _MAX_BLOCK
        while (point := (place << SHIFT) + skip) < stop:
            if len(raw) - at < _MAX_BLOCK and (ahead := place + len(raw) - at) < last:
                length = min(2 * length, _LONGEST_READ)
                raw, at = raw[at:] + self._read(ahead, min(length, last - ahead)), 0
            data, size = self._inflated(raw, at, place) if self.packed else (raw, len(raw))
            if skip > len(data) or not size:
                raise self._damaged(place, "it ends too soon")
            yield point, data[skip:]
            place, at, skip = place + size, at + size, 0

    def _inflated(self, raw: bytes, at: int, place: int) -> tuple[bytes, int]:
        if (header := _HEADER.match(raw, at)) is None:
            raise self._damaged(place, "no block starts there")
        size = int.from_bytes(header[1], "little") + 1
        try:
            data = zlib.decompress(memoryview(raw)[at : at + size], _GZIP, _MAX_BLOCK)
        except zlib.error as error:
            raise self._damaged(place, str(error)) from None
        if len(data) > _MAX_BLOCK:
            raise self._damaged(place, "the block is too long")
        return data, size

    def _damaged(self, place: int, cause: str) -> Exception:
        what = "the compressed file" if self.packed else "the file"
        return self.file.error(f"{what} is damaged (at byte {place:,}: {cause})")

    def _read(self, place: int, count: int) -> bytes:
        with reaching(self.file):
            self.stream.seek(place)
            return self.stream.read(count)


@contextmanager
def open_content(file: File) -> Iterator[Content]:
    with reaching(file):
        stream = open_raw(file, ahead=0)
    with stream:
        with reaching(file):
            packed = is_bgzf(stream.read(_HEADER_BYTES))
            size = stream.seek(0, os.SEEK_END)
        yield Content(file, stream, size, packed)
