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

import numpy as np
from numba.core import cgutils, types
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_getattr, infer_global
from numba.extending import (
    NativeValue,
    box,
    intrinsic,
    lower_builtin,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
    unbox,
)
from numpy.typing import NDArray

from .addressing import pack, part, set_apart
from .compiler import njit
from .heap import count_reference, is_counted, new_record

if TYPE_CHECKING:
    Vector: TypeAlias = NDArray[np.float64]
    Matrix: TypeAlias = NDArray[np.float64]
    Vector32: TypeAlias = NDArray[np.float32]
    Matrix32: TypeAlias = NDArray[np.float32]
    Matrix16: TypeAlias = NDArray[np.int16]
    Integers: TypeAlias = NDArray[np.int64]
    Counts: TypeAlias = NDArray[np.int32]
    Indices: TypeAlias = NDArray[np.uint32]
    Signs: TypeAlias = NDArray[np.int8]
else:
    Vector, Matrix = types.float64[::1], types.float64[:, ::1]
    Vector32, Matrix32, Matrix16 = types.float32[::1], types.float32[:, ::1], types.int16[:, ::1]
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
        self.python_class, self.open_types = python_class, open_types
        self.name = f"{python_class.__name__}[{','.join(map(str, open_types))}]"

    def __reduce__(self) -> tuple[Any, ...]:
        """Without the fields, which may have changed by the time that a user's cached function is loaded."""
        return struct_type, (self.python_class, self.open_types)

    def make_handle(self, meminfo: Any) -> "Struct":
        handle: Any = object.__new__(self.python_class)
        _set_numba_type(handle, self)
        _set_meminfo(handle, meminfo)
        return handle


@functools.cache
def struct_type(python_class: type, open_types: tuple[Any, ...]) -> StructType:
    return StructType(python_class, open_types)


def _key(name: str) -> str:
    """A field's name for Numba, which would take one that begins with an underscore for its own."""
    return f"field_{name}"


def _numba_type(annotation: Any) -> Any:
    if isinstance(annotation, types.Type):
        return annotation
    if issubclass(annotation, Enum):
        return types.EnumMember(annotation, types.int64)
    return _SCALARS.get(annotation) or struct_type(annotation, ())


class Struct:
    """The base of all records, and their handle in Python, through which fields are read and set."""

    __slots__ = ("_meminfo", "_numba_type_")

    def __init__(self, *open_fields: Any) -> None:
        raise TypeError("structs are made in compiled code")

    def __init_subclass__(cls) -> None:
        _define_constructor(cls)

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
    return njit(lambda record: getattr(record, name))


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

    return njit(lambda record, value: write(record, value))


register_model(StructType)(models.StructRefModel)


@box(StructType)
def _box(kind: Any, record: Any, boxer: Any) -> Any:
    """Even to look up the type runs Python, so Ctrl-C may arrive there. Numba would make a SystemError of it."""
    builder, python = boxer.builder, boxer.pyapi
    meminfo = python.nrt_meminfo_as_pyobject(builder.bitcast(part(builder, record, 0), cgutils.voidptr_t))
    handle, type_object = (
        cgutils.alloca_once_value(builder, python.get_null_object()),
        python.unserialize(python.serialize_object(kind)),
    )
    with cgutils.if_likely(builder, cgutils.is_not_null(builder, type_object)):
        builder.store(python.call_method(type_object, "make_handle", [meminfo]), handle)
        python.decref(type_object)
    python.decref(meminfo)
    return builder.load(handle)


@unbox(StructType)
def _unbox(kind: Any, handle: Any, unboxer: Any) -> Any:
    """Read the handle's first slot. Numba would look it up by name, which costs more than the rest of a call."""
    builder = unboxer.builder
    slot = builder.gep(handle, [cgutils.intp_t(object.__basicsize__)])
    meminfo = unboxer.pyapi.nrt_meminfo_from_pyobject(builder.load(builder.bitcast(slot, handle.type.as_pointer())))
    return NativeValue(pack(builder, unboxer.context.get_value_type(kind), [meminfo]))


def _define_constructor(cls: type) -> None:
    open_names = [name for name, kind in inspect.get_annotations(cls).items() if kind is Any]

    class Template(AbstractTemplate):
        key = cls

        def generic(self, args: Any, kws: Any) -> Any:
            return struct_type(cls, tuple(args))(*args)

    def construct(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = signature.return_type
        offsets, size = _layout(kind)
        references = [offsets[key] for key, field in kind.field_dict.items() if is_counted(field)]
        record = pack(builder, context.get_value_type(kind), [new_record(context, builder, size, references)])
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
def _layout(kind: Any) -> tuple[dict[str, int], int]:
    """The offsets and the size, as C has them. Every field is one byte, or whole words."""
    offsets, end = {}, 0
    for key, field_type in kind.field_dict.items():
        size = _size_of(cpu_target.target_context.get_value_type(field_type))
        offsets[key] = end + -end % min(size, 8)
        end = offsets[key] + size
    return offsets, end + -end % 8


@functools.cache
def _size_of(llvm_type: Any) -> int:
    return cpu_target.target_context.get_abi_sizeof(llvm_type)


def _field_pointer(context: Any, builder: Any, kind: Any, record: Any, name: str) -> Any:
    """By its offset in bytes. A typed access would spell out the whole record in the IR, each time."""
    known = vars(builder.block).setdefault("known_records", {})
    if record not in known:
        words = builder.bitcast(part(builder, record, 0), cgutils.voidptr_t.as_pointer())
        known[record] = set_apart(builder.load(cgutils.gep_inbounds(builder, words, _MEMINFO_DATA)), "records")
    field = builder.gep(known[record], [cgutils.intp_t(_layout(kind)[0][_key(name)])], inbounds=True)
    return builder.bitcast(field, context.get_value_type(kind.field_dict[_key(name)]).as_pointer())


def _region(kind: Any, name: str) -> str:
    """No other store can change a field, so a loop need not read it again."""
    return f"{kind.python_class.__name__}.{name}"


def _store(context: Any, builder: Any, kind: Any, record: Any, name: str, value: Any) -> None:
    pointer, field_type = _field_pointer(context, builder, kind, record, name), kind.field_dict[_key(name)]
    if is_counted(field_type):
        if not context.enable_nrt:
            raise TypeError(f"only allocating code can rebind {_region(kind, name)}")
        count_reference(builder, value, "incref")
        count_reference(builder, builder.load(pointer), "decref")
    set_apart(builder.store(value, pointer), _region(kind, name))


@lower_getattr_generic(StructType)
def _get_field(context: Any, builder: Any, kind: Any, record: Any, name: str) -> Any:
    value = set_apart(builder.load(_field_pointer(context, builder, kind, record, name)), _region(kind, name))
    if context.enable_nrt and is_counted(kind.field_dict[_key(name)]):
        count_reference(builder, value, "incref")
    return value


@lower_setattr_generic(StructType)
def _set_field(context: Any, builder: Any, signature: Any, args: Any, name: str) -> None:
    kind, given_type = signature.args
    _store(
        context, builder, kind, args[0], name, context.cast(builder, args[1], given_type, kind.field_dict[_key(name)])
    )
