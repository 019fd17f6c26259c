"""Compiled loops for sync files. Bases are numbered in the file's order: A, T, C, G."""

import numpy as np

from mabs_dask.compiling import jit
from mabs_dask.io.reading.blocks import MAX_COUNT

_TAB, _NEWLINE, _SPACE, _HASH, _DOT, _ZERO, _NINE, _COLON = b"\t\n #.09:"
# The count of a cell that the file marks as missing.
MISSING = -1


@jit(inline="always")
def _skip_blanks(text: np.ndarray, at: int) -> int:
    while text[at] == _TAB or text[at] == _SPACE:
        at += 1
    return at


@jit(inline="always")
def _skip_word(text: np.ndarray, at: int) -> int:
    while text[at] > _SPACE:
        at += 1
    return at


@jit(inline="always")
def _whole_number(text: np.ndarray, at: int) -> tuple[int, int]:
    """The number, or -1 if there is none or it is too long, and where it ends."""
    start, value = at, 0
    while _ZERO <= text[at] <= _NINE:
        value = 10 * value + (text[at] - _ZERO)
        at += 1
    return (value if 0 < at - start < 19 else -1), at


@jit()
def parse_lines(
    text: np.ndarray,
    contigs: np.ndarray,
    positions: np.ndarray,
    refs: np.ndarray,
    counts: np.ndarray,
) -> tuple[int, int, int]:
    """Fill the arrays from `text`, bytes that end in a newline, at which every scan stops.

    contigs: (lines, 2), the span of the contig's name; a name that repeats keeps its first span
    positions: (lines,)
    refs: (lines,), the reference's byte
    counts: (lines, samples, 4)

    Returns the number of rows, then the line and the field of the first fault, or -1 for both.
    """
    at = row = line = start = end = 0
    while at < len(text):
        at = _skip_blanks(text, at)
        if text[at] == _HASH or text[at] == _NEWLINE:
            while text[at] != _NEWLINE:
                at += 1
        else:
            stop = _skip_word(text, at)
            same = stop - at == end - start
            for offset in range(stop - at if same else 0):
                same &= text[at + offset] == text[start + offset]
            if not same:
                start, end = at, stop
            position, at = _whole_number(text, _skip_blanks(text, stop))
            if position < 0 or text[at] > _SPACE:
                return row, line, 1
            at = _skip_blanks(text, at)
            if text[at] <= _SPACE or text[at + 1] > _SPACE:
                return row, line, 2
            if row == len(positions):
                return row, line, 3
            contigs[row, 0], contigs[row, 1] = start, end
            positions[row], refs[row] = position, text[at]
            at += 1
            for sample in range(counts.shape[1]):
                at = _skip_blanks(text, at)
                missing = False
                for base in range(6):
                    if text[at] == _DOT:
                        value, at, missing = 0, at + 1, missing or base < 4
                    else:
                        # As `_whole_number`, whose call would count references to `text` for
                        # every number, and so make the whole loop four times as slow.
                        first, value = at, 0
                        while _ZERO <= text[at] <= _NINE:
                            value, at = 10 * value + (text[at] - _ZERO), at + 1
                        value = value if 0 < at - first < 19 else -1
                    ended = text[at] == _COLON if base < 5 else text[at] <= _SPACE
                    if not ended or not 0 <= value <= MAX_COUNT:
                        return row, line, 3 + sample
                    if base < 4:
                        counts[row, sample, base] = value
                    at += base < 5
                if missing:
                    counts[row, sample, :] = MISSING
            at = _skip_blanks(text, at)
            if text[at] != _NEWLINE:
                return row, line, 3 + counts.shape[1]
            row += 1
        at += 1
        line += 1
    return row, -1, -1
