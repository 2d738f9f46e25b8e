"""Short IR for what kernels mostly do: arithmetic, indexing, counted loops and calls. The rest is left to Numba.

Numba's general code for these is several times as long, and every later stage of a compilation pays by the instruction.
"""

import operator
from collections import Counter
from typing import Any, cast

import numpy as np
from llvmlite import ir as llvm
from numba.core import cgutils, ir, types
from numba.core.analysis import compute_cfg_from_blocks
from numba.core.lowering import Lower

from ..addressing import COUNT, SHAPE, address, as_arguments, is_plain, pack, part, row, section, set_apart
from ..heap import count_reference, is_counted, new_array
from .linking import is_failure

_COMPARISONS = {
    operator.lt: "<",
    operator.le: "<=",
    operator.gt: ">",
    operator.ge: ">=",
    operator.eq: "==",
    operator.ne: "!=",
}
_REAL = {operator.add: "fadd", operator.sub: "fsub", operator.mul: "fmul", operator.truediv: "fdiv"}
_WHOLE = {operator.add: "add", operator.sub: "sub", operator.mul: "mul"}
_ARRAY_PARTS = {"size": COUNT, "shape": SHAPE}


class _Variables(Lower):
    """A variable that is assigned once needs no memory, unless it counts a reference."""

    def lower_function_body(self) -> Any:
        targets = (inst.target.name for block in self.blocks.values() for inst in block.find_insts(ir.Assign))
        self.values = {name: None for name, count in Counter(targets).items() if count == 1 and not self._owns(name)}
        self.blkmap.update({label: self.function.append_basic_block(f"B{label}") for label in self.blocks})
        self.pre_lower()
        entry = self.builder.basic_block
        self.graph = compute_cfg_from_blocks(self.blocks)
        repeated = {label for loop in self.graph.loops().values() for label in loop.body}
        for label in self.graph.topo_order():  # so that each such value comes before its uses
            self.label = label
            self.builder.position_at_end(self.blkmap[self.label])
            self.builder.is_in_loop = self.label in repeated
            for inst in self.blocks[self.label].body:
                self.loc = inst.loc
                self.lower_inst(inst)
        if self.context.enable_nrt:
            self._release_on_failure()
        self.post_lower()
        return entry

    def _release_on_failure(self) -> None:
        """Numba leaks the references that a function holds when a callee raises. Send every such exit through a block
        that gives them up. A variable that holds none is null."""
        builder, exits = self.builder, [block for block in self.function.blocks if is_failure(block.terminator)]
        if exits:
            builder.position_at_end(builder.append_basic_block())
            release, code = builder.block, builder.phi(cgutils.int32_t)
            for name in list(self.varmap):
                self.delvar(name)
            builder.ret(code)
            for block in exits:
                code.add_incoming(block.instructions.pop().return_value, block)
                block.terminator = None
                llvm.IRBuilder(block).branch(release)

    def _find_singly_assigned_variable(self) -> None:
        self._singly_assigned_vars: set[str] = set()
        self._blk_local_varmap: dict[str, Any] = {}

    def _owns(self, name: str) -> bool:
        kind, models = self.typeof(name), self.context.data_model_manager
        return self.context.enable_nrt and (is_counted(kind) or models[kind].contains_nrt_meminfo())

    def _slot(self, name: str) -> Any:
        if name not in self.varmap:
            self.varmap[name] = cgutils.alloca_once(self.builder, self.context.get_value_type(self.typeof(name)))
        return self.varmap[name]

    def loadvar(self, name: str) -> Any:
        return self.values[name] if name in self.values else self.builder.load(self._slot(name))

    def storevar(self, value: Any, name: str, argidx: Any = None) -> None:
        if name in self.values:
            self.values[name] = value
            return
        if self._owns(name):
            self.decref(self.typeof(name), self.loadvar(name))
        self.builder.store(value, self._slot(name))

    def delvar(self, name: str) -> None:
        if self._owns(name):
            self.storevar(self.context.get_constant_null(self.typeof(name)), name)

    def incref(self, kind: Any, value: Any) -> None:
        if self.context.enable_nrt and is_counted(kind):
            count_reference(self.builder, value, "incref")
        else:
            super().incref(kind, value)

    def decref(self, kind: Any, value: Any) -> None:
        if self.context.enable_nrt and is_counted(kind):
            count_reference(self.builder, value, "decref")
        else:
            super().decref(kind, value)

    def read(self, variable: Any, kind: Any) -> Any:
        return self.context.cast(self.builder, self.loadvar(variable.name), self.typeof(variable.name), kind)


