"""Mutable records that compiled code can use without counting references, and that cache.

A subclass of `Struct` lists its fields as annotations. In compiled code, `Name(...)` makes one with
every field zero, except those annotated `Any`: they take the arguments, in order, and their types.
"""

import functools
import inspect
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeAlias, cast

import numba
import numpy as np
from numba.core import cgutils, types
from numba.core.imputils import impl_ret_borrowed
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_getattr, infer_global
from numba.experimental import structref
from numba.extending import lower_builtin, lower_getattr_generic, lower_setattr_generic, models, register_model
from numpy.typing import NDArray

if TYPE_CHECKING:
    Vector: TypeAlias = NDArray[np.float64]
    Matrix: TypeAlias = NDArray[np.float64]
    Vector32: TypeAlias = NDArray[np.float32]
    Matrix16: TypeAlias = NDArray[np.int16]
    Integers: TypeAlias = NDArray[np.int64]
    Indices: TypeAlias = NDArray[np.uint32]
    Signs: TypeAlias = NDArray[np.int8]
else:
    Vector, Matrix = types.float64[::1], types.float64[:, ::1]
    Vector32, Matrix16 = types.float32[::1], types.int16[:, ::1]
    Integers = types.int64[::1]
    Indices = types.uint32[::1]  # unsigned, so that indexing by them needs no test for negatives
    Signs = types.int8[::1]

# Casts, which to a type checker give plain integers.
signed: Callable[[Any], int] = cast(Any, np.int64)
unsigned: Callable[[Any], int] = cast(Any, np.uint64)

_SCALARS = {int: types.int64, float: types.float64, bool: types.boolean}
_MEMINFO_DATA = 3  # the position of the data pointer in Numba's MemInfo


class StructType(types.StructRef):
    def __init__(self, python_class: type, open_types: tuple[Any, ...]) -> None:
        supplied = iter(open_types)
        annotations = inspect.get_annotations(python_class)
        super().__init__(
            [(name, next(supplied) if kind is Any else _numba_type(kind)) for name, kind in annotations.items()]
        )
        self.python_class = python_class
        self.name = f"{python_class.__name__}[{','.join(map(str, open_types))}]"


def _numba_type(annotation: Any) -> Any:
    if isinstance(annotation, types.Type):
        return annotation
    return _SCALARS.get(annotation) or StructType(annotation, ())


class Struct:
    """The base of all records, and their handle in Python, where fields can be read but not set."""

    __slots__ = ("_meminfo", "_numba_type_", "_type")

    def __init__(self, *open_fields: Any) -> None:
        raise TypeError("structs are made in compiled code")

    def __init_subclass__(cls) -> None:
        _define_constructor(cls)

    @staticmethod
    def _numba_box_(kind: Any, meminfo: Any) -> "Struct":
        handle: Any = object.__new__(kind.python_class)
        handle._type = handle._numba_type_ = kind
        handle._meminfo = meminfo
        return handle

    if not TYPE_CHECKING:

        def __getattr__(self, name):
            if name not in inspect.get_annotations(type(self)):
                raise AttributeError(name)
            return _reader(name)(self)


@functools.cache
def _reader(name: str) -> Any:
    return numba.njit(lambda record: getattr(record, name))


register_model(StructType)(models.StructRefModel)
structref.define_boxing(StructType, Struct)


def _define_constructor(cls: type) -> None:
    open_names = [name for name, kind in inspect.get_annotations(cls).items() if kind is Any]

    class Template(AbstractTemplate):
        key = cls

        def generic(self, args: Any, kws: Any) -> Any:
            return StructType(cls, tuple(args))(*args)

    def construct(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = signature.return_type
        record = context.compile_internal(builder, lambda: structref.new(kind), kind(), ())
        for name, value in zip(open_names, args, strict=True):
            _store(context, builder, kind, record, name, value)
        return record

    infer_global(cls, types.Function(Template))
    lower_builtin(cls, types.VarArg(types.Any))(construct)


@infer_getattr
class _Fields(AttributeTemplate):
    key = StructType

    def generic_resolve(self, kind: Any, name: str) -> Any:
        return kind.field_dict.get(name)


def _payload(context: Any, builder: Any, kind: Any, record: Any) -> Any:
    meminfo = cgutils.create_struct_proxy(kind)(context, builder, value=record).meminfo
    words = builder.bitcast(meminfo, cgutils.voidptr_t.as_pointer())
    data = builder.load(cgutils.gep_inbounds(builder, words, _MEMINFO_DATA))
    payload_type = kind.get_data_type()
    pointer = builder.bitcast(data, context.get_value_type(payload_type).as_pointer())
    return cgutils.create_struct_proxy(payload_type)(context, builder, ref=pointer)


def _store(context: Any, builder: Any, kind: Any, record: Any, name: str, value: Any) -> None:
    payload, field_type = _payload(context, builder, kind, record), kind.field_dict[name]
    if field_type not in _SCALARS.values():  # so only allocating code can rebind an array
        context.nrt.incref(builder, field_type, value)
        context.nrt.decref(builder, field_type, getattr(payload, name))
    setattr(payload, name, value)


@lower_getattr_generic(StructType)
def _get_field(context: Any, builder: Any, kind: Any, record: Any, name: str) -> Any:
    value = getattr(_payload(context, builder, kind, record), name)
    return impl_ret_borrowed(context, builder, kind.field_dict[name], value)


@lower_setattr_generic(StructType)
def _set_field(context: Any, builder: Any, signature: Any, args: Any, name: str) -> None:
    kind, given_type = signature.args
    _store(context, builder, kind, args[0], name, context.cast(builder, args[1], given_type, kind.field_dict[name]))
