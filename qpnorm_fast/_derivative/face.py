"""Which constraints bind, and on which piece each price is. The multipliers decide: one that is 0 leaves its
constraint out, unless the two limits are equal, and one that has reached its price leaves its kink."""

from typing import Any

import numpy as np

from .._input.arguments import Array, Matrix
from .._input.norm_value import Norm
from .._input.parts import Parts
from ..kernels.model.answer import HEAD, MU
from ..kernels.problem.tolerances import INFINITY
from .blocks import Block, Normal, Quadric
from .maps import apply, inner, symmetric_part

Values = dict[str, Any]
SAME_FORCE = 1e-7  # relative to a price: a multiplier this near has reached it
ON_LIMIT = 1e-6  # relative to a radius: a norm this near may be held by it


def _rigid_where(is_rigid: Any) -> Array:
    return np.where(is_rigid, 0.0, np.inf)


def _ratio(numerator: Any, denominator: Array) -> Array:
    return np.where(denominator != 0, numerator / denominator, 0.0)


def _two_sided(map_name: str, M: Matrix, x: Array, y: Array, values: Values, lower: str, upper: str) -> Block:
    is_held, is_lower = y != 0, y < 0
    if lower in values and upper in values:
        is_held |= values[lower] == values[upper]
    return Block(map_name, M, x, y, _rigid_where(is_held), {lower: is_lower, upper: ~is_lower})


def _soften(block: Block, values: Values, violation: Array) -> None:
    linear, quadratic = values.get("soft", np.zeros(1)), values.get("soft_quadratic", np.zeros(1))
    has_reached = (violation > 0) | (abs(block.y) >= (1 - SAME_FORCE) * linear)
    is_paid = has_reached & (block.compliance == 0) & (np.maximum(linear, quadratic) < INFINITY)
    is_below = apply(block.M, block.x) < values["b_lower"] if "b_lower" in values else False
    side = np.where(violation > 0, np.where(is_below, -1.0, 1.0), is_paid * np.sign(block.y))  # y is 0 if the price is
    block.compliance = np.where(is_paid, 1 / quadratic, block.compliance)
    block.prices = {"soft": side, "soft_quadratic": side * violation}


def _radii(values: Values, prefix: str) -> tuple[Array, Array]:
    return values.get(f"{prefix}r_min", np.zeros(1)), values.get(f"{prefix}r_max", np.full(1, np.inf))


def _one_norm(values: Values, prefix: str, x: Array, y: Array) -> Block:
    """A limit that binds raises the price of every row to the largest multiplier."""
    M, weight = values.get(f"{prefix}map", np.ones(x.shape[1])), values.get(f"{prefix}weight", np.zeros(1))
    r_max, price = _radii(values, prefix)[1], np.maximum(weight, abs(y).max(axis=1, keepdims=True, initial=0.0))
    r = apply(M, x) - values.get(f"{prefix}offset", 0.0)
    binds = (price > (1 + SAME_FORCE) * weight) & (abs(r).sum(axis=1, keepdims=True) >= (1 - ON_LIMIT) * r_max)
    price = np.where(binds, price, weight)
    is_at_kink = (abs(y) < (1 - SAME_FORCE) * price) | (r_max == 0)
    side = np.sign(np.where(price > 0, y, r)) * ~is_at_kink
    normal = Normal(side, _rigid_where(binds), {f"{prefix}r_max": binds})
    limits, prices = {f"{prefix}offset": True}, {f"{prefix}weight": side * ~binds}
    return Block(f"{prefix}map", M, x, y, _rigid_where(is_at_kink), limits, prices, normal=normal)


