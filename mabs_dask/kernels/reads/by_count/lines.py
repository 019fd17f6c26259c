"""Summing lines of a table in registers, which Numba cannot express. Plain LLVM, for any CPU."""

from functools import partial
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

# The float32 in a line of the cache, and in half of one.
WIDE, NARROW = 16, 8


def _generate(lanes: int, context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    table, starts, out = (
        context.make_array(signature.args[x])(context, builder, arguments[x]) for x in range(3)
    )
    parts = (0, 1) if lanes == WIDE else (2,)
    vector, row = ir.VectorType(ir.FloatType(), lanes), arguments[3]
    _, height, samples = cgutils.unpack_tuple(builder, starts.shape)
    part_size = builder.mul(height, samples)
    width = cgutils.unpack_tuple(builder, out.shape)[1]
    total = cgutils.alloca_once(builder, vector)

    def at(array: Any, place: Any) -> Any:
        return builder.bitcast(builder.gep(array.data, [place]), vector.as_pointer())

    with cgutils.for_range_slice(builder, row.type(0), width, row.type(lanes)) as (column, _):
        builder.store(vector(None), total)
        with cgutils.for_range(builder, samples) as loop:
            cell = builder.add(builder.mul(row, samples), loop.index)
            places = [builder.add(cell, builder.mul(part_size, row.type(x))) for x in parts]
            lines = []
            for place in places:
                start = builder.zext(builder.load(builder.gep(starts.data, [place])), row.type)
                lines.append(builder.load(at(table, builder.add(start, column)), align=4))
            line = builder.fadd(*lines) if lanes == WIDE else lines[0]
            builder.store(builder.fadd(builder.load(total), line), total)
        target = at(out, builder.add(builder.mul(row, width), column))
        builder.store(builder.load(total), target, align=4)


def _typed(lanes: int, table: Any, starts: Any, out: Any) -> Any:
    kinds = (table.dtype, starts.dtype, out.dtype, table.layout, starts.layout, out.layout)
    if kinds == (types.float32, types.uint32, types.float32, "C", "C", "C"):
        return types.none(table, starts, out, types.intp), partial(_generate, lanes)
    return None


def _sum_wide(_: Any, table: Any, starts: Any, out: Any, row: Any) -> Any:
    """out[row] gets the sum of the lines that begin at `starts[:2, row]` of the flat table.
    `starts` is (3, rows, M), and the width of `out` is a multiple of `WIDE`."""
    return _typed(WIDE, table, starts, out)


def _sum_narrow(_: Any, table: Any, starts: Any, out: Any, row: Any) -> Any:
    """The same for `starts[2, row]` alone, and a multiple of `NARROW`."""
    return _typed(NARROW, table, starts, out)


sum_wide: Any = intrinsic(_sum_wide)
sum_narrow: Any = intrinsic(_sum_narrow)
