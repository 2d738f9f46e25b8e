"""The solver as a layer for PyTorch, which this module needs."""

import functools
from typing import Any

import torch

from ._api.solve import bind_arguments
from ._layers.layer import Layer, split_operands

__all__ = ["solve"]


def _on_host(tensor: torch.Tensor) -> Any:
    """In its own memory where that can be. NumPy has no bfloat16."""
    return (tensor.float() if tensor.dtype == torch.bfloat16 else tensor).numpy(force=True)


def _arrays(layer: Layer, tensors: Any) -> dict[str, Any]:
    pairs = zip(layer.shapes, tensors, strict=True)
    return {name: layer.with_leading_axis(name, _on_host(tensor)) for name, tensor in pairs if tensor is not None}


def _like(values: Any, kind: tuple[torch.device, torch.dtype]) -> torch.Tensor:
    return torch.from_numpy(values).to(*kind)


def _kind_of_x(tensors: Any) -> tuple[torch.device, torch.dtype]:
    """As in PyTorch's own operations, a tensor with no axes has no say beside others."""
    floats = [tensor for tensor in tensors if tensor.is_floating_point()]
    floats = [tensor for tensor in floats if tensor.ndim] or floats
    dtype = functools.reduce(torch.promote_types, (t.dtype for t in floats)) if floats else torch.get_default_dtype()
    return next((tensor.device for tensor in (*floats, *tensors)), torch.device("cpu")), dtype


class _Minimizer(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, layer: Layer, *tensors: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        context.layer, context.kind = layer, _kind_of_x(layer.of_problem(tensors))
        context.source = layer.solve(_arrays(layer, tensors), (layer.count,), True)
        context.save_for_backward(*tensors)  # which makes PyTorch watch them for changes in place
        context.set_materialize_grads(False)
        x, mask = layer.outputs(context.source.answers, (layer.count,))
        is_optimal = torch.from_numpy(mask if layer.is_batch else mask.reshape(())).to(context.kind[0])
        context.mark_non_differentiable(is_optimal)
        return _like(x if layer.is_batch else x[0], context.kind), is_optimal

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(context: Any, dx: torch.Tensor | None, _: Any) -> tuple[torch.Tensor | None, ...]:
        layer, needed = context.layer, context.needs_input_grad[1:]
        if dx is None:
            return (None,) * (1 + len(needed))
        tensors = {
            name: t for name, t, is_needed in zip(layer.shapes, context.saved_tensors, needed, strict=True) if is_needed
        }
        shapes = {name: (1,) * (t.ndim == len(layer.shapes[name])) + tuple(t.shape) for name, t in tensors.items()}
        found = layer.pull(context.source, _on_host(dx), shapes, (layer.count,))
        gradients = {name: _like(found[name].reshape(t.shape), (t.device, t.dtype)) for name, t in tensors.items()}
        return None, *map(gradients.get, layer.shapes)

    @staticmethod
    def jvp(context: Any, _: Any, *tangents: torch.Tensor | None) -> tuple[torch.Tensor, None]:
        layer = context.layer
        dx = layer.push(context.source, _arrays(layer, tangents), (layer.count,))
        return _like(dx if layer.is_batch else dx[0], context.kind), None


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
    """The x of `qpnorm_fast.solve` or `solve_batch`, as a tensor that can be differentiated once.

    Any array or number of the problem, a `Norm`'s too, may be a tensor. P stands for its symmetric part. The solve is
    in double precision on the CPU, and x has the type and the device of the data.

    Parameters
    ----------
    on_failure
        For a problem that is not solved to optimality: "raise" ValueError, or "mask" it. Then the result is x and a
        mask, which is True where x is optimal. Elsewhere the derivative is 0, and so is x if no point was found.
    """
    arguments = bind_arguments(P, q, A, b, x0, **keywords)
    operands, constants = split_operands(arguments, torch.is_tensor)
    layer = Layer(arguments, operands, constants, on_failure, workers)
    x, mask = _Minimizer.apply(layer, *(t if t.layout == torch.strided else t.to_dense() for t in operands.values()))
    return (x, mask) if layer.masks else x
