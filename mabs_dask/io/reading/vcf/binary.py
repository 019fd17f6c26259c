"""The records of a BCF (VCF specification, section 6.3). Those of a batch advance together."""

import re
import struct
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mabs_dask.io.reading.vcf.header import Header
from mabs_dask.io.reading.vcf.lines import read_cells
from mabs_dask.io.reading.vcf.records import (
    MISSING,
    PADDING,
    Fault,
    Records,
    Wanted,
    joined,
    no_values,
    put,
)
from mabs_dask.io.reading.vcf.splitting import run_length

_LENGTHS = struct.Struct("<II")
# The contig and the position, which follow those.
_PLACE_BYTES = 8
_FIXED = np.dtype(
    [
        *[("shared", "<u4"), ("calls", "<u4"), ("contig", "<i4"), ("start", "<i4"), ("", "V8")],
        *[("infos", "<u2"), ("alleles", "<u2"), ("samples", "<u4")],
    ]
)
# The top byte of `samples` is the number of FORMAT fields.
_SAMPLE_BITS = 24
_TYPES = {1: np.dtype("i1"), 2: np.dtype("<i2"), 3: np.dtype("<i4"), 5: np.dtype("<f4")}
_CHARACTERS = 7
# The bytes of a value, by its type; -1 where there is no such type.
_SIZES = np.array([0, 1, 2, 4, -1, 4, -1, 1, *[-1] * 8])
# As a count, this says that the real one follows.
_LONG = 15
_FLOAT_END = 0x7F800002
# No record is nearly this long, so a length above it is damage, and not worth waiting for.
_MAX_RECORD = 1 << 28
# What a line of text could not hold, besides a line end; and what one of its cells could not.
_NOT_IN_TEXT = re.compile(rb"[\0\t\r]")
_DELIMITER = re.compile(rb"[:\t\n]")
_DAMAGED = "is damaged or cut off"


def batches(content: Iterable[bytes], size: int) -> Iterator[bytes]:
    """Runs of whole records, of about `size` bytes."""
    held, end = bytearray(), 0
    for data in content:
        held += data
        while end + _LENGTHS.size <= len(held):
            length = _LENGTHS.size + sum(_LENGTHS.unpack_from(held, end))
            if not _FIXED.itemsize <= length <= _MAX_RECORD:
                raise Fault(count(bytes(held[:end])), _DAMAGED)
            if end + length > len(held):
                break
            if (end := end + length) >= size:
                yield bytes(memoryview(held)[:end])
                del held[:end]
                end = 0
    if end:
        yield bytes(held[:end])
    if len(held) > end:
        raise Fault(0, _DAMAGED)


def count(batch: bytes) -> int:
    return len(_starts(batch))


def first_site(batch: bytes) -> int:
    """The length of the first records that have one position."""
    starts = _starts(batch)
    return [*starts, len(batch)][run_length(_place(batch, at) for at in starts)]


def last_site(batch: bytes) -> int:
    """Where the last records that have one position start."""
    starts = _starts(batch)
    return starts[-run_length(_place(batch, at) for at in reversed(starts))]


def _place(batch: bytes, start: int) -> bytes:
    return batch[start + _LENGTHS.size : start + _LENGTHS.size + _PLACE_BYTES]


def _starts(batch: bytes) -> list[int]:
    starts, at = [], 0
    while at < len(batch):
        starts.append(at)
        at += _LENGTHS.size + sum(_LENGTHS.unpack_from(batch, at))
    return starts


@dataclass(frozen=True)
class _Values:
    """A typed vector in each of some records."""

    rows: np.ndarray
    types: np.ndarray
    counts: np.ndarray
    starts: np.ndarray

    @property
    def whole(self) -> np.ndarray:
        return (self.types >= 1) & (self.types <= 3)


