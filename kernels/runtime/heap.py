"""The IR for allocating arrays and records, and for counting references to them."""

from typing import Any

from llvmlite import ir
from numba import types

from .addressing import MEMINFO, array_at, part
from .internals import cgutils

ALIGNMENT = 64  # bytes: one cache line, which no vector register then straddles


def is_counted(kind: Any) -> bool:
    return isinstance(kind, (types.Array, types.StructRef))


def count_reference(builder: Any, owner: Any, change: str) -> None:
    """`change` is "incref" or "decref". An array and a record both begin with their MemInfo."""
    prototype = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t])
    builder.call(
        cgutils.get_or_insert_function(builder.module, prototype, f"NRT_{change}"), [part(builder, owner, MEMINFO)]
    )


def size_in_bytes(builder: Any, kind: Any, shape: list[Any]) -> Any:
    """Of an array. If that overflows, it is a size that the allocator refuses."""
    size, is_absurd = cgutils.intp_t(kind.dtype.bitwidth // 8), cgutils.false_bit
    for extent in shape:
        product = builder.umul_with_overflow(size, extent)
        size, is_absurd = builder.extract_value(product, 0), builder.or_(is_absurd, builder.extract_value(product, 1))
    return builder.select(is_absurd, cgutils.intp_t(1 << 56), size)


def new_array(context: Any, builder: Any, kind: Any, shape: list[Any], zeroed: bool) -> Any:
    size = size_in_bytes(builder, kind, shape)
    meminfo = context.nrt.meminfo_alloc_aligned(builder, size, ALIGNMENT)
    data = context.nrt.meminfo_data(builder, meminfo)
    if zeroed:
        cgutils.memset(builder, data, size, 0)
    return array_at(
        context, builder, kind, builder.bitcast(data, context.get_data_type(kind.dtype).as_pointer()), shape, meminfo
    )


def new_record(context: Any, builder: Any, size: int, references: list[int]) -> Any:
    """The MemInfo of so many zero bytes. The references at these offsets are given up with it."""
    prototype = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, cgutils.intp_t, cgutils.voidptr_t])
    release = ir.Function(builder.module, prototype, builder.module.get_unique_name("release"))
    release.linkage, body = "internal", ir.IRBuilder(release.append_basic_block())
    holder = ir.LiteralStructType([cgutils.voidptr_t]).as_pointer()
    for offset in references:
        count_reference(
            body, body.load(body.bitcast(body.gep(release.args[0], [cgutils.intp_t(offset)]), holder)), "decref"
        )
    body.ret_void()
    meminfo = context.nrt.meminfo_alloc_dtor(builder, cgutils.intp_t(size), release)
    cgutils.memset(builder, context.nrt.meminfo_data(builder, meminfo), cgutils.intp_t(size), 0)
    return meminfo
