"""The IR for reading, writing and slicing C-ordered arrays, and what LLVM may assume of memory.

An index counts from the start, never from the end. A slice is clipped to its array.
"""

import functools
from typing import Any

from llvmlite import ir
from numba import config, types
from numba.extending import intrinsic

from .internals import cgutils

MEMINFO, COUNT, DATA, SHAPE = 0, 2, 4, 5  # places in Numba's array, which also has a parent, an item size and strides


def part(builder: Any, aggregate: Any, *path: int) -> Any:
    """`extract_value`, with no instruction where the part is at hand."""
    for index in path:
        while isinstance(aggregate, ir.InsertValue) and aggregate.indices != [index]:
            aggregate = aggregate.aggregate
        if isinstance(aggregate, ir.InsertValue):
            aggregate = aggregate.value
            continue
        known = vars(builder.block).setdefault("known_parts", {})
        if (aggregate, index) not in known:
            known[aggregate, index] = builder.extract_value(aggregate, index)
        aggregate = known[aggregate, index]
    return aggregate


def pack(builder: Any, kind: Any, parts: Any) -> Any:
    """An aggregate of these parts. Those that are None are zero."""
    aggregate = kind(None)
    for index, value in enumerate(parts):
        aggregate = aggregate if value is None else builder.insert_value(aggregate, value, index)
    return aggregate


def set_apart(access: Any, region: str) -> Any:
    """Promise that a load or store shares no memory with those of any other region."""
    module = access.module
    node = module.add_metadata([region, module.add_metadata(["kernel memory"])])
    access.set_metadata("tbaa", module.add_metadata([node, node, cgutils.intp_t(0)]))
    return access


def is_plain(kind: Any) -> bool:
    is_contiguous = isinstance(kind, types.Array) and kind.layout == "C" and kind.aligned
    return is_contiguous and isinstance(kind.dtype, (types.Float, types.Integer))


def address(context: Any, builder: Any, array: Any, indices: list[Any]) -> Any:
    """Of the entry, or of the row, that has these leading indices."""
    offset = indices[0]
    for axis in range(1, array.type.elements[SHAPE].count):
        offset = builder.mul(offset, part(builder, array, SHAPE, axis), flags=["nsw"])
        offset = builder.add(offset, indices[axis], flags=["nsw"]) if axis < len(indices) else offset
    for axis, index in enumerate(indices if config.BOUNDSCHECK else ()):
        cgutils.do_boundscheck(context, builder, index, part(builder, array, SHAPE, axis), axis)
    return builder.gep(part(builder, array, DATA), [offset], inbounds=True)


def array_at(context: Any, builder: Any, kind: Any, data: Any, shape: list[Any], meminfo: Any = None) -> Any:
    """An array over some memory, which the MemInfo owns if there is one."""
    item_size = cgutils.intp_t(kind.dtype.bitwidth // 8)
    count, strides = shape[-1], [item_size]
    for extent in reversed(shape[:-1]):
        strides.insert(0, builder.mul(count, item_size))
        count = builder.mul(count, extent)
    extents = ir.ArrayType(cgutils.intp_t, len(shape))
    parts = meminfo, None, count, item_size, data, pack(builder, extents, shape), pack(builder, extents, strides)
    return pack(builder, context.get_value_type(kind), parts)


def as_arguments(builder: Any, kind: Any, array: Any) -> list[Any]:
    """A vector, flattened as Numba passes it."""
    meminfo, data, size = (part(builder, array, index) for index in (MEMINFO, DATA, COUNT))
    item_size = cgutils.intp_t(kind.dtype.bitwidth // 8)
    return [meminfo, cgutils.voidptr_t(None), size, item_size, data, size, item_size]


def row(context: Any, builder: Any, kind: Any, array: Any, indices: list[Any]) -> Any:
    shape = [part(builder, array, SHAPE, len(indices) + axis) for axis in range(kind.ndim)]
    return array_at(
        context, builder, kind, address(context, builder, array, indices), shape, part(builder, array, MEMINFO)
    )


def section(context: Any, builder: Any, kind: Any, array: Any, start: Any, stop: Any) -> Any:
    """array[start:stop]."""
    size, *widths = (part(builder, array, SHAPE, axis) for axis in range(kind.ndim))
    stop = builder.select(builder.icmp_unsigned("<", stop, size), stop, size)
    start = builder.select(builder.icmp_unsigned("<", start, stop), start, stop)
    data = builder.gep(part(builder, array, DATA), [functools.reduce(builder.mul, widths, start)], inbounds=True)
    return array_at(context, builder, kind, data, [builder.sub(stop, start), *widths], part(builder, array, MEMINFO))


@intrinsic
def doubles_at(typing_context: Any, pointer: Any, shape: Any) -> Any:
    """A C-ordered array of this shape, over memory that it does not own. If the pointer is null, it has no rows."""
    kind = types.Array(types.float64, len(shape), "C")

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        rows, *widths = cgutils.unpack_tuple(builder, args[1])
        rows = builder.select(cgutils.is_null(builder, args[0]), rows.type(0), rows)
        return array_at(context, builder, kind, builder.bitcast(args[0], ir.DoubleType().as_pointer()), [rows, *widths])

    return kind(types.voidptr, types.UniTuple(types.intp, len(shape))), codegen


@intrinsic
def as_one_row(typing_context: Any, M: Any, other: Any) -> Any:
    """M's entries in a single row, if both matrices are C-ordered, and else M. One long loop beats many short ones."""
    is_flat = M.layout == other.layout == "C"

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if context.enable_nrt:
            context.nrt.incref(builder, M, args[0])
        data, count, meminfo = (part(builder, args[0], index) for index in (DATA, COUNT, MEMINFO))
        return array_at(context, builder, M, data, [cgutils.intp_t(1), count], meminfo) if is_flat else args[0]

    return M(M, other), codegen