@dataclass(frozen=True)
class _Cursor:
    """A place in each record, which must not pass that record's limit."""

    data: np.ndarray
    at: np.ndarray
    limits: np.ndarray

    def values(self, rows: np.ndarray, repeats: int = 1) -> _Values:
        """Step over a vector of each of these records, or over one for each sample."""
        described = self.data[self.at[rows]]
        types, counts = described & 15, (described >> 4).astype(np.int64)
        self.at[rows] += 1
        if (long := counts == _LONG).any():
            _require(rows[long], self.data[self.at[rows[long]]] >> 4 == 1)
            counts[long] = self.integer(rows[long])
        starts = self.at[rows]
        self.at[rows] += counts * _SIZES[types] * repeats
        _require(rows, (_SIZES[types] >= 0) & (counts >= 0) & (self.at[rows] <= self.limits[rows]))
        return _Values(rows, types, counts, starts)

    def integer(self, rows: np.ndarray) -> np.ndarray:
        values = self.values(rows)
        _require(rows, (values.counts == 1) & values.whole)
        return self.element(values)

    def element(self, values: _Values, place: int | np.ndarray = 0) -> np.ndarray:
        """One of each vector's integers."""
        sizes = _SIZES[values.types].clip(1)
        unused = 64 - 8 * sizes
        words = sliding_window_view(self.data, 8)[values.starts + place * sizes].view("<i8")[:, 0]
        return np.asarray(words << unused >> unused)

    def text(self, rows: np.ndarray) -> np.ndarray:
        values = self.values(rows)
        _require(rows, values.types == _CHARACTERS)
        stops = values.starts + values.counts
        text = joined(self.data, values.starts, stops).tobytes()
        if text.count(b"\n") != len(rows) or _NOT_IN_TEXT.search(text):
            each = [self.data[a:b].tobytes() for a, b in zip(values.starts, stops, strict=True)]
            each = [word.rstrip(b"\0") for word in each]  # zeros may fill a string up
            _require(rows, np.array([not (b"\n" in w or _NOT_IN_TEXT.search(w)) for w in each]))
            text = b"\n".join([*each, b""])
        words = np.array(text.decode(errors="replace").split("\n")[:-1], object)
        words[words == ""] = "."
        return words


def _require(rows: np.ndarray, sound: np.ndarray) -> None:
    if not sound.all():
        raise Fault(int(rows[sound.argmin()]), _DAMAGED)


def parse(batch: bytes, header: Header, wanted: Wanted) -> Records:
    # The zeros let a word be read from the last byte, and a cursor be found beyond its limit.
    data = np.frombuffer(batch + bytes(16), np.uint8)
    starts = np.array(_starts(batch))
    every = np.arange(len(starts))
    fixed = sliding_window_view(data, _FIXED.itemsize)[starts].view(_FIXED)[:, 0]
    calls = starts + _LENGTHS.size + fixed["shared"]
    n_keys, n_samples = np.divmod(fixed["samples"], 1 << _SAMPLE_BITS)
    _require(every, (n_samples == len(header.samples)) | (n_keys == 0))
    numbers, which = np.unique(fixed["contig"], return_inverse=True)
    contigs = np.array([header.contigs.get(number) for number in numbers.tolist()], object)
    _require(every, contigs.astype(bool)[which] & (fixed["start"] >= -1))

    site = _Cursor(data, starts + _FIXED.itemsize, calls)
    ids = site.text(every)
    # Each takes a byte at least.
    _require(every, (fixed["alleles"] > 0) & (fixed["alleles"] <= fixed["shared"]))
    alleles = np.full((len(every), max(2, fixed["alleles"].max())), "", object)
    for place in range(fixed["alleles"].max()):
        rows = np.flatnonzero(fixed["alleles"] > place)
        alleles[rows, place] = site.text(rows)
    verdicts = site.values(every)
    _require(
        every, (verdicts.counts <= len(header.keys)) & (verdicts.whole | (verdicts.counts == 0))
    )
    for place in range(verdicts.counts.max()):
        verdict = site.element(verdicts, np.minimum(place, verdicts.counts))
        _require(every, np.isin(verdict, list(header.keys.values())) | (verdicts.counts <= place))
    passed = (verdicts.counts == 1) & (site.element(verdicts) == header.keys["PASS"])
    # INFO is seldom read, but its first key shows that all before it had the right lengths.
    _require(every, (fixed["infos"] > 0) == (site.at < calls))
    rows = np.flatnonzero(fixed["infos"])
    first_keys = replace(site, at=site.at.copy()).integer(rows)
    _require(rows, np.isin(first_keys, [header.keys[name] for name in header.infos]))

    fields: dict[str, np.ndarray] = {}
    unread = np.ones(len(every), bool)
    if header.samples:
        cursor = _Cursor(data, calls.copy(), calls + fixed["calls"])
        unread = _read_fields(cursor, n_keys, False, header, wanted, fields)
    if len(header.samples) <= 1 and unread.any():
        _read_fields(site, fixed["infos"] * unread, True, header, wanted, fields)
    labels = {"contig": contigs[which], "position": fixed["start"].astype(np.int64) + 1, "id": ids}
    return Records(labels, alleles, (verdicts.counts > 0) & ~passed, fields)


