"""Loops along a tile's rows, and float32 `exp` and `log` that vectorise inside such loops.

The kernels turn a tile on its side, to (columns, rows), so that every inner loop runs over
hundreds of rows however few samples or components there are.
"""

from typing import Any

import numpy as np
from numba.extending import register_jitable

from mabs_dask.kernels.intrinsics import SIDE, reinterpret, turn_square
from mabs_dask.model.compiled import compiled

f32 = np.float32

TILE = 256
# A pitch that is no power of two keeps a tile's lines out of each other's cache sets.
PITCH = TILE + 16

_LN2, _LOG2E = f32(np.log(2)), f32(1 / np.log(2))
_LEAST_POWER = f32(-25)  # e to this is lost in any sum with 1
# The layout of a float32, and the bits of √½.
_MANTISSA_BITS, _EXPONENT_BIAS, _ROOT_HALF = 23, 127, 0x3F3504F3


@register_jitable(fastmath={"contract"}, forceinline=True)
def exp(x: Any) -> Any:
    """e^x for x ≤ 0, to 3e-6 of itself; exactly 1 at 0 and exactly 0 below −25."""
    power = (x if x > _LEAST_POWER else _LEAST_POWER) * _LOG2E
    whole = np.floor(power + f32(0.5))
    t = (power - whole) * _LN2
    series = f32(1 / 6) + t * (f32(1 / 24) + t * f32(1 / 120))
    series = f32(1) + t * (f32(1) + t * (f32(1 / 2) + t * series))
    scale = reinterpret(np.int32((np.int32(whole) + _EXPONENT_BIAS) << _MANTISSA_BITS))
    return series * scale if x > _LEAST_POWER else f32(0)


@register_jitable(fastmath={"contract"}, forceinline=True, error_model="numpy")
def _split(x: Any) -> Any:
    """The power of two that brings x between √½ and √2, and what x then is."""
    bits = reinterpret(x)
    exponent = np.int32(np.int32(bits - _ROOT_HALF) >> _MANTISSA_BITS)
    return exponent, reinterpret(np.int32(bits - (exponent << _MANTISSA_BITS)))


@register_jitable(fastmath={"contract"}, forceinline=True)
def _twice_artanh(s: Any) -> Any:
    z = s * s
    return s * (f32(2) + z * (f32(2 / 3) + z * (f32(2 / 5) + z * f32(2 / 7))))


@register_jitable(fastmath={"contract"}, forceinline=True, error_model="numpy")
def log(x: Any) -> Any:
    """ln x for a normal x > 0, to about 1e-7, from the series of artanh; exactly 0 at 1."""
    exponent, mantissa = _split(x)
    return _twice_artanh((mantissa - f32(1)) / (mantissa + f32(1))) + f32(exponent) * _LN2


@register_jitable(fastmath={"contract"}, forceinline=True, error_model="numpy")
def log_ratio(above: Any, below: Any, difference: Any) -> Any:
    """ln(above/below), to 1e-7 of itself however near they are, given above − below."""
    exponent, mantissa = _split(above / below)
    near = exponent == 0
    top = difference if near else mantissa - f32(1)
    bottom = above + below if near else mantissa + f32(1)
    return _twice_artanh(top / bottom) + f32(exponent) * _LN2


@compiled
def multiply(matrix: np.ndarray, tile: np.ndarray, out: np.ndarray, rows: int) -> None:
    """out += matrix @ tile, over the first `rows` entries of each line."""
    lines = matrix.shape[1]
    for a in range(len(matrix)):
        for quad in range(lines // 4):  # four at a time, to store a quarter as often
            j = 4 * quad
            c0, c1, c2, c3 = matrix[a, j], matrix[a, j + 1], matrix[a, j + 2], matrix[a, j + 3]
            x0, x1, x2, x3 = tile[j], tile[j + 1], tile[j + 2], tile[j + 3]
            for i in range(rows):
                out[a, i] += c0 * x0[i] + c1 * x1[i] + c2 * x2[i] + c3 * x3[i]
        for j in range(lines - lines % 4, lines):
            c0, x0 = matrix[a, j], tile[j]
            for i in range(rows):
                out[a, i] += c0 * x0[i]


@compiled
def correlate(left: np.ndarray, right: np.ndarray, out: np.ndarray, rows: int) -> None:
    """out += left @ right.T: float32 within the tile, float64 between tiles."""
    lines = len(right)
    for quad in range(lines // 4):
        j = 4 * quad
        x0, x1, x2, x3 = right[j], right[j + 1], right[j + 2], right[j + 3]
        for a in range(len(left)):
            s0 = s1 = s2 = s3 = f32(0)
            for i in range(rows):
                value = left[a, i]
                s0 += value * x0[i]
                s1 += value * x1[i]
                s2 += value * x2[i]
                s3 += value * x3[i]
            out[a, j] += s0
            out[a, j + 1] += s1
            out[a, j + 2] += s2
            out[a, j + 3] += s3
    for j in range(lines - lines % 4, lines):
        for a in range(len(left)):
            s0, x0 = f32(0), right[j]
            for i in range(rows):
                s0 += left[a, i] * x0[i]
            out[a, j] += s0


@compiled
def pairwise(lines: np.ndarray, out: np.ndarray, rows: int) -> None:
    """The products of all pairs of lines, as a lower triangle packed by row."""
    for a in range(len(lines)):
        for b in range(a + 1):
            line = out[a * (a + 1) // 2 + b]
            for i in range(rows):
                line[i] = lines[a, i] * lines[b, i]


@compiled
def clear(tile: np.ndarray, rows: int) -> None:
    for a in range(len(tile)):
        for i in range(rows):
            tile[a, i] = 0


@compiled
def turn(block: np.ndarray, start: int, rows: int, tile: np.ndarray) -> None:
    """tile[:, :rows] = block[start : start + rows].T"""
    columns = block.shape[1]
    if min(rows, columns) < SIDE:
        for j in range(columns):
            for i in range(rows):
                tile[j, i] = block[start + i, j]
        return
    # The last square of each side overlaps the one before it.
    for first in range(0, rows, SIDE):
        i = min(first, rows - SIDE)
        for j in range(0, columns, SIDE):
            turn_square(block, start + i, min(j, columns - SIDE), tile, i)
