"""Mutable records that compiled code can use without counting references, and that cache.

A subclass of `Struct` lists its fields as annotations: numbers, arrays, enums and other records. In compiled code,
`Name(a, b)` makes one whose first fields are a and b. Those annotated `Any` must be among them, and take the types of
their values. Every other field starts as 0, as an empty array, or as such a record.
"""

import functools
import hashlib
import inspect
from collections.abc import Iterator
from enum import Enum
from typing import TYPE_CHECKING, Any

from numba import extending, types
from numba.extending import NativeValue, intrinsic, models

from .addressing import DATA, MEMINFO, array_at, pack, part, set_apart
from .compatibility import is_stock
from .compiler import njit
from .heap import ALIGNMENT, count_reference, is_counted, new_array, new_record, size_in_bytes
from .internals import AbstractTemplate, AttributeTemplate, cgutils, infer_global


class StructType(types.StructRef):
    def __init__(self, python_class: type, open_types: tuple[Any, ...]) -> None:
        supplied = iter(open_types)
        annotations = _field_types(python_class)
        super().__init__(
            [(_key(name), next(supplied) if kind is Any else _numba_type(kind)) for name, kind in annotations.items()]
        )
        self.python_class, self.open_types = python_class, open_types
        # Numba tells types apart by their names alone.
        self.name = f"{python_class.__module__}.{python_class.__name__}[{','.join(map(str, open_types))}]"

    @functools.cached_property
    def mangling_args(self) -> tuple[str, tuple[()]]:
        """A short name for symbols. The full one of a nested record has thousands of characters."""
        return self.python_class.__name__ + hashlib.blake2b(self.name.encode(), digest_size=5).hexdigest(), ()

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


def _annotations(cls: type) -> dict[str, Any]:
    """A record's fields: those of the record that it extends, if any, and then its own."""
    return {name: kind for base in cls.__mro__[::-1] for name, kind in inspect.get_annotations(base).items()}


def _field_types(cls: type) -> dict[str, Any]:
    """The annotations, without their notes for `allocate`."""
    return {name: getattr(kind, "__origin__", kind) for name, kind in _annotations(cls).items()}


def _numba_type(annotation: Any) -> Any:
    if isinstance(annotation, types.Type):
        return annotation
    if issubclass(annotation, Enum):
        return types.EnumMember(annotation, types.int64)
    scalars = {int: types.int64, float: types.float64, bool: types.boolean}
    return scalars.get(annotation) or struct_type(annotation, ())


class Struct:
    """The base of all records, and their handle in Python, through which fields are read and set."""

    __slots__ = ("_meminfo", "_numba_type_")

    def __init__(self, *first_fields: Any) -> None:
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
    if name not in _annotations(cls):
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


extending.register_model(StructType)(models.StructRefModel)


@extending.box(StructType)
def _box(kind: Any, record: Any, boxer: Any) -> Any:
    """Even to look up the type runs Python, so Ctrl-C may arrive there. Numba would make a SystemError of it."""
    builder, python = boxer.builder, boxer.pyapi
    meminfo = python.nrt_meminfo_as_pyobject(builder.bitcast(part(builder, record, 0), cgutils.voidptr_t))
    handle = cgutils.alloca_once_value(builder, python.get_null_object())
    type_object = python.unserialize(python.serialize_object(kind))
    with cgutils.if_likely(builder, cgutils.is_not_null(builder, type_object)):
        builder.store(python.call_method(type_object, "make_handle", [meminfo]), handle)
        python.decref(type_object)
    python.decref(meminfo)
    return builder.load(handle)


@extending.unbox(StructType)
def _unbox(kind: Any, handle: Any, unboxer: Any) -> Any:
    """Read the handle's first slot. Numba would look it up by name, which costs more than the rest of a call."""
    builder = unboxer.builder
    slot = builder.gep(handle, [cgutils.intp_t(object.__basicsize__)])
    meminfo = unboxer.pyapi.nrt_meminfo_from_pyobject(builder.load(builder.bitcast(slot, handle.type.as_pointer())))
    return NativeValue(pack(builder, unboxer.context.get_value_type(kind), [meminfo]))


def _define_constructor(cls: type) -> None:
    annotations = _field_types(cls).values()

    class Template(AbstractTemplate):
        key = cls

        def generic(self, args: Any, kws: Any) -> Any:
            kind = struct_type(cls, tuple(arg for arg, note in zip(args, annotations, strict=False) if note is Any))
            return kind(*list(kind.field_dict.values())[: len(args)])

    infer_global(cls, types.Function(Template))
    extending.lower_builtin(cls, types.VarArg(types.Any))(
        lambda context, builder, signature, args: _construct(context, builder, signature.return_type, args)
    )


