"""Calls from Python that cost a fraction of a microsecond.

Numba's dispatcher finds each argument's type, and wraps each array in a new MemInfo, which takes longer than a small
solve. An entry that is called `directly` gets bare Python objects instead, and reads NumPy's header itself. Such an
array owns nothing, so it must not outlive the call.
"""

import functools
import inspect
import operator
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeAlias, cast

import numpy as np
from llvmlite import binding, ir
from numba.core import cgutils, types
from numba.extending import NativeValue, intrinsic, lower_builtin, models, register_model, unbox

from .addressing import array_at
from .errors import MalformedError


class _BorrowedType(types.Opaque):
    pass


register_model(_BorrowedType)(models.OpaqueModel)
unbox(_BorrowedType)(lambda kind, given, unboxer: NativeValue(given))


@lower_builtin(operator.is_, _BorrowedType, _BorrowedType)
def _is_same(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.icmp_unsigned("==", *args)


if TYPE_CHECKING:
    Borrowed: TypeAlias = Any
else:
    Borrowed = _BorrowedType("borrowed")

_NDARRAY = "qpnorm_fast_ndarray"
binding.add_symbol(_NDARRAY, id(np.ndarray))

# The layouts of NumPy's C API, which are the same in versions 1 and 2. Each object's head ends with its type.
_BYTE, _WORD, _INT, _POINTER = ir.IntType(8), cgutils.intp_t, cgutils.int32_t, cgutils.voidptr_t
_HEAD = [ir.ArrayType(_BYTE, object.__basicsize__ - 8), _POINTER]
_DTYPE = ir.LiteralStructType([*_HEAD, _POINTER, _BYTE, _BYTE, _BYTE])
_ARRAY = ir.LiteralStructType(
    [*_HEAD, _POINTER, _INT, _WORD.as_pointer(), _POINTER, _POINTER, _DTYPE.as_pointer(), _INT]
)
_CLASS, _DATA, _NDIM, _SHAPE, _DESCRIPTION, _FLAGS = 1, 2, 3, 4, 7, 8
_CHARACTER, _BYTE_ORDER = 4, 5
_CONTIGUOUS_AND_ALIGNED = _INT(0x101)
_SWAPPED = _BYTE(ord(">" if sys.byteorder == "little" else "<"))


def _data_if_it_fits(context: Any, builder: Any, given: Any, dtype: Any, shape: list[Any]) -> Any:
    def field(record: Any, index: int) -> Any:
        return builder.load(cgutils.gep_inbounds(builder, record, 0, index))

    def require(symbol: str, value: Any, wanted: Any) -> None:
        with cgutils.if_unlikely(builder, builder.not_(builder.icmp_unsigned(symbol, value, wanted))):
            context.call_conv.return_user_exc(builder, MalformedError)

    array, module = builder.bitcast(given, _ARRAY.as_pointer()), builder.module
    require("==", field(array, _CLASS), module.globals.get(_NDARRAY) or ir.GlobalVariable(module, _BYTE, _NDARRAY))
    require("==", field(array, _NDIM), _INT(len(shape)))
    require("==", builder.and_(field(array, _FLAGS), _CONTIGUOUS_AND_ALIGNED), _CONTIGUOUS_AND_ALIGNED)
    require("==", field(field(array, _DESCRIPTION), _CHARACTER), _BYTE(ord(np.dtype(dtype.name).char)))
    require("!=", field(field(array, _DESCRIPTION), _BYTE_ORDER), _SWAPPED)
    for axis, extent in enumerate(shape):
        require("==", builder.load(builder.gep(field(array, _SHAPE), [_WORD(axis)])), extent)
    return builder.bitcast(field(array, _DATA), context.get_data_type(dtype).as_pointer())


def _borrower(dtype: Any) -> Any:
    @intrinsic
    def borrow(typing_context: Any, given: Any, absent: Any, shape: Any) -> Any:
        """A C-ordered array of this shape, or else MalformedError. If it is the object `absent`, it has no rows."""
        kind = types.Array(dtype, len(shape), "C")

        def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            extents, is_given = cgutils.unpack_tuple(builder, args[2]), builder.icmp_unsigned("!=", *args[:2])
            data = cgutils.alloca_once_value(builder, context.get_data_type(dtype).as_pointer()(None))
            with builder.if_then(is_given):
                builder.store(_data_if_it_fits(context, builder, args[0], dtype, extents), data)
            rows = builder.select(is_given, extents[0], _WORD(0))
            return array_at(context, builder, kind, builder.load(data), [rows, *extents[1:]])

        return kind(given, absent, types.UniTuple(types.intp, len(shape))), codegen

    return borrow


borrow, borrow_indices = _borrower(types.float64), _borrower(types.int32)


@functools.cache
def directly(entry: Callable[..., Any], *records: Any) -> Callable[..., Any]:
    """An entry, compiled for its annotations and for these types of its first arguments. Nothing checks those again."""
    known = {int: types.int64, float: types.float64, bool: types.boolean, Borrowed: Borrowed}
    dispatcher = cast(Any, entry)
    parameters = list(inspect.signature(dispatcher.py_func).parameters.values())[len(records) :]
    return dispatcher.compile((*records, *(known[parameter.annotation] for parameter in parameters)))
