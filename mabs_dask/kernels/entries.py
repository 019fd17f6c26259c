"""Each entry's confidence under a table: the posterior of the patterns that share its letter.

It is the row's confidence, times their odds against the row's own pattern.
"""

import numpy as np

from mabs_dask.kernels.vector import PITCH, f32
from mabs_dask.model.compiled import compiled
from mabs_dask.model.sums import Labels


def entries_of(labels: Labels) -> np.ndarray:
    """(rows, m) to be filled; empty if these labels are not to have them."""
    return labels.extras.get("entry_confidence", np.empty((0, 0), f32))


@compiled
def from_all_odds(
    odds: np.ndarray,  # (K, PITCH): of a tile's rows
    table: np.ndarray,  # (K, m)
    chosen: np.ndarray,  # (PITCH,): each row's line of the table
    confidence: np.ndarray,  # (rows,)
    entries: np.ndarray,  # (rows, m), out
) -> None:
    rows, own, agreeing = len(entries), np.empty(PITCH, f32), np.empty(PITCH, f32)
    for a in range(table.shape[1]):
        for i in range(rows):
            own[i], agreeing[i] = table[np.uint32(chosen[i]), a], 0
        for line in range(len(table)):
            letter = table[line, a]
            for i in range(rows):
                agreeing[i] += odds[line, i] if own[i] == letter else f32(0)
        for i in range(rows):
            ratio = agreeing[i] / odds[np.uint32(chosen[i]), i]
            entries[i, a] = min(confidence[i] * ratio, f32(1))


@compiled
def from_pairs(
    row: np.ndarray,  # (pairs,): each row's are side by side
    line: np.ndarray,  # (pairs,): of the table; a row may have one several times
    odds: np.ndarray,  # (pairs,)
    table: np.ndarray,  # (K, m)
    chosen: np.ndarray,  # (rows,): each row's line
    confidence: np.ndarray,  # (rows,)
    entries: np.ndarray,  # (rows, m), out
) -> None:
    m, own = table.shape[1], f32(0)
    for pair in range(len(row)):
        i = row[pair]
        if pair == 0 or row[pair - 1] != i:
            own = f32(0)
            for a in range(m):
                entries[i, a] = 0
        own += odds[pair] if line[pair] == chosen[i] else f32(0)
        for a in range(m):
            entries[i, a] += odds[pair] if table[line[pair], a] == table[chosen[i], a] else f32(0)
        if pair == len(row) - 1 or row[pair + 1] != i:
            for a in range(m):
                entries[i, a] = min(confidence[i] * (entries[i, a] / own), f32(1))
