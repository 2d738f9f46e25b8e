"""One call of a layer, on NumPy arrays.

The framework's own arrays are the *operands*. Before its shape in one problem, each has the same number of *leading*
axes: one for each `vmap`, and then one for the caller's batch. They are flattened into one. Length 1 means shared.
"""

import math
from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from .._batch.answers import Answers
from .._batch.front import read_workers, solve_stack
from .._batch.reading import SETTINGS, Stack, count_members, stand_in, with_shape
from .._batch.source import ON_FAILURE, Source, require_optimal
from .._batch.watch import Watch
from .._input.arguments import Array, as_choice
from .._input.parts import AXES, field_of, given_parts, is_diagonal, is_stacked, nested, with_parts
from ..kernels.model.answer import HEAD, NO_POINT, STANDING

Shape = tuple[int, ...]
Arrays = dict[str, Any]


def split_operands(arguments: dict[str, Any], is_operand: Callable[[Any], bool]) -> tuple[Arrays, Arrays]:
    """The operands, and the stacked constants."""
    parts = given_parts(arguments) | {name: arguments[name] for name in SETTINGS if arguments[name] is not None}
    operands = {name: part for name, part in parts.items() if is_operand(part)}
    others = {name: with_shape(name, part) for name, part in parts.items() if name not in operands}
    return operands, {name: part for name, part in others.items() if is_stacked(name, part)}


def summed_to(values: Array, shape: Shape) -> Array:
    axes = tuple(axis for axis, size in enumerate(shape) if size != values.shape[axis])
    return values.sum(axes, keepdims=True) if axes else values


class Layer:
    """It keeps no operand, only their `shapes` in one problem."""

    def __init__(
        self, arguments: dict[str, Any], operands: Arrays, constants: Arrays, on_failure: str, workers: Any
    ) -> None:
        self.masks, self.workers = as_choice("on_failure", on_failure, ON_FAILURE) == "mask", read_workers(workers)
        stacks = {name: part for name, part in operands.items() if is_stacked(name, part)} | constants
        self.constants, self.is_batch, self.count = constants, bool(stacks), count_members(stacks)
        self.shapes = {name: tuple(part.shape[name in stacks :]) for name, part in operands.items()}
        self.arguments = with_parts(arguments, dict.fromkeys(operands))
        q = self.shapes["q"] if "q" in operands else np.shape(arguments["q"])["q" in constants :]
        self.n = math.prod(q)

    def of_problem(self, operands: Any) -> list[Any]:
        """Those that set the type of x."""
        return [operand for name, operand in zip(self.shapes, operands, strict=True) if name not in SETTINGS]

    def with_leading_axis(self, name: str, operand: Any) -> Any:
        return operand if operand.ndim > len(self.shapes[name]) else operand[None]

    def template(self) -> Stack:
        """With stand-ins for the operands, which checks their shapes before they have values."""
        shaped = {name: stand_in(name, np.empty((0, *shape))) for name, shape in self.shapes.items()}
        return Stack(with_parts(self.arguments, shaped), True)

    def leading_shape(self, name: str, shape: Shape) -> Shape:
        return shape[: len(shape) - len(self.shapes[name])]

    def _as_stack(self, name: str, array: Any, lead: Shape) -> Array:
        """A stack has all of its axes, where one problem may have a number for a vector, or a vector for a matrix."""
        shape, count = self.shapes[name], math.prod(lead)
        if array.shape != lead + shape:
            array = np.broadcast_to(array, lead + shape)
        if len(shape) >= (axes := AXES[field_of(name)]):
            return array.reshape(count, *shape)
        array = array.reshape(count, math.prod(shape))
        if is_diagonal(name, shape, self.n):
            return array[:, None] * np.eye(self.n)
        return array if axes == 1 else array.reshape(count, math.prod(shape) // self.n, self.n)

    def _from_stack(self, name: str, stack: Array, lead: Shape) -> Array:
        """The transpose of `_as_stack`, but for the sum over shared axes."""
        shape = self.shapes[name]
        if len(shape) < 2 and is_diagonal(name, shape, self.n):
            stack = summed_to(np.einsum("kii->ki", stack), (len(stack), math.prod(shape)))
        return stack.reshape(lead + shape)

    def _parts(self, arrays: Arrays, lead: Shape, stacked: Collection[str]) -> Arrays:
        return {
            name: self._as_stack(name, array, lead) if name in stacked else array.reshape(self.shapes[name])
            for name, array in arrays.items()
        }

    def read(self, operands: Arrays, lead: Shape, others: dict[str, Shape]) -> Stack:
        """`others` has the shapes of the changes or gradients. Where those are stacked, so is the operand.

        So is all of a single problem that can be, so that a bad value in it can be masked.
        """
        stacked = set()
        for name, shape in (*((name, array.shape) for name, array in operands.items()), *others.items()):
            is_whole = len(self.shapes[name]) == (axes := AXES[field_of(name)]) or axes < 2
            if math.prod(self.leading_shape(name, shape)) != 1 or (math.prod(lead) == 1 and is_whole):
                stacked.add(name)
        parts = self._parts(operands, lead, stacked)
        for name, constant in self.constants.items() if len(lead) > 1 else ():
            own = constant.shape[1:]
            parts[name] = np.broadcast_to(constant, lead + own).reshape(math.prod(lead), *own)
        return Stack(with_parts(self.arguments, parts), True)

    def solve(self, operands: Arrays, lead: Shape, watches: bool) -> Source:
        stack = self.read(operands, lead, {})
        source = solve_stack(stack, Watch(stack.parts, stack.count, operands) if watches else None, self.workers, False)
        if not self.masks:
            require_optimal(source.answers)
        return source

    def outputs(self, answers: Answers, lead: Shape) -> tuple[Array, Any]:
        """x, which is 0 where there is no point, since NaN would spread to the whole loss. And the mask."""
        x = np.where(answers.table[:, STANDING, None] == NO_POINT, 0.0, answers.table[:, HEAD : HEAD + self.n])
        return x.reshape(*lead, self.n), (answers.codes == 0).reshape(lead)

    def push(self, source: Source, changes: Arrays, lead: Shape) -> Array:
        parts = self._parts({name: changes[name] for name in changes.keys() - set(SETTINGS)}, lead, source.stack.stacks)
        return source.whole("mask").jvp(nested(parts, len(source.stack.terms))).reshape(*lead, self.n)

    def pull(self, source: Source, dx: Array, shapes: dict[str, Shape], lead: Shape) -> Arrays:
        """The gradients in the operands that `shapes` names, in those shapes."""
        dx = np.broadcast_to(dx, (*lead, self.n)).reshape(-1, self.n)
        found, gradients = source.whole("mask").gradients(dx, shapes.keys() - set(SETTINGS)), {}
        for name, shape in shapes.items():
            if name not in found:
                gradients[name] = np.zeros(shape)
            elif name in source.stack.stacks:
                gradients[name] = summed_to(self._from_stack(name, found[name], lead), shape)
            else:
                gradients[name] = np.reshape(found[name], shape)
        return gradients
