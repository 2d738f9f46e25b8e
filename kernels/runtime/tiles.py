"""Products of small dense blocks, in vector registers. A loop that short spends its time on its own remainder."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

TILE = 4  # rows


def _tile_update(columns: int) -> Any:
    @intrinsic
    def subtract(typing_context: Any, F: Any, d: Any, stride: Any, row: Any, column: Any, start: Any, stop: Any) -> Any:
        """F[i, c] -= Σ F[i, j] d[j] F[c, j] over start ≤ j < stop, for the tile that begins at (row, column).

        F is stored by columns, `stride` apart.
        """

        def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            matrix, pivots = (context.make_array(signature.args[k])(context, builder, args[k]).data for k in (0, 1))
            stride, row, column, start, stop = args[2:]
            lanes, word = ir.VectorType(ir.DoubleType(), TILE), stride.type

            def entry(i: Any, j: Any) -> Any:
                return builder.gep(matrix, [builder.add(i, builder.mul(j, stride))])

            def strip(j: Any) -> Any:
                return builder.bitcast(entry(row, j), lanes.as_pointer())

            def spread(pointer: Any) -> Any:
                first = builder.insert_element(lanes(ir.Undefined), builder.load(pointer), word(0))
                return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), TILE)(None))

            own = [builder.add(column, word(t)) for t in range(columns)]
            sums = [cgutils.alloca_once_value(builder, builder.load(strip(c), align=8)) for c in own]
            with cgutils.for_range(builder, stop, start) as loop:
                j = loop.index
                scaled = builder.fmul(builder.load(strip(j), align=8), spread(builder.gep(pivots, [j])))
                for c, total in zip(own, sums, strict=True):
                    builder.store(builder.fsub(builder.load(total), builder.fmul(scaled, spread(entry(c, j)))), total)
            for c, total in zip(own, sums, strict=True):
                builder.store(builder.load(total), strip(c), align=8)
            return context.get_dummy_value()

        return types.none(F, d, *5 * [types.intp]), codegen

    return subtract


subtract_from_square, subtract_from_strip = _tile_update(TILE), _tile_update(1)
