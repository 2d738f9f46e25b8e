"""Soft rows: a row that misses its limits by v costs pv + ½wv², with the linear price p and the quadratic price w.

A soft row differs from a hard one only in how its multiplier λ depends on its value. At the upper limit u:

    a'x < u:  λ = 0        a'x = u:  0 ≤ λ ≤ p        a'x > u:  λ = p + w(a'x - u)

and likewise, with the signs changed, at the lower limit. A hard constraint is the case p = ∞.
"""

import math

from ..problem.data import Problem, caller_limits, is_soft
from ..problem.tolerances import ROUNDING
from ..runtime import Vector, kernel, only_for
from .answer import HEAD
from .model import Model, PricedModel


@only_for(PricedModel, False)
def is_priced(model: PricedModel) -> bool:
    """Whether the model can have soft rows."""
    return True


@only_for(PricedModel, False)
def has_prices(model: PricedModel) -> bool:
    return model.prices.count > 0


@only_for(PricedModel, math.inf)
def linear_price(model: PricedModel, c: int) -> float:
    """Return the scaled p of constraint c, which is ∞ if it is hard. The norm counts as constraint `model.size`."""
    return model.prices.linear[c] if c < model.linear else math.inf


@only_for(PricedModel, 0.0)
def quadratic_price(model: PricedModel, c: int) -> float:
    return model.prices.quadratic[c] if c < model.linear else 0.0


@kernel
def is_hard(model: Model, c: int) -> bool:
    return linear_price(model, c) == math.inf


@kernel
def is_square(model: PricedModel, c: int) -> bool:
    """Whether soft row c costs ½w(a'x - u)² on both sides of one limit, so that nothing changes as it crosses."""
    prices = model.prices
    return prices.linear[c] == 0 and prices.lower[c] == prices.upper[c]


@kernel
def pays_price(model: Model, c: int, multiplier: float) -> bool:
    """Whether a scaled multiplier has reached c's price, to within the rounding of its scaling."""
    return abs(multiplier) >= (1 - ROUNDING) * linear_price(model, c) and multiplier != 0


@kernel
def hard_limit(model: Model, c: int, sign: float) -> float:
    """Return the limit of c that a multiplier of this sign belongs to, or ±∞ if c is soft."""
    if sign > 0:
        return model.upper[c] if is_hard(model, c) else math.inf
    return model.lower[c] if is_hard(model, c) else -math.inf


@kernel
def caller_prices(problem: Problem, row: int) -> tuple[float, float, float, float]:
    """Return a soft row's two limits, p and w, unscaled.

    Limits that cross by 2h leave a violation of at least h. They act as one limit at their middle, with p + wh for p.
    """
    (low, high), linear, quadratic = caller_limits(problem, row), problem.soft[row], problem.soft_quadratic[row]
    if linear == quadratic == 0:
        return -math.inf, math.inf, 0.0, 0.0
    if low <= high:
        return low, high, linear, quadratic
    return (low + high) / 2, (low + high) / 2, linear + quadratic * (low - high) / 2, quadratic


@only_for(PricedModel)
def load_prices(model: PricedModel) -> None:
    """Scale and load the limits and prices of the soft rows."""
    problem, prices, n, cost = model.problem, model.prices, model.n, model.scaling.cost
    prices.count = 0
    for c in range(model.linear):
        prices.linear[c], prices.quadratic[c], prices.stretch[c] = math.inf, 0.0, 0.0
        if c >= n and is_soft(problem, c - n):
            (low, high, linear, quadratic), weight = caller_prices(problem, c - n), model.weight[c]
            model.lower[c] = prices.lower[c] = low / weight
            model.upper[c] = prices.upper[c] = high / weight
            prices.linear[c], prices.quadratic[c] = linear * (weight * cost), quadratic * (weight * cost) * weight
            prices.rows[prices.count], prices.count = c, prices.count + 1
        if not (
            prices.linear[c] < math.inf and abs(model.upper[c] if prices.piece[c] > 0 else model.lower[c]) < math.inf
        ):
            prices.piece[c] = 0


@only_for(PricedModel, math.inf)
def least_price(model: PricedModel, length: float) -> float:
    """Return the least nonzero multiplier that a soft row would have if it were violated by `length`."""
    prices, least = model.prices, math.inf
    for c in prices.rows[: prices.count]:
        force = prices.linear[c] + prices.quadratic[c] * length
        least = min(least, force if force else math.inf)
    return least


@kernel
def limit_force(force: float, penalty: float, linear: float, quadratic: float) -> float:
    """Return an augmented Lagrangian's next multiplier for a row with these prices, given that for a hard row."""
    if not abs(force) > linear:
        return force
    return math.copysign(linear + (abs(force) - linear) * quadratic / (quadratic + penalty), force)


@kernel
def write_paid(model: Model, c: int, piece: int, rest: float, answer: Vector) -> None:
    """Write the multiplier of soft row c as `piece` times the caller's own p, plus the scaled `rest`."""
    paid = piece * caller_prices(model.problem, c - model.n)[2]
    answer[HEAD + model.n + c] = paid + rest / (model.weight[c] * model.scaling.cost)


@only_for(PricedModel)
def clip_to_prices(model: PricedModel, answer: Vector) -> None:
    """Cut the answer's multipliers to the range that their pieces allow. The rest then shows in the gradient."""
    problem, prices, lam = model.problem, model.prices, answer[HEAD + model.n :]
    for c in prices.rows[: prices.count]:
        if prices.are_assigned and prices.piece[c] * lam[c] < 0 and not is_square(model, c):
            lam[c] = 0.0
        elif lam[c] != 0 and (prices.quadratic[c] == 0 or (prices.are_assigned and prices.piece[c] == 0)):
            linear = caller_prices(problem, c - model.n)[2]
            lam[c] = min(max(lam[c], -linear), linear)