def _read_fields(
    cursor: _Cursor,
    n_keys: np.ndarray,
    info: bool,
    header: Header,
    wanted: Wanted,
    fields: dict[str, np.ndarray],
) -> np.ndarray:
    """Fill `fields` from FORMAT or from INFO, and mark the rows that have none of them."""
    samples = 1 if info else len(header.samples)
    every = np.arange(len(n_keys))
    _require(every, n_keys <= cursor.limits - cursor.at)  # before room is made for so many
    declared = [header.keys[name] for name in (header.infos if info else header.formats)]
    # For each record and each of its keys: the key, and the type, count and start of its values.
    found = np.full((4, len(n_keys), max(1, n_keys.max())), -1)
    for place in range(n_keys.max()):
        rows = np.flatnonzero(n_keys > place)
        keys, values = cursor.integer(rows), cursor.values(rows, samples)
        _require(rows, np.isin(keys, declared) & ((values.types > 0) | (values.counts == 0)))
        found[:, rows, place] = keys, values.types, values.counts, values.starts
    _require(every, (cursor.at == cursor.limits) | (n_keys == 0))
    names = {number: name for name, number in header.keys.items()}
    layouts: dict[tuple[int, ...], list[int]] = {}
    for row, layout in enumerate(map(tuple, found[0].tolist())):
        layouts.setdefault(layout, []).append(row)

    unread = np.ones(len(n_keys), bool)
    for layout, having in layouts.items():
        present = [names.get(number, "") for number in layout]
        for name in wanted(present, info):
            types, counts, starts = found[1:, having, present.index(name)]
            unread[having] = False
            for type, length in set(zip(types.tolist(), counts.tolist(), strict=True)):
                alike = (types == type) & (counts == length)
                rows = np.array(having)[alike]
                try:
                    cells = _cells(
                        cursor.data, starts[alike], type, (samples, length), name, header
                    )
                except Fault as fault:
                    raise Fault(int(rows[fault.row]), _DAMAGED) from None
                put(fields, name, len(n_keys), rows, cells)
    return unread


def _cells(
    data: np.ndarray,
    starts: np.ndarray,
    type: int,
    shape: tuple[int, int],
    name: str,
    header: Header,
) -> np.ndarray:
    """The values of records that have the same type and shape: (samples, values)."""
    if not (size := shape[0] * shape[1] * _SIZES[type]):
        return no_values(len(starts), shape[0], 1)
    raw = sliding_window_view(data, size)[starts]
    if type == _CHARACTERS:  # as a field that the VCF did not declare becomes
        texts = raw.view(f"S{shape[1]}").ravel().tolist()
        lines = b"".join(_DELIMITER.sub(b"?", text) + b"\n" for text in texts)
        return read_cells(lines, shape[0], name, header)
    stored = np.ascontiguousarray(raw.view(_TYPES[type]).reshape(-1, *shape).transpose(2, 0, 1))
    if stored.dtype.kind == "f":
        if name not in header.floats:
            raise Fault(0, _DAMAGED)
        ended = stored.view("<u4") == _FLOAT_END
        with np.errstate(invalid="ignore"):
            values = np.where(np.abs(stored) < 2**31, stored, MISSING).astype(np.int32)
    else:
        ended = stored == np.iinfo(stored.dtype).min + 1
        values = stored.astype(np.int32)
    if name == "GT":  # an allele's number plus one, above a bit for the phase
        values = (values >> 1) - 1
    np.maximum(values, MISSING, out=values)
    for place in range(1, len(ended)):  # whatever follows the end of a vector is no value
        ended[place] |= ended[place - 1]
    values[ended] = PADDING
    return values.transpose(1, 2, 0)
