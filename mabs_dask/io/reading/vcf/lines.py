"""The records of a VCF's text."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mabs_dask.io.reading.blocks import coded
from mabs_dask.io.reading.text import MAX_LINE
from mabs_dask.io.reading.vcf.header import SITE_COLUMNS, Header
from mabs_dask.io.reading.vcf.numbers import read_lists
from mabs_dask.io.reading.vcf.records import Fault, Records, Wanted, put, strings
from mabs_dask.io.reading.vcf.splitting import MOST_RECORDS, run_length

_TAB, _NEWLINE, _COLON = b"\t\n:"
_CHROM, _POS, _ID, _REF, _ALT, _, _FILTER, _INFO, _FORMAT = range(SITE_COLUMNS + 1)
# All numbers of this length fit an int64.
_POSITION_DIGITS = 18


def batches(content: Iterable[bytes], size: int) -> Iterator[bytes]:
    """Runs of whole lines, of about `size` bytes. Only the very last line may lack its end."""
    held: list[bytes] = []
    length = 0
    for data in (run[at : at + size] for run in content for at in range(0, len(run), size)):
        if length + len(data) >= size and (end := data.rfind(b"\n") + 1):
            yield b"".join([*held, data[:end]])
            held, length, data = [], 0, data[end:]
        held.append(data)
        if (length := length + len(data)) > MAX_LINE + size:
            row = b"".join(held).count(b"\n")
            raise Fault(row, f"the line is longer than the limit of {MAX_LINE:,} characters")
    if length:
        yield b"".join(held)


def count(batch: bytes) -> int:
    return int(np.count_nonzero(np.frombuffer(batch, np.uint8) == _NEWLINE))


def first_site(batch: bytes) -> int:
    """The length of the first records that have one position."""
    rows = batch.split(b"\n", MOST_RECORDS)[:-1]
    return sum(len(row) + 1 for row in rows[: run_length(map(_place, rows))])


def last_site(batch: bytes) -> int:
    """Where the last records that have one position start."""
    ends = [len(batch)]

    def backwards() -> Iterator[list[bytes]]:
        while ends[-1]:
            ends.append(batch.rfind(b"\n", 0, ends[-1] - 1) + 1)
            yield _place(batch[ends[-1] : ends[-2]])

    return ends[run_length(backwards())]


def _place(line: bytes) -> list[bytes]:
    return line.split(b"\t", _ID)[:_ID]


def parse(batch: bytes, header: Header, wanted: Wanted) -> Records | None:
    """None if all its lines are blank."""
    if b"\r" in batch:
        batch = batch.replace(b"\r\n", b"\n")
    if (grid := _grid(batch, header.columns)) is not None:
        return _records(grid, header, wanted)
    *lines, rest = batch.split(b"\n")
    rows = [row for row, line in enumerate(lines) if line.strip()]
    sound = next((n for n, row in enumerate(rows) if _problem(lines[row], header)), len(rows))
    try:
        # The lines before a ragged one come first, so that the fault named is the first.
        grid = _grid(b"".join(lines[row] + b"\n" for row in rows[:sound]), header.columns)
        records = None if grid is None else _records(grid, header, wanted)
    except Fault as fault:
        raise Fault(rows[fault.row], fault.cause) from None
    if sound < len(rows):
        raise Fault(rows[sound], _problem(lines[rows[sound]], header))
    if rest.strip():
        raise Fault(len(lines), "the last line has no line end, so the file seems cut off")
    return records


def _problem(line: bytes, header: Header) -> str:
    if b"\0" in line or b"\r" in line:
        return "the record is damaged: it holds a zero byte or a carriage return"
    if (found := line.count(b"\t") + 1) != header.columns:
        return f"{found} fields where the header has {header.columns}"
    position = line.split(b"\t", 2)[_POS]
    if not (position.isdigit() and len(position) <= _POSITION_DIGITS):
        return f"{position[:40].decode(errors='replace')!r} is no position"
    return ""


@dataclass(frozen=True)
class _Grid:
    """Where the text has its delimiters."""

    text: np.ndarray
    marks: np.ndarray  # the places of all tabs, line ends and colons
    ends: np.ndarray  # (lines, columns): which of the marks ends each column
    positions: np.ndarray  # (lines,): POS

    def column(self, column: int) -> np.ndarray:
        stops = self.marks[self.ends[:, column]]
        if column:
            return strings(self.text, self.marks[self.ends[:, column - 1]] + 1, stops)
        return strings(self.text, np.append(0, self.marks[self.ends[:-1, -1]] + 1), stops)


def _grid(batch: bytes, columns: int) -> _Grid | None:
    """None unless every line is whole, and has these columns and a position."""
    if not batch.endswith(b"\n") or b"\0" in batch or b"\r" in batch:
        return None
    text = np.frombuffer(batch, np.uint8)
    marks = np.flatnonzero((text - np.uint8(_TAB) <= _NEWLINE - _TAB) | (text == _COLON))
    kinds = text.take(marks)
    found = np.flatnonzero(kinds != _COLON)
    if len(found) != columns * np.count_nonzero(kinds == _NEWLINE):
        return None
    ends = found.reshape(-1, columns)
    if (kinds[ends[:, -1]] != _NEWLINE).any():
        return None
    starts, stops = marks[ends[:, _CHROM]] + 1, marks[ends[:, _POS]]
    longest = int((stops - starts).max())
    if longest > _POSITION_DIGITS or (stops == starts).any():
        return None
    places = stops[:, None] - 1 - np.arange(longest)
    digits = (text[places.clip(0)] - np.uint8(ord("0"))) * (places >= starts[:, None])
    if digits.max() > 9:
        return None
    return _Grid(text, marks, ends, digits @ 10 ** np.arange(longest, dtype=np.int64))


def _records(grid: _Grid, header: Header, wanted: Wanted) -> Records:
    ids, verdicts = grid.column(_ID), grid.column(_FILTER)
    ids[ids == ""] = "."
    labels = {"contig": grid.column(_CHROM), "position": grid.positions, "id": ids}
    filtered = (verdicts != "PASS") & (verdicts != ".")
    fields: dict[str, np.ndarray] = {}
    unread = np.arange(len(ids))
    if header.samples:
        unread = _read_calls(grid, header, wanted, fields)
    if len(header.samples) <= 1 and len(unread):
        _read_info(grid, unread, header, wanted, fields)
    return Records(labels, _alleles(grid.column(_REF), grid.column(_ALT)), filtered, fields)


def _alleles(refs: np.ndarray, alts: np.ndarray) -> np.ndarray:
    several = {row: alt.split(",") for row, alt in enumerate(alts.tolist()) if "," in alt}
    alleles = np.full((len(refs), 1 + max(map(len, several.values()), default=1)), "", object)
    alleles[:, 0], alleles[:, 1] = refs, alts
    for row, names in several.items():
        alleles[row, 1 : 1 + len(names)] = names
    return alleles


def _read_calls(
    grid: _Grid, header: Header, wanted: Wanted, fields: dict[str, np.ndarray]
) -> np.ndarray:
    """Fill `fields` from the samples' columns, and return the rows that have none of them."""
    written, kinds = coded(grid.column(_FORMAT).tolist())
    layouts = [text.split(":") for text in written]
    read = [wanted(keys, False) for keys in layouts]
    before, after = grid.ends[:, _FORMAT:-1], grid.ends[:, _FORMAT + 1 :]
    lengths = after - before

    faults = []
    excess = lengths.max(axis=1) > np.array([len(keys) for keys in layouts])[kinds]
    if excess.any():
        cause = "the record is damaged: a sample has more values than FORMAT has keys"
        faults.append(Fault(int(excess.argmax()), cause))
    faults += _lost_colons(grid, header, lengths, layouts, read, kinds)
    for name in dict.fromkeys(name for names in read for name in names):
        places = [k.index(name) if name in n else -1 for k, n in zip(layouts, read, strict=True)]
        place = np.array(places)[kinds, None]
        rows = np.flatnonzero(place >= 0)
        some = rows if len(rows) < len(kinds) else slice(None)
        marks = before[some] + place[some]
        if lengths.min() > max(places):
            starts = grid.marks.take(marks) + 1
        else:  # a cell may leave out its last values, which are then read as the nothing at its end
            starts = grid.marks.take(np.minimum(marks, after[some])) + (marks < after[some])
        try:
            values = read_lists(grid.text, starts, name, name in header.floats)
        except Fault as fault:
            faults.append(Fault(int(rows[fault.row]), fault.cause))
        else:
            put(fields, name, len(kinds), rows, values)
    if faults:
        raise min(faults, key=lambda fault: fault.row)
    return np.flatnonzero(np.array([not names for names in read])[kinds])


