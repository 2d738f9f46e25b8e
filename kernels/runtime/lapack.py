"""SciPy's BLAS and LAPACK, called by symbol so that the callers can be cached.

Arguments are as in Fortran, less the final `info`. Remember that
a C-ordered array is its own transpose there.
"""

import math
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.extending import get_cython_function_address, intrinsic

from .compatibility import is_standalone
from .internals import cgutils


def _routine(library: str, name: str, has_info: bool = True) -> Any:
    symbol = f"qpnorm_fast_{name}"
    binding.add_symbol(symbol, get_cython_function_address(f"scipy.linalg.cython_{library}", name))

    def by_reference(context: Any, builder: Any, kind: Any, value: Any) -> Any:
        if isinstance(kind, types.Array):
            pointer = context.make_array(kind)(context, builder, value).data
        elif isinstance(kind, types.Integer):
            pointer = cgutils.alloca_once_value(builder, context.cast(builder, value, kind, types.int32))
        else:
            pointer = cgutils.alloca_once_value(builder, value)
        return builder.bitcast(pointer, cgutils.voidptr_t)

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        given = list(zip(signature.args[0], cgutils.unpack_tuple(builder, args[0]), strict=True))
        if library == "lapack" and has_info:
            given.append((types.int32, ir.IntType(32)(0)))
        pointers = [by_reference(context, builder, kind, value) for kind, value in given]
        prototype = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(pointers))
        builder.call(cgutils.get_or_insert_function(builder.module, prototype, symbol), pointers)
        return context.get_dummy_value()

    @intrinsic
    def call(typing_context: Any, *arguments: Any) -> Any:
        return types.none(types.StarArgTuple.from_types([types.unliteral(kind) for kind in arguments])), codegen

    return call


PLAIN, TRANSPOSED, UPPER, LEFT, FORWARD, BY_COLUMNS = map(ord, "NTULFC")
BLOCK = 64  # workspace per column that lets LAPACK use its blocked code
# Below this order our own loops are faster, and BLAS threads cannot slow a small solve. A standalone library has
# only those loops.
WORTHWHILE_ORDER = math.inf if is_standalone else 128

dgemm = _routine("blas", "dgemm")
dsyrk = _routine("blas", "dsyrk")
dtrsm = _routine("blas", "dtrsm")
dsyr2k = _routine("blas", "dsyr2k")
dlarfb = _routine("lapack", "dlarfb", has_info=False)
dlarft = _routine("lapack", "dlarft", has_info=False)
dlatrd = _routine("lapack", "dlatrd", has_info=False)
dlasyf = _routine("lapack", "dlasyf")
dgeqrf = _routine("lapack", "dgeqrf")
dorgqr = _routine("lapack", "dorgqr")
dsytrf = _routine("lapack", "dsytrf")
dsytrs = _routine("lapack", "dsytrs")
dpotrf = _routine("lapack", "dpotrf")
dpstrf = _routine("lapack", "dpstrf")
dsytrd = _routine("lapack", "dsytrd")
