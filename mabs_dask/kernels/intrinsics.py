"""The two machine-level operations that Numba cannot express. Both are plain LLVM, for any CPU."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

SIDE = 8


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


reinterpret: Any = intrinsic(_reinterpret)
turn_square: Any = intrinsic(_turn_square)