class KernelLowering(_Variables):
    def lower_inst(self, inst: Any) -> None:
        if isinstance(inst, ir.Assign):
            self.storevar(self.lower_assign(self.typeof(inst.target.name), inst), inst.target.name)
        elif isinstance(inst, ir.SetItem):
            self.lower_setitem(inst.target, inst.index, inst.value, self.fndesc.calltypes[inst])
        elif isinstance(inst, ir.Del):
            self.delvar(inst.value)
        else:
            super().lower_inst(inst)
        targets = inst.get_targets() if inst.is_terminator else ()
        for header in self.graph.dominators()[self.label].intersection(targets):
            self._hint(self.builder.block.terminator, bool(list(self.blocks[header].find_exprs("iternext"))))

    def _hint(self, back_edge: Any, is_for_loop: bool) -> None:
        """A `for` loop takes one register at a time, since more would leave a short row to the scalar remainder.

        A `while` loop is never vectorized, which suits those that gather or scatter.
        """
        module, vectors = self.module, getattr(self.func_ir.func_id.func, "vectors_at_once", 1)
        hints = [["llvm.loop.interleave.count", cgutils.int32_t(vectors)], ["llvm.loop.unroll.runtime.disable"]]
        hints += [] if is_for_loop else [["llvm.loop.vectorize.width", cgutils.int32_t(1)]]
        nodes = [module.add_metadata(hint) for hint in hints]
        loop = llvm.MDValue(module, [], name=str(len(module.metadata)))
        loop.operands = (loop, *nodes)
        back_edge.set_metadata("llvm.loop", loop)
        self.library.has_loop = True

    def lower_expr(self, resty: Any, expr: Any) -> Any:
        """By the method named `_short_` and the operation, unless there is none or it gives None."""
        method = getattr(self, f"_short_{expr.op}", None)
        value = method and method(resty, expr)
        return super().lower_expr(resty, expr) if value is None else value

    def _result(self, value: Any, expr: Any, resty: Any) -> Any:
        return self.context.cast(self.builder, value, self.fndesc.calltypes[expr].return_type, resty)

    def _compare(self, symbol: str, kind: Any, a: Any, b: Any) -> Any:
        builder = self.builder
        if isinstance(kind, types.Float):
            return (builder.fcmp_unordered if symbol == "!=" else builder.fcmp_ordered)(symbol, a, b)
        return (builder.icmp_signed if kind.signed else builder.icmp_unsigned)(symbol, a, b)

    def lower_binop(self, resty: Any, expr: Any, op: Any) -> Any:
        kind, other = self.fndesc.calltypes[expr].args
        is_real = isinstance(kind, types.Float)
        if op is operator.pow and is_real and expr.static_rhs == 2:
            base = self.read(expr.lhs, kind)
            return self._result(self.builder.fmul(base, base), expr, resty)
        operations = _REAL if is_real else _WHOLE
        if kind != other or not (is_real or kind == types.int64) or not (op in operations or op in _COMPARISONS):
            return super().lower_binop(resty, expr, op)
        a, b = self.read(expr.lhs, kind), self.read(expr.rhs, kind)
        if op in _COMPARISONS:
            return self._result(self._compare(_COMPARISONS[op], kind, a, b), expr, resty)
        return self._result(getattr(self.builder, operations[op])(a, b, flags=[] if is_real else ["nsw"]), expr, resty)

    def _indices(self, index: Any) -> list[Any] | None:
        kind, value = self.typeof(index.name), self.loadvar(index.name)
        kinds = list(kind) if isinstance(kind, types.BaseTuple) else [kind]
        if not all(isinstance(each, types.Integer) for each in kinds):
            return None
        values = [value] if kinds == [kind] else [part(self.builder, value, k) for k in range(len(kinds))]
        return [self.context.cast(self.builder, *pair, types.intp) for pair in zip(values, kinds, strict=True)]

    def lower_getitem(self, resty: Any, expr: Any, value: Any, index: Any, signature: Any) -> Any:
        context, builder, kind, result = self.context, self.builder, self.typeof(value.name), signature.return_type
        if is_plain(kind) and (indices := self._indices(index)):
            array = self.loadvar(value.name)
            if len(indices) < kind.ndim:
                found = row(context, builder, result, array, indices)
            else:
                found = set_apart(builder.load(address(context, builder, array, indices)), kind.dtype.name)
        elif is_plain(kind) and self.typeof(index.name) == types.slice2_type:
            limits = (part(builder, self.loadvar(index.name), k) for k in range(2))
            found = section(context, builder, result, self.loadvar(value.name), *limits)
        else:
            return super().lower_getitem(resty, expr, value, index, signature)
        self.incref(result, found)
        return context.cast(builder, found, result, resty)

    def lower_setitem(self, target: Any, index: Any, value: Any, signature: Any) -> Any:
        kind = self.typeof(target.name)
        indices = self._indices(index) if is_plain(kind) else None
        if not indices or len(indices) < kind.ndim:
            return super().lower_setitem(target, index, value, signature)
        place = address(self.context, self.builder, self.loadvar(target.name), indices)
        return set_apart(self.builder.store(self.read(value, kind.dtype), place), kind.dtype.name)

    def _short_getattr(self, resty: Any, expr: Any) -> Any:
        if isinstance(self.typeof(expr.value.name), types.Array) and expr.attr in _ARRAY_PARTS:
            return part(self.builder, self.loadvar(expr.value.name), _ARRAY_PARTS[expr.attr])
        return None

    def _short_getiter(self, resty: Any, expr: Any) -> Any:
        """A range's iterator is the place of its next value, its stop and its step."""
        if not isinstance(resty, types.RangeIteratorType):
            return None
        start, stop, step = (part(self.builder, self.loadvar(expr.value.name), k) for k in range(3))
        place = cgutils.alloca_once_value(self.builder, start)
        return pack(self.builder, self.context.get_value_type(resty), (place, stop, step))

    def _short_iternext(self, resty: Any, expr: Any) -> Any:
        builder, kind = self.builder, self.typeof(expr.value.name)
        if not isinstance(kind, types.RangeIteratorType):
            return None
        place, stop, step = (part(builder, self.loadvar(expr.value.name), k) for k in range(3))
        current, whole = builder.load(place), kind.yield_type
        builder.store(builder.add(current, step, flags=["nsw"]), place)
        goes_on = self._compare("<", whole, current, stop)
        if not (isinstance(step, llvm.Constant) and step.constant > 0):
            rises = self._compare(">", whole, step, step.type(0))
            goes_on = builder.select(rises, goes_on, self._compare(">", whole, current, stop))
        return pack(builder, self.context.get_value_type(resty), (current, goes_on))

    def _short_pair_first(self, resty: Any, expr: Any) -> Any:
        return part(self.builder, self.loadvar(expr.value.name), 0) if isinstance(resty, types.Number) else None

    def _short_pair_second(self, resty: Any, expr: Any) -> Any:
        return part(self.builder, self.loadvar(expr.value.name), 1)

    def lower_call(self, resty: Any, expr: Any) -> Any:
        function, signature = getattr(self.typeof(expr.func.name), "typing_key", None), self.fndesc.calltypes[expr]
        kind = signature.return_type
        if function is bool and signature.args == (types.boolean,):
            return self.read(expr.args[0], kind)
        if hasattr(function, "compiled_for") and not (expr.kws or expr.vararg):
            args = [self.read(*pair) for pair in zip(expr.args, signature.args, strict=True)]
            compiled = cast(Any, function).compiled_for(signature.args)
            return self._result(call_kernel(self.context, self.builder, compiled, args), expr, resty)
        if function is abs and isinstance(kind, types.Float) and signature.args == (kind,):
            value = self.read(expr.args[0], kind)
            magnitude = self.module.declare_intrinsic("llvm.fabs", [value.type])
            return self._result(self.builder.call(magnitude, [value]), expr, resty)
        if function is range:
            whole = self.context.get_value_type(kind.dtype)
            limits = [self.read(argument, kind.dtype) for argument in expr.args]
            limits = [whole(0), *limits] if len(limits) == 1 else limits
            return pack(self.builder, self.context.get_value_type(kind), [*limits, whole(1)][:3])
        if function in (np.empty, np.zeros) and is_plain(kind) and (shape := self._indices(expr.args[0])):
            return new_array(self.context, self.builder, kind, shape, function is np.zeros)
        if function in (min, max) and len(expr.args) > 1 and isinstance(kind, (types.Float, types.Integer)):
            best, *others = (self.read(argument, kind) for argument in expr.args)
            for other in others:
                is_better = self._compare("<" if function is min else ">", kind, other, best)
                best = self.builder.select(is_better, other, best)
            return self._result(best, expr, resty)
        return super().lower_call(resty, expr)


