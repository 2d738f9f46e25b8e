"""The solver as a layer for JAX, which this module needs."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from scipy.sparse import issparse

from ._api.solve import bind_arguments
from ._layers import primitives
from ._layers.layer import Layer, split_operands

__all__ = ["solve"]


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _minimizer(layer: Layer, specs: primitives.Specs, *operands: Any) -> Any:
    return tuple(primitives.solve.bind(*operands, layer=layer, specs=specs)[:2])


def _derivative(layer: Layer, specs: primitives.Specs, operands: Any, tangents: Any) -> Any:
    x, mask, state = primitives.solve.bind(*operands, layer=layer, specs=specs)
    pairs = zip(layer.shapes, tangents, strict=True)
    changes = {name: t for name, t in pairs if not (isinstance(t, SymbolicZero) or t.dtype == jax.dtypes.float0)}
    (dx,) = primitives.push.bind(
        state, *operands, *changes.values(), layer=layer, names=tuple(changes), specs=specs[:1]
    )
    return (x, mask), (dx, np.zeros(mask.shape, jax.dtypes.float0))


_minimizer.defjvp(_derivative, symbolic_zeros=True)


def solve(
    P: Any,
    q: Any,
    A: Any = None,
    b: Any = None,
    x0: Any = None,
    *,
    on_failure: str = "raise",
    workers: int | None = None,
    **keywords: Any,
) -> Any:
    """The x of `qpnorm_fast.solve` or `solve_batch`, under `jit`, `grad`, `jacfwd` and `vmap`.

    Any array or number of the problem, a `Norm`'s too, may be JAX's. P stands for its symmetric part. The solve is in
    double precision on the host, and x has the type of the data. A `vmap` becomes one batch.

    Parameters
    ----------
    on_failure
        For a problem that is not solved to optimality: "raise" an error, or "mask" it. Then the result is x and a mask,
        which is True where x is optimal. Elsewhere the derivative is 0, and so is x if no point was found.
    """
    given = bind_arguments(P, q, A, b, x0, **keywords).items()  # constants are copied, as the callbacks come later
    arguments = {name: part.copy() if isinstance(part, np.ndarray) or issparse(part) else part for name, part in given}
    operands, constants = split_operands(arguments, lambda part: isinstance(part, jax.Array))
    layer = Layer(arguments, operands, constants, on_failure, workers)
    dtype = jnp.result_type(float, *layer.of_problem(operands.values()))
    lead = (layer.count,)
    specs = (
        ((*lead, layer.n), dtype),
        (lead, np.dtype(bool)),
        ((*lead, primitives.state_size(layer)), np.dtype(np.uint32)),
    )
    x, mask = _minimizer(layer, specs, *(layer.with_leading_axis(name, part) for name, part in operands.items()))
    x, mask = (x, mask) if layer.is_batch else (x[0], mask[0])
    return (x, mask) if layer.masks else x
