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
from numba import types
from numba.extending import NativeValue, intrinsic, lower_builtin, models, register_model, unbox

from .addressing import array_at
from .errors import MalformedError
from .internals import cgutils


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

binding.add_symbol("qpnorm_fast_ndarray", id(np.ndarray))


def _data_if_it_fits(context: Any, builder: Any, given: Any, dtype: Any, shape: list[Any]) -> Any:
    """It reads PyArrayObject and PyArray_Descr, whose first fields are the same in NumPy 1 and 2."""
    byte, word, integer, pointer = ir.IntType(8), cgutils.intp_t, cgutils.int32_t, cgutils.voidptr_t
    head = {"counts": ir.ArrayType(byte, object.__basicsize__ - 8), "class": pointer}
    descr = head | {"scalar": pointer, "kind": byte, "character": byte, "byte_order": byte}
    array = head | {"data": pointer, "ndim": integer, "shape": word.as_pointer(), "strides": pointer}
    array |= {"base": pointer, "descr": pointer, "flags": integer}

    def read(record: Any, fields: dict[str, Any], name: str) -> Any:
        typed = builder.bitcast(record, ir.LiteralStructType(list(fields.values())).as_pointer())
        return builder.load(cgutils.gep_inbounds(builder, typed, 0, list(fields).index(name)))

    def require(symbol: str, value: Any, wanted: Any) -> None:
        with cgutils.if_unlikely(builder, builder.not_(builder.icmp_unsigned(symbol, value, wanted))):
            context.call_conv.return_user_exc(builder, MalformedError)

    module, name, contiguous_and_aligned = builder.module, "qpnorm_fast_ndarray", integer(0x101)
    require("==", read(given, array, "class"), module.globals.get(name) or ir.GlobalVariable(module, byte, name))
    require("==", read(given, array, "ndim"), integer(len(shape)))
    require("==", builder.and_(read(given, array, "flags"), contiguous_and_aligned), contiguous_and_aligned)
    element, swapped = read(given, array, "descr"), ">" if sys.byteorder == "little" else "<"
    require("==", read(element, descr, "character"), byte(ord(np.dtype(dtype.name).char)))
    require("!=", read(element, descr, "byte_order"), byte(ord(swapped)))
    for axis, extent in enumerate(shape):
        require("==", builder.load(builder.gep(read(given, array, "shape"), [word(axis)])), extent)
    return builder.bitcast(read(given, array, "data"), context.get_data_type(dtype).as_pointer())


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
            rows = builder.select(is_given, extents[0], cgutils.intp_t(0))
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