def call_kernel(context: Any, builder: Any, compiled: Any, args: Any) -> Any:
    """A failure, whose details are already where the caller's own would go, is passed on."""
    signature, callee = compiled.signature, builder.module.globals.get(compiled.fndesc.mangled_name)
    if callee is None:
        prototype = context.call_conv.get_function_type(signature.return_type, signature.args)
        callee = llvm.Function(builder.module, prototype, compiled.fndesc.mangled_name)
        context.add_linking_libs([compiled.library])
    place = cgutils.alloca_once(builder, context.call_conv.get_return_type(signature.return_type).pointee)
    values = [place, builder.function.args[1]]
    for kind, value in zip(signature.args, args, strict=True):
        if is_plain(kind) and kind.ndim == 1:
            values += as_arguments(builder, kind, value)
        else:
            values += context.get_arg_packer([kind]).as_arguments(builder, [value])
    # A copy of a loop costs much to compile, and gains only where it is entered often.
    stays_apart = compiled.library.has_loop and not getattr(builder, "is_in_loop", False)
    code = builder.call(callee, values, attrs=["noinline"] if stays_apart else [])
    if compiled.library.may_fail:
        with cgutils.if_unlikely(builder, builder.icmp_signed("!=", code, code.type(0))):
            builder.ret(code)
    if signature.return_type == types.none:
        return context.get_dummy_value()
    return context.get_returned_value(builder, signature.return_type, builder.load(place))
