"""PoPoolation's sync and gSync: `contig position ref`, then `A:T:C:G:N:del` for each sample."""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from functools import partial

import numpy as np

from mabs_dask.errors import InputError
from mabs_dask.io.reading import text
from mabs_dask.io.reading.alleles import BASE_NUMBERS
from mabs_dask.io.reading.blocks import BASES, Block, sample_names
from mabs_dask.io.reading.files import File
from mabs_dask.io.reading.formats.sync_kernels import parse_lines
from mabs_dask.io.reading.options import Options
from mabs_dask.io.reading.source import Source, whole_file
from mabs_dask.io.reading.text import label

# Six one-digit counts, five colons and a separator.
_SHORTEST_CELL = 12


def read_sync(file: File, options: Options) -> Source:
    names, first_line = _read_header(file, options)
    parts = whole_file(file, partial(_base_counts, file, len(names), first_line, options))
    return Source("sync", sample_names(names, file.name), parts, alleles=len(BASES))


def _read_header(file: File, options: Options) -> tuple[list[str], int]:
    """The sample names, and the line at which the sites start."""
    names: list[str] = []
    with closing(text.lines(file, options.encoding)) as lines:
        for number, line in enumerate(lines, 1):
            fields = line.split()
            if not fields:
                continue
            if fields[0].startswith("#") or (
                len(fields) > 3 and fields[1].isalpha() and not re.search(r"\d:\d", line)
            ):
                words = line.strip().lstrip("# ").split("\t" if "\t" in line else None)
                if len(words) > 3 and words[1].lower().startswith("pos"):
                    names = [label(name) for name in words[3:]]
                continue
            count = len(fields) - 3
            if count < 1:
                raise file.error("expected a contig, a position, a base and A:T:C:G:N:del", number)
            numbered = [f"{file.stem}.{i + 1}" for i in range(count)]
            return names or (numbered if count > 1 else [file.stem]), number
    raise file.error("it has no sites")


def _base_counts(
    file: File, n_samples: int, first_line: int, options: Options, _: Counter[str]
) -> Iterator[Block]:
    """Blocks whose `y` has four columns for each sample: its counts of A, T, C and G."""
    for number, chunk in text.chunks(file, options.encoding):
        if number < first_line:
            chunk = "".join(chunk.split("\n", first_line - number)[first_line - number :])
            number = first_line
        data = chunk.encode() if chunk.endswith("\n") else f"{chunk}\n".encode()
        room = len(data) // (_SHORTEST_CELL * n_samples) + 1
        spans, positions = np.empty((room, 2), np.int64), np.empty(room, np.int64)
        refs, counts = np.empty(room, np.uint8), np.empty((room, n_samples, 4), np.int32)
        rows, line, field = parse_lines(
            np.frombuffer(data, np.uint8), spans, positions, refs, counts
        )
        if line >= 0:
            raise _fault(file, number + line, chunk.split("\n")[line], field, n_samples)
        if rows:
            firsts, runs = np.unique(spans[:rows, 0], return_index=True, return_counts=True)[1:]
            names = np.array([data[start:end].decode() for start, end in spans[firsts]], object)
            labels = {
                "contig": names.repeat(runs),
                "position": positions[:rows],
                "ref_number": BASE_NUMBERS[refs[:rows]],
            }
            yield Block(counts[:rows].reshape(rows, -1), labels=labels)


def _fault(file: File, number: int, line: str, field: int, n_samples: int) -> InputError:
    fields = line.split()
    if len(fields) != n_samples + 3:
        cause = f"{len(fields)} fields where {n_samples} samples need {n_samples + 3}"
        return file.error(f"{cause}; the file is ragged or cut off", number)
    field = min(field, len(fields) - 1)
    expected = {1: "a position", 2: "one reference base"}.get(field, "six counts, A:T:C:G:N:del")
    return file.error(f"field {field + 1} is {fields[field][:40]!r}, not {expected}", number)
