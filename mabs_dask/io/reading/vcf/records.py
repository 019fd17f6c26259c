"""A batch of records as arrays, whether it came from text or from a BCF."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

import numpy as np

# In a field of counts: a dot, and what lies beyond the end of a cell's values.
MISSING, PADDING = -1, -2
# Given the keys that a record has, and whether they are of INFO, those to read. INFO is asked
# about only where there is at most one sample, and FORMAT has nothing to read.
Wanted = Callable[[Collection[str], bool], Sequence[str]]


@dataclass(frozen=True)
class Records:
    labels: dict[str, np.ndarray]  # contig, position and id
    alleles: np.ndarray  # (rows, at least 2), REF first, and filled up with ""
    filtered: np.ndarray  # (rows,), those that fail FILTER
    # (rows, samples, values), as `callers` takes them. Only those that some record has.
    fields: dict[str, np.ndarray]

    def __len__(self) -> int:
        return len(self.alleles)


class Fault(Exception):
    """Something is wrong with a batch's line or record number `row`, counted from 0."""

    def __init__(self, row: int, cause: str) -> None:
        super().__init__(row, cause)
        self.row, self.cause = row, cause


def no_values(rows: int, samples: int, width: int) -> np.ndarray:
    """An empty field. The values are its slowest axis in memory: NumPy is slow on short rows."""
    return np.full((width, rows, samples), PADDING, np.int32).transpose(1, 2, 0)


def put(
    fields: dict[str, np.ndarray], name: str, n_rows: int, rows: np.ndarray, values: np.ndarray
) -> None:
    """Give some of the batch's rows their values of a field."""
    old = fields.get(name)
    if old is None and len(rows) == n_rows:
        fields[name] = values
        return
    if old is None or old.shape[2] < values.shape[2]:
        fields[name] = no_values(n_rows, *values.shape[1:])
        if old is not None:
            fields[name][:, :, : old.shape[2]] = old
    fields[name][rows, :, : values.shape[2]] = values


def joined(data: np.ndarray, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    """These stretches of the bytes, each followed by a line end. A byte must follow each."""
    lengths = stops - starts + 1
    ends = lengths.cumsum()
    picked = data.take(np.repeat(starts - (ends - lengths), lengths) + np.arange(lengths.sum()))
    picked[ends - 1] = ord("\n")
    return picked


def strings(data: np.ndarray, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    words = joined(data, starts, stops).tobytes().decode(errors="replace").split("\n")
    return np.array(words[:-1], object)
