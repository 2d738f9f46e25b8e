"""Vector registers as values, for the few loops in which LLVM's own vectorization leaves much to gain.

They add, subtract and multiply as numbers do. A machine with narrower registers uses two for each.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model

from .addressing import address, pack, set_apart
from .internals import AbstractTemplate, cgutils, infer_global

DOUBLES, SINGLES = 4, 8  # in one register
STRIP = 8  # doubles in a cache line


class _Lanes(types.Type):
    def __init__(self, dtype: Any, doubles: int = DOUBLES) -> None:
        """Of doubles, or else of singles, to which narrow integers are converted."""
        is_double = dtype == types.float64
        self.dtype, self.count = (types.float64, doubles) if is_double else (types.float32, SINGLES)
        self.vector = ir.VectorType(ir.DoubleType() if is_double else ir.FloatType(), self.count)
        super().__init__(f"{self.count}_lanes_of_{self.dtype}")


register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.vector))


def _define(operation: Any, instruction: str) -> None:
    class Template(AbstractTemplate):
        def generic(self, args: Any, kws: Any) -> Any:
            return args[0](*args) if isinstance(args[0], _Lanes) and args[0] == args[1] else None

    infer_global(operation)(Template)
    lower_builtin(operation, _Lanes, _Lanes)(lambda context, builder, _, args: getattr(builder, instruction)(*args))


for _name in "add", "sub", "mul":
    _define(getattr(operator, _name), f"f{_name}")
    _define(getattr(operator, f"i{_name}"), f"f{_name}")


def _shuffle(builder: Any, a: Any, b: Any, places: list[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.VectorType(cgutils.int32_t, len(places))(places))


def _place(context: Any, builder: Any, kind: Any, array: Any, index: Any, count: int) -> Any:
    stored = ir.VectorType(context.get_data_type(kind.dtype), count)
    return builder.bitcast(address(context, builder, array, [index]), stored.as_pointer())


def _spread(kind: _Lanes) -> Any:
    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = builder.insert_element(kind.vector(None), args[0], cgutils.int32_t(0))
        return _shuffle(builder, first, first, [0] * kind.count)

    return kind(kind.dtype), codegen


@intrinsic
def spread(typing_context: Any, value: Any) -> Any:
    """The same number in every lane."""
    return _spread(_Lanes(value))


@intrinsic
def spread_strip(typing_context: Any, value: Any) -> Any:
    return _spread(_Lanes(types.float64, STRIP))


def _load(kind: _Lanes, vector: Any) -> Any:
    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value = builder.load(
            _place(context, builder, vector, args[0], args[1], kind.count), align=vector.dtype.bitwidth // 8
        )
        set_apart(value, vector.dtype.name)
        return value if vector.dtype == kind.dtype else builder.sitofp(value, kind.vector)

    return kind(vector, types.intp), codegen


@intrinsic
def load(typing_context: Any, vector: Any, index: Any) -> Any:
    return _load(_Lanes(vector.dtype), vector)


@intrinsic
def load_strip(typing_context: Any, vector: Any, index: Any) -> Any:
    return _load(_Lanes(vector.dtype, STRIP), vector)


@intrinsic
def load_part(typing_context: Any, vector: Any, index: Any, stop: Any) -> Any:
    """Doubles from `index` on. Those from `stop` on are not read, and give 0."""
    kind = _Lanes(vector.dtype)

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        words = ir.VectorType(cgutils.intp_t, DOUBLES)
        count = builder.insert_element(words(None), builder.sub(args[2], args[1]), cgutils.int32_t(0))
        mask = builder.icmp_signed("<", words(list(range(DOUBLES))), _shuffle(builder, count, count, [0] * DOUBLES))
        given = _place(context, builder, vector, args[0], args[1], DOUBLES), cgutils.int32_t(8), mask, kind.vector(None)
        prototype = ir.FunctionType(kind.vector, [value.type for value in given])
        masked_load = cgutils.get_or_insert_function(builder.module, prototype, "llvm.masked.load.v4f64.p0v4f64")
        return set_apart(builder.call(masked_load, given), vector.dtype.name)

    return kind(vector, types.intp, types.intp), codegen


@intrinsic
def store(typing_context: Any, vector: Any, index: Any, value: Any) -> Any:
    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        place = _place(context, builder, vector, args[0], args[1], value.count)
        set_apart(builder.store(args[2], place, align=vector.dtype.bitwidth // 8), vector.dtype.name)
        return context.get_dummy_value()

    return types.none(vector, types.intp, _Lanes(vector.dtype, value.count)), codegen


@intrinsic
def totals(typing_context: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """The sum of each one's lanes. The four are summed side by side."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def fold(first: Any, second: Any, lower: list[int], distance: int) -> Any:
            upper = [place + distance for place in lower]
            return builder.fadd(_shuffle(builder, first, second, lower), _shuffle(builder, first, second, upper))

        parts = args if a.count == DOUBLES else [fold(value, value, [0, 1, 2, 3], 4) for value in args]
        first, second = (fold(parts[k], parts[k + 1], [0, 4, 2, 6], 1) for k in (0, 2))
        sums = fold(first, second, [0, 1, 4, 5], 2)
        lanes = [builder.extract_element(sums, cgutils.int32_t(lane)) for lane in range(4)]
        return pack(builder, context.get_value_type(signature.return_type), lanes)

    return types.UniTuple(a.dtype, 4)(a, a, a, a), codegen