def _construct(context: Any, builder: Any, kind: Any, values: Any) -> Any:
    offsets, size = _layout(context, kind)
    references = [offsets[key] for key, field in kind.field_dict.items() if is_counted(field)]
    record = pack(builder, context.get_value_type(kind), [new_record(context, builder, size, references)])
    for place, (name, field) in enumerate(zip(_annotations(kind.python_class), kind.field_dict.values(), strict=True)):
        if place < len(values):
            _store(context, builder, kind, record, name, values[place])
        elif isinstance(field, StructType):
            builder.store(_construct(context, builder, field, ()), _field_pointer(context, builder, kind, record, name))
    return record


def _sized_fields(
    context: Any, builder: Any, kind: Any, record: Any
) -> Iterator[tuple[Any, Any, str, tuple[str, ...]]]:
    """For each array with a declared shape, here or in a `Part`: its record's type and value, its name, its notes."""
    for name, annotation in _annotations(kind.python_class).items():
        notes = getattr(annotation, "__metadata__", ())
        if "part" in notes:
            inner = builder.load(_field_pointer(context, builder, kind, record, name))
            yield from _sized_fields(context, builder, kind.field_dict[_key(name)], inner)
        elif notes:
            yield kind, record, name, notes


@intrinsic
def allocate(typing_context: Any, record: Any, n: Any, size: Any) -> Any:
    """Give the record's arrays the shapes that they are declared with, in one block of memory. Returns the record."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        lengths, arrays, end = {"n": args[1], "size": args[2]}, [], cgutils.intp_t(0)
        for kind, owner, name, notes in _sized_fields(context, builder, record, args[0]):
            shape = [lengths[note] for note in notes if note in lengths]
            count = size_in_bytes(builder, kind.field_dict[_key(name)], shape)
            arrays.append((kind, owner, name, shape, end, count if "zeros" in notes else None))
            end = builder.and_(builder.add(builder.add(end, count), end.type(ALIGNMENT - 1)), end.type(-ALIGNMENT))
        block = new_array(context, builder, types.int8[::1], [end], False)
        for kind, owner, name, shape, start, zeroed in arrays:
            field, data = kind.field_dict[_key(name)], builder.gep(part(builder, block, DATA), [start])
            if zeroed:
                cgutils.memset(builder, data, zeroed, 0)
            data = builder.bitcast(data, context.get_data_type(field.dtype).as_pointer())
            array = array_at(context, builder, field, data, shape, part(builder, block, MEMINFO))
            _store(context, builder, kind, owner, name, array)
        count_reference(builder, block, "decref")
        count_reference(builder, args[0], "incref")
        return args[0]

    return record(record, types.intp, types.intp), codegen


@extending.infer_getattr
class _Fields(AttributeTemplate):
    key = StructType

    def generic_resolve(self, kind: Any, name: str) -> Any:
        return kind.field_dict.get(_key(name))


def _layout(context: Any, kind: Any) -> tuple[dict[str, int], int]:
    """The offsets and the size, as C has them. Every field is one byte, or whole words."""
    if not hasattr(kind, "layout"):
        offsets, end = {}, 0
        for key, field in kind.field_dict.items():
            size = 1 if field == types.boolean else context.get_abi_sizeof(context.get_value_type(field))
            offsets[key] = end + -end % min(size, 8)
            end = offsets[key] + size
        kind.layout = offsets, end + -end % 8
    return kind.layout


def _field_pointer(context: Any, builder: Any, kind: Any, record: Any, name: str) -> Any:
    """By its offset in bytes. A typed access would spell out the whole record in the IR, each time."""
    known = vars(builder.block).setdefault("known_records", {})
    if is_stock:
        known[record] = context.nrt.meminfo_data(builder, part(builder, record, 0))
    elif record not in known:  # the same with no call: the data pointer is the fourth word of a MemInfo
        words = builder.bitcast(part(builder, record, 0), cgutils.voidptr_t.as_pointer())
        known[record] = set_apart(builder.load(cgutils.gep_inbounds(builder, words, 3)), "records")
    field = builder.gep(known[record], [cgutils.intp_t(_layout(context, kind)[0][_key(name)])], inbounds=True)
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


@extending.lower_getattr_generic(StructType)
def _get_field(context: Any, builder: Any, kind: Any, record: Any, name: str) -> Any:
    value = set_apart(builder.load(_field_pointer(context, builder, kind, record, name)), _region(kind, name))
    if context.enable_nrt and is_counted(kind.field_dict[_key(name)]):
        count_reference(builder, value, "incref")
    return value


@extending.lower_setattr_generic(StructType)
def _set_field(context: Any, builder: Any, signature: Any, args: Any, name: str) -> None:
    kind, given_type = signature.args
    _store(
        context, builder, kind, args[0], name, context.cast(builder, args[1], given_type, kind.field_dict[_key(name)])
    )
