"""A hint to the processor, for loops whose scattered accesses keep it from fetching their streams in time."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from .internals import cgutils

DISTANCE = 768  # entries


@intrinsic
def prefetch_ahead(typing_context: Any, array: Any, position: Any) -> Any:
    """Start loading the entry that lies DISTANCE beyond a position. It may be past the end."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, args[0]).data
        address = builder.gep(data, [builder.add(args[1], args[1].type(DISTANCE))])
        flag = ir.IntType(32)
        prototype = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, flag, flag, flag])
        hint = builder.module.declare_intrinsic("llvm.prefetch", [cgutils.voidptr_t], prototype)
        for_reading, keep_near, is_data = flag(0), flag(3), flag(1)
        builder.call(hint, [builder.bitcast(address, cgutils.voidptr_t), for_reading, keep_near, is_data])
        return context.get_dummy_value()

    return types.none(array, position), codegen
