"""Mutable records that compiled code can use without counting references, and that cache.

A subclass of `Struct` lists its fields as annotations. In compiled code, `Name(...)` makes one with
every field zero, except those annotated `Any`: they take the arguments, in order, and their types.
A field may be a number, an array, an `Enum` or another record.
"""

import functools
import inspect
from collections.abc import Callable
from enum import Enum
from typing import TYPE_CHECKING, Any, TypeAlias, cast

import numba
import numpy as np
from numba.core import cgutils, types
from numba.core.imputils import impl_ret_borrowed
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_getattr, infer_global
from numba.experimental import structref
from numba.extending import (
    intrinsic,
    lower_builtin,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
)
from numpy.typing import NDArray

if TYPE_CHECKING:
    Vector: TypeAlias = NDArray[np.float64]
    Matrix: TypeAlias = NDArray[np.float64]
    Vector32: TypeAlias = NDArray[np.float32]
    Matrix16: TypeAlias = NDArray[np.int16]
    Integers: TypeAlias = NDArray[np.int64]
    Counts: TypeAlias = NDArray[np.int32]
    Indices: TypeAlias = NDArray[np.uint32]
    Signs: TypeAlias = NDArray[np.int8]
else:
    Vector, Matrix = types.float64[::1], types.float64[:, ::1]
    Vector32, Matrix16 = types.float32[::1], types.int16[:, ::1]
    Integers = types.int64[::1]
    Counts = types.int32[::1]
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
            [(_key(name), next(supplied) if kind is Any else _numba_type(kind)) for name, kind in annotations.items()]
        )
        self.python_class = python_class
        self.name = f"{python_class.__name__}[{','.join(map(str, open_types))}]"


def _key(name: str) -> str:
    """A field's name for Numba, which would take one that begins with an underscore for its own."""
    return f"field_{name}"


def _numba_type(annotation: Any) -> Any:
    if isinstance(annotation, types.Type):
        return annotation
    if issubclass(annotation, Enum):
        return types.EnumMember(annotation, types.int64)
    return _SCALARS.get(annotation) or StructType(annotation, ())


class Struct:
    """The base of all records, and their handle in Python, through which fields are read and set."""

    __slots__ = ("_meminfo", "_numba_type_")

    def __init__(self, *open_fields: Any) -> None:
        raise TypeError("structs are made in compiled code")

    def __init_subclass__(cls) -> None:
        _define_constructor(cls)

    @staticmethod
    def _numba_box_(kind: Any, meminfo: Any) -> "Struct":
        handle: Any = object.__new__(kind.python_class)
        _set_numba_type(handle, kind)
        _set_meminfo(handle, meminfo)
        return handle

    if not TYPE_CHECKING:

        def __getattr__(self, name):
            return _reader(type(self), name)(self)

        def __setattr__(self, name, value):
            _writer(type(self), name)(self, value)


_set_meminfo, _set_numba_type = (getattr(Struct, slot).__set__ for slot in Struct.__slots__)


def _require_field(cls: type, name: str) -> None:
    if name not in inspect.get_annotations(cls):
        raise AttributeError(f"{cls.__name__} has no field {name!r}")


@functools.cache
def _reader(cls: type, name: str) -> Any:
    _require_field(cls, name)
    return numba.njit(lambda record: getattr(record, name))


@functools.cache
def _writer(cls: type, name: str) -> Any:
    _require_field(cls, name)

    @intrinsic
    def write(typing_context: Any, record: Any, value: Any) -> Any:
        return (
            types.none(record, value),
            lambda context, builder, signature, args: (
                _set_field(context, builder, signature, args, name) or context.get_dummy_value()
            ),
        )

    return numba.njit(lambda record, value: write(record, value))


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
        return kind.field_dict.get(_key(name))


@functools.cache
def _offsets(context: Any, kind: Any) -> dict[str, int]:
    """As C lays them out. Every field is one byte, or whole words."""
    offsets, end = {}, 0
    for key, field_type in kind.field_dict.items():
        size = _size_of(context, context.get_value_type(field_type))
        offsets[key] = end + -end % min(size, 8)
        end = offsets[key] + size
    return offsets


@functools.cache
def _size_of(context: Any, llvm_type: Any) -> int:
    return context.get_abi_sizeof(llvm_type)


def _field_pointer(context: Any, builder: Any, kind: Any, record: Any, name: str) -> Any:
    """By its offset in bytes. A typed access would spell out the whole record in the IR, each time."""
    words = builder.bitcast(builder.extract_value(record, 0), cgutils.voidptr_t.as_pointer())
    data = builder.load(cgutils.gep_inbounds(builder, words, _MEMINFO_DATA))
    field = builder.gep(data, [cgutils.intp_t(_offsets(context, kind)[_key(name)])], inbounds=True)
    return builder.bitcast(field, context.get_value_type(kind.field_dict[_key(name)]).as_pointer())


def _store(context: Any, builder: Any, kind: Any, record: Any, name: str, value: Any) -> None:
    pointer, field_type = _field_pointer(context, builder, kind, record, name), kind.field_dict[_key(name)]
    if isinstance(field_type, (types.Array, StructType)):  # so only allocating code can rebind an array
        context.nrt.incref(builder, field_type, value)
        context.nrt.decref(builder, field_type, builder.load(pointer))
    builder.store(value, pointer)


@lower_getattr_generic(StructType)
def _get_field(context: Any, builder: Any, kind: Any, record: Any, name: str) -> Any:
    value = builder.load(_field_pointer(context, builder, kind, record, name))
    return impl_ret_borrowed(context, builder, kind.field_dict[_key(name)], value)


@lower_setattr_generic(StructType)
def _set_field(context: Any, builder: Any, signature: Any, args: Any, name: str) -> None:
    kind, given_type = signature.args
    _store(
        context, builder, kind, args[0], name, context.cast(builder, args[1], given_type, kind.field_dict[_key(name)])
    )