class _TwoNorm:
    """Its force is σ times the gradient of ½t², where t is the norm. A price alone gives σ = weight t^(power - 2)."""

    def __init__(self, values: Values, x: Array, prefix: str, names: tuple[str, str, str, str]) -> None:
        self.prefix, (self.map_name, self.matrix_name, self.offset_name, self.center_name) = prefix, names
        self.radii, self.weight = _radii(values, prefix), values.get(f"{prefix}weight", np.zeros(1))
        self.is_quadric = self.matrix_name in values
        if self.is_quadric:
            self.center_name = self.center_name or self.offset_name
            self.M, self.x = symmetric_part(values[self.matrix_name]), x - values.get(self.center_name, 0.0)
            self.r, squared = self.x, inner(self.x, apply(self.M, self.x))
        else:
            self.M, self.x = values.get(self.map_name, np.ones(x.shape[1])), x - values.get(self.center_name, 0.0)
            self.r = apply(self.M, self.x) - values.get(self.offset_name, 0.0)
            squared = inner(self.r, self.r)
        self.t = np.sqrt(np.maximum(squared, 0.0))

    def of_keywords(self, mu: Array) -> Block | Quadric:
        r_min, r_max = self.radii
        return self._block(mu, mu * self.r, mu < 0, (mu != 0) | (r_min == r_max), r_max == 0, 2)

    def of_norm(self, y: Array, power: int) -> Block | Quadric:
        (r_min, r_max), t, weight = self.radii, self.t, self.weight
        force, paid = _ratio(inner(y, self.r), t), weight * t ** (power - 1)
        is_inner = force < paid
        is_near = abs(t / np.where(is_inner, r_min, r_max) - 1) <= ON_LIMIT
        binds = (is_near & (abs(force - paid) > SAME_FORCE * paid)) | (r_min == r_max)
        is_at_center = (r_max == 0) | ((power == 1) & ~binds & (force < (1 - ON_LIMIT) * paid))
        sigma = np.where(binds, _ratio(force, t), weight if power == 2 else _ratio(paid, t))
        return self._block(sigma, y, is_inner, binds, is_at_center, power)

    def _block(self, sigma: Array, y: Array, is_inner: Any, binds: Any, is_at_center: Any, power: int) -> Any:
        sigma, binds, prefix = np.where(is_at_center, 0.0, sigma), binds & ~is_at_center, self.prefix
        radii = {f"{prefix}r_min": binds & is_inner, f"{prefix}r_max": binds & ~is_inner}
        normal = Normal(_ratio(self.r, self.t), np.where(binds, 0.0, 1 / ((power - 2) * sigma)), radii)
        rate = np.where(binds | is_at_center | (self.t == 0), 0.0, self.t ** (power - 2.0))
        if self.is_quadric:
            prices = {f"{prefix}weight": rate}
            return Quadric(self.matrix_name, self.center_name, self.M, self.x, sigma, is_at_center, prices, normal)
        compliance = np.broadcast_to(np.where(is_at_center, 0.0, 1 / sigma), y.shape)
        limits, prices = {self.offset_name: True}, {f"{prefix}weight": rate * self.r}
        return Block(self.map_name, self.M, self.x, y, compliance, limits, prices, self.center_name, normal)


def _of_norm(values: Values, place: int, norm: Norm, x: Array, y: Array) -> Block | Quadric:
    prefix = f"norms[{place}]."
    if norm.ord == 1:
        return _one_norm(values, prefix, x, y)
    return _TwoNorm(values, x, prefix, (f"{prefix}map", f"{prefix}matrix", f"{prefix}offset", "")).of_norm(
        y, norm.power
    )


def find_blocks(parts: Parts, values: Values, answers: Array, lam_norms: list[Array]) -> list[Block | Quadric]:
    n, m, m_eq, rest = parts.n, parts.m, parts.m_eq, answers[:, HEAD + 2 * parts.n :]
    x, lam_box, mu = answers[:, HEAD : HEAD + n], answers[:, HEAD + n : HEAD + 2 * n], answers[:, MU : MU + 1]
    blocks: list[Block | Quadric] = []
    if "lb" in values or "ub" in values:
        blocks.append(_two_sided("", np.ones(n), x, lam_box, values, "lb", "ub"))
    if m_eq:
        blocks.append(Block("A_eq", values["A_eq"], x, rest[:, m : m + m_eq], np.zeros((len(x), m_eq)), {"b_eq": True}))
    if m:
        blocks.append(rows := _two_sided("A", values["A"], x, rest[:, :m], values, "b_lower", "b"))
        if rest.shape[1] > m + m_eq:
            _soften(rows, values, rest[:, m + m_eq :])
    if "r_max" in values and np.any(values.get("r_min", 0.0) == values["r_max"]) or mu.any():
        blocks.append(_TwoNorm(values, x, "", ("norm_map", "norm_matrix", "norm_offset", "center")).of_keywords(mu))
    return blocks + [_of_norm(values, k, norm, x, lam_norms[k]) for k, norm in enumerate(parts.norms)]
