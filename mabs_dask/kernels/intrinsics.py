"""The machine-level operations that Numba cannot express. All are plain LLVM, for any CPU."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

SIDE = 8
# A patch of sums that fills the vector registers of an ordinary CPU and keeps its multipliers busy.
PATCH_ROWS, PATCH_COLUMNS = 4, 16


def _reinterpret(_: Any, value: Any) -> Any:
    """The same 32 bits, as an integer if they were a float and the other way round."""
    other = types.int32 if value == types.float32 else types.float32

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(other))

    return other(value), generate


def _turn_square(_: Any, source: Any, row: Any, column: Any, target: Any, place: Any) -> Any:
    """target[column:, place:] gets the transpose of the 8 × 8 float32 at source[row:, column:].

    Three rounds of interleaving vectors do it in 24 shuffles, where a loop makes 64 moves.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = ir.VectorType(ir.FloatType(), SIDE)

        def line(which: int, first: Any, offset: int, second: Any) -> Any:
            kind = signature.args[which]
            array = context.make_array(kind)(context, builder, arguments[which])
            index = [builder.add(first, first.type(offset)), second]
            pointer = cgutils.get_item_pointer(context, builder, kind, array, index)
            return builder.bitcast(pointer, vector.as_pointer())

        _, i, j, _, p = arguments
        half = SIDE // 2
        low = [index for k in range(half) for index in (k, k + SIDE)]
        masks = [
            ir.Constant(ir.VectorType(ir.IntType(32), SIDE), [index + shift for index in low])
            for shift in (0, half)
        ]
        lines = [builder.load(line(0, i, k, j), align=4) for k in range(SIDE)]
        for _ in range(3):
            lines = [
                builder.shuffle_vector(lines[k], lines[k + half], mask)
                for k in range(half)
                for mask in masks
            ]
        for k, value in enumerate(lines):
            builder.store(value, line(3, j, k, p), align=4)

    if all(x.dtype == types.float32 and x.layout == "C" for x in (source, target)):
        return types.none(source, types.intp, types.intp, target, types.intp), generate
    return None


def _add_patch(_: Any, left: Any, right: Any, out: Any, row: Any, column: Any) -> Any:
    """Add to the 4 × 16 float32 at out[row:, column:] their part of left @ right.

    The sums stay in registers. On narrow matrices a BLAS spends as long again on packing.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = ir.VectorType(ir.FloatType(), PATCH_COLUMNS)
        arrays = [
            context.make_array(kind)(context, builder, value)
            for kind, value in zip(signature.args[:3], arguments, strict=False)
        ]

        def entry(which: int, *index: Any) -> Any:
            kind = signature.args[which]
            return cgutils.get_item_pointer(context, builder, kind, arrays[which], index)

        def line(which: int, first: Any) -> Any:
            return builder.bitcast(entry(which, first, arguments[4]), vector.as_pointer())

        rows = [builder.add(arguments[3], arguments[3].type(i)) for i in range(PATCH_ROWS)]
        sums = [cgutils.alloca_once_value(builder, builder.load(line(2, i), align=4)) for i in rows]
        firsts = ir.Constant(ir.VectorType(ir.IntType(32), PATCH_COLUMNS), None)
        with cgutils.for_range(builder, builder.extract_value(arrays[1].shape, 0)) as loop:
            values = builder.load(line(1, loop.index), align=4)
            for i, total in zip(rows, sums, strict=True):
                factor = builder.load(entry(0, i, loop.index))
                factor = builder.insert_element(vector(None), factor, ir.IntType(32)(0))
                product = builder.fmul(builder.shuffle_vector(factor, factor, firsts), values)
                builder.store(builder.fadd(builder.load(total), product), total)
        for i, total in zip(rows, sums, strict=True):
            builder.store(builder.load(total), line(2, i), align=4)

    if (
        all(x.dtype == types.float32 for x in (left, right, out))
        and right.layout == out.layout == "C"
    ):
        return types.none(left, right, out, types.intp, types.intp), generate
    return None


reinterpret: Any = intrinsic(_reinterpret)
turn_square: Any = intrinsic(_turn_square)
add_patch: Any = intrinsic(_add_patch)