def _lost_colons(
    grid: _Grid,
    header: Header,
    lengths: np.ndarray,
    layouts: list[list[str]],
    read: list[Sequence[str]],
    kinds: np.ndarray,
) -> Iterator[Fault]:
    """A cell may end early, but so does one that has lost a colon, and its later values have moved.

    So in short cells, the numbers that come before those to be read must be sound too.
    """
    short = lengths < np.array([len(keys) for keys in layouts])[kinds, None]
    for kind in np.unique(kinds[short.any(axis=1)]):
        own, keys = np.flatnonzero(kinds == kind), layouts[kind]
        rows, samples = np.nonzero(short[own])
        rows = own[rows]
        for place, name in enumerate(keys[: max(map(keys.index, read[kind]), default=0)]):
            having = lengths[rows, samples] > place
            rows, samples = rows[having], samples[having]
            if len(rows) and (name == "GT" or name in header.numbers):
                starts = grid.marks[grid.ends[rows, _FORMAT + samples] + place] + 1
                try:
                    read_lists(grid.text, starts[:, None], name, name in header.floats)
                except Fault as fault:
                    yield Fault(int(rows[fault.row]), fault.cause)


def _read_info(
    grid: _Grid, rows: np.ndarray, header: Header, wanted: Wanted, fields: dict[str, np.ndarray]
) -> None:
    """With at most one sample, the counts of the site are that sample's.

    Of a key that is given twice the first counts, as in FORMAT and in a BCF.
    """
    found: dict[str, dict[int, str]] = {}
    for row, text in zip(rows.tolist(), grid.column(_INFO)[rows].tolist(), strict=True):
        info = dict(item.partition("=")[::2] for item in reversed(text.split(";")))
        for name in wanted(info, True):
            found.setdefault(name, {})[row] = info[name]
    for name, cells in found.items():
        having = np.array(list(cells))
        try:
            values = read_cells("\n".join([*cells.values(), ""]).encode(), 1, name, header)
        except Fault as fault:
            raise Fault(int(having[fault.row]), fault.cause) from None
        put(fields, name, len(grid.positions), having, values)


def read_cells(lines: bytes, samples: int, name: str, header: Header) -> np.ndarray:
    """A field from a text that has a line for each cell."""
    text = np.frombuffer(lines, np.uint8)
    starts = np.append(0, np.flatnonzero(text[:-1] == _NEWLINE) + 1)
    return read_lists(text, starts.reshape(-1, samples), name, name in header.floats)
