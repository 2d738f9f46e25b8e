"""JAX's view of a layer: three primitives that call back into Python, once for a whole `vmap`.

`solve` also gives the *state*, which is each member's answer as 32-bit words, since JAX may have no doubles. `push` is
linear in the changes, and `pull` is its transpose. Both take the state and the operands, and solve nothing again.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.core import ShapedArray
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from .._batch.answers import Answers
from .._batch.run import blank_answers
from .._batch.source import Source
from .layer import Layer, Shape

Specs = tuple[tuple[Shape, Any], ...]  # the shape and type of each output


def _state_of(answers: Answers) -> list[Any]:
    return [answers.codes[:, None], answers.table, *answers.lam_norms]


def state_size(layer: Layer) -> int:
    return 2 * sum(part.shape[1] for part in _state_of(blank_answers(layer.template())))


def _restore(layer: Layer, state: Any, operands: Any, lead: Shape, others: dict[str, Shape]) -> Source:
    stack = layer.read(dict(zip(layer.shapes, operands, strict=True)), lead, others)
    rows = np.array(np.broadcast_to(state, lead + state.shape[-1:]), order="C").view(np.float64)
    answers, rows, end = blank_answers(stack), rows.reshape(math.prod(lead), rows.shape[-1]), 0
    for part in _state_of(answers):
        part[:] = rows[:, end : (end := end + part.shape[1])]
    return Source(stack, answers, None, layer.workers)


def _solve(*operands: Any, layer: Layer, specs: Specs) -> list[Any]:
    lead = specs[0][0][:-1]
    answers = layer.solve(dict(zip(layer.shapes, operands, strict=True)), lead, False).answers
    state = np.concatenate(_state_of(answers), axis=1)
    return [*layer.outputs(answers, lead), state.view(np.uint32).reshape(specs[2][0])]


def _push(state: Any, *arrays: Any, layer: Layer, names: tuple[str, ...], specs: Specs) -> list[Any]:
    count, lead = len(layer.shapes), specs[0][0][:-1]
    changes = dict(zip(names, arrays[count:], strict=True))
    source = _restore(layer, state, arrays[:count], lead, {name: change.shape for name, change in changes.items()})
    return [layer.push(source, changes, lead)]


def _pull(state: Any, *arrays: Any, layer: Layer, names: tuple[str, ...], specs: Specs) -> list[Any]:
    *operands, dx = arrays
    shapes = {name: shape for name, (shape, _) in zip(names, specs, strict=True)}
    lead = np.broadcast_shapes(state.shape[:-1], dx.shape[:-1])
    return list(layer.pull(_restore(layer, state, operands, lead, shapes), dx, shapes, lead).values())


def _define(name: str, function: Callable[..., list[Any]]) -> Primitive:
    primitive = Primitive(f"qpnorm_fast_{name}")
    primitive.multiple_results = True

    def on_host(*arrays: Any, specs: Specs, **parameters: Any) -> list[Any]:
        outputs = function(*map(np.asarray, arrays), specs=specs, **parameters)
        return [np.asarray(output, dtype) for output, (_, dtype) in zip(outputs, specs, strict=True)]

    def by_callback(*arrays: Any, specs: Specs, **parameters: Any) -> Any:
        outputs = [jax.ShapeDtypeStruct(*spec) for spec in specs]
        return jax.pure_callback(functools.partial(on_host, specs=specs, **parameters), outputs, *arrays)

    def lower(context: Any, *arrays: Any, **parameters: Any) -> Any:
        """`pure_callback` makes JAX arrays of its arguments, which takes as long as a small batch. But it can shard."""
        if getattr(context.module_context.axis_context, "num_devices", None) != 1:
            return mlir.lower_fun(by_callback, multiple_results=True)(context, *arrays, **parameters)
        call, types = functools.partial(on_host, **parameters), (context.avals_in, context.avals_out)
        return mlir.emit_python_callback(context, call, None, list(arrays), *types, has_side_effect=False)[0]

    def in_one_batch(arrays: Any, axes: Any, *, specs: Specs, **parameters: Any) -> Any:
        pairs = list(zip(arrays, axes, strict=True))
        size = next(array.shape[axis] for array, axis in pairs if axis is not None)
        moved = [jnp.expand_dims(array, 0) if axis is None else jnp.moveaxis(array, axis, 0) for array, axis in pairs]
        specs = tuple(((size, *shape), dtype) for shape, dtype in specs)
        return primitive.bind(*moved, specs=specs, **parameters), [0] * len(specs)

    primitive.def_impl(lambda *arrays, **parameters: list(map(jnp.asarray, on_host(*arrays, **parameters))))
    primitive.def_abstract_eval(lambda *_, specs, **__: [ShapedArray(*spec) for spec in specs])
    mlir.register_lowering(primitive, lower)
    batching.primitive_batchers[primitive] = in_one_batch
    ad.primitive_jvps[primitive] = _refuse_second_derivative
    return primitive


def _refuse_second_derivative(*_: Any, **__: Any) -> None:
    raise NotImplementedError("qpnorm_fast.jax.solve has first derivatives only")


def _transpose(cotangents: Any, state: Any, *arrays: Any, layer: Layer, names: tuple[str, ...], specs: Specs) -> Any:
    operands, changes = arrays[: len(layer.shapes)], dict(zip(names, arrays[len(layer.shapes) :], strict=True))
    wanted = {name: change.aval for name, change in changes.items() if ad.is_undefined_primal(change)}
    outputs = tuple((aval.shape, aval.dtype) for aval in wanted.values())
    dx = ad.instantiate_zeros(cotangents[0])
    gradients = dict(
        zip(wanted, pull.bind(state, *operands, dx, layer=layer, names=tuple(wanted), specs=outputs), strict=True)
    )
    return [None] * (1 + len(operands)) + [gradients.get(name) for name in names]


solve, push, pull = _define("solve", _solve), _define("push", _push), _define("pull", _pull)
ad.primitive_transposes[push] = _transpose
