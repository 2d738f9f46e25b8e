"""The constraints and prices, linearized at the answer.

A block of rows has the values r = M(x - center) - g, and adds the force M'y to the gradient of the Lagrangian. Each yᵢ
responds to rᵢ by its compliance, as `kernels/sensitivity/` defines that. A norm also responds along its normal.

`push` turns changes of the data into the right side of that system. `pull` is its transpose.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .._input.arguments import Array, Matrix
from .maps import Outer, apply, inner, pull_back, symmetric_outer

Changes = dict[str, Any]  # by name, `in_usual_shape`
Gradients = dict[str, Array | Outer]  # for each member


class Rows(NamedTuple):
    M: Matrix
    compliance: Array


def _weighted(changes: Changes, factors: dict[str, Any]) -> Any:
    return sum(np.where(factor, factor * changes[name], 0.0) for name, factor in factors.items() if name in changes)


@dataclass
class Normal:
    """The gradient of a norm in r, with its compliance, and for each radius whether that binds."""

    direction: Array
    compliance: Array
    radii: dict[str, Array]


@dataclass
class Block:
    map_name: str
    M: Matrix
    x: Array  # less the centre
    y: Array
    compliance: Array
    limits: dict[str, Any]  # for each argument that is part of g: where it is
    prices: dict[str, Array] = field(default_factory=dict)  # for each price: the derivative of y in it
    center_name: str = ""
    normal: Normal | None = None

    def curvature(self) -> tuple[Array, Matrix] | None:
        return None

    def rows(self) -> list[Rows]:
        own = Rows(self.M, self.compliance)
        if self.normal is None:
            return [own]
        return [own, Rows(pull_back(self.M, self.normal.direction)[:, None], self.normal.compliance)]

    def push(self, changes: Changes) -> tuple[Any, list[Any]]:
        """What the block adds to f, and the s of its rows."""
        shift, force = np.zeros(self.y.shape) + _weighted(changes, self.limits), np.zeros(self.x.shape)
        if self.center_name in changes:
            shift += apply(self.M, np.atleast_2d(changes[self.center_name]))
        if self.map_name in changes:
            shift -= apply(changes[self.map_name], self.x)
            force -= pull_back(changes[self.map_name], self.y)
        if changes.keys() & self.prices:
            force -= pull_back(self.M, _weighted(changes, self.prices))
        if self.normal is None:
            return force, [shift]
        return force, [shift, inner(self.normal.direction, shift) + _weighted(changes, self.normal.radii)]

    def pull(self, u: Array, nus: list[Array]) -> Gradients:
        nu, gradients = nus[0], Gradients()
        if self.normal is not None:
            nu = nu + self.normal.direction * nus[1]
            gradients |= {name: binds * nus[1] for name, binds in self.normal.radii.items()}
        gradients |= {name: where * nu for name, where in self.limits.items()}
        gradients[self.map_name] = Outer(-self.y, u, -nu, self.x)
        if self.center_name:
            gradients[self.center_name] = pull_back(self.M, nu)
        if self.prices:
            moved = apply(self.M, u)
            gradients |= {name: -rate * moved for name, rate in self.prices.items()}
        return gradients


@dataclass
class Quadric:
    """A 2-norm t = √(x'Cx) that is given by its matrix, with the force σCx. It needs no square root of C."""

    matrix_name: str
    center_name: str
    C: Matrix
    x: Array  # less the centre
    sigma: Array
    is_at_center: Array  # whether it is held there
    prices: dict[str, Array]  # for each price: the derivative of σ in it
    normal: Normal  # whose direction is x/t

    def curvature(self) -> tuple[Array, Matrix]:
        return self.sigma, self.C

    def rows(self) -> list[Rows]:
        held = Rows(self.C, np.broadcast_to(np.where(self.is_at_center, 0.0, np.inf), self.x.shape))
        return [held, Rows(apply(self.C, self.normal.direction)[:, None], self.normal.compliance)]

    def push(self, changes: Changes) -> tuple[Any, list[Any]]:
        shift = bend = np.zeros(self.x.shape)
        if self.center_name in changes:
            shift = apply(self.C, shift + changes[self.center_name])
        if self.matrix_name in changes:
            bend = apply(changes[self.matrix_name], self.x)
        force = self.sigma * (shift - bend) - _weighted(changes, self.prices) * apply(self.C, self.x)
        return force, [shift, inner(self.normal.direction, shift - bend / 2) + _weighted(changes, self.normal.radii)]

    def pull(self, u: Array, nus: list[Array]) -> Gradients:
        along = self.normal.direction * nus[1]
        gradients: Gradients = {name: binds * nus[1] for name, binds in self.normal.radii.items()}
        gradients[self.center_name] = apply(self.C, self.sigma * u + along + nus[0])
        gradients[self.matrix_name] = symmetric_outer(-self.sigma * u - along / 2, self.x)
        return gradients | {name: -rate * inner(u, apply(self.C, self.x)) for name, rate in self.prices.items()}
