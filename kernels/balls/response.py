"""The proximal maps. For values v, multipliers ȳ and penalties σ, the *response* is the multiplier y = ȳ + σ(v - t),
where t minimizes h(t) + ½σ‖v + ȳ/σ - t‖². Then y is a subgradient of h at t, and x is optimal once v = t.

A *compliance* is the inverse of h's curvature at t: 0 where t is held at a limit or a kink, and ∞ where h is linear.
"""

import math

from ..linalg.vectors import dot, norm
from ..runtime import PerConstraint, Signs, Struct, Vector, Zeros, kernel
from .problem import Balls, marginal_price, rows_of


class Response(Struct):
    radial: Vector  # per ball: the compliance along its normal. Its rows have the one across.
    y: Zeros[PerConstraint[Vector]]
    gap: PerConstraint[Vector]  # v - t, for the t nearest to v that goes with y
    compliance: PerConstraint[Vector]
    normal: Zeros[PerConstraint[Vector]]  # t / ‖t‖, for the rows of a ball
    piece: Zeros[PerConstraint[Signs]]  # ±1 at an upper or lower limit, ±2 beyond it or at a ball's kink, and else 0


@kernel
def _respond_rows(problem: Balls, v: Vector, centers: Vector, penalties: Vector, out: Response) -> float:
    lower, upper, linear, quadratic, total = problem.lower, problem.upper, problem.linear, problem.quadratic, 0.0
    ys, gaps, compliances, pieces = out.y, out.gap, out.compliance, out.piece
    for c in range(problem.starts[0]):
        sigma, above, below = penalties[c], v[c] - upper[c], v[c] - lower[c]
        is_above = centers[c] + sigma * above > 0 or lower[c] == upper[c]
        side = 1 if is_above else -1 if centers[c] + sigma * below < 0 else 0
        if side == 0:
            ys[c], gaps[c], compliances[c], pieces[c] = 0.0, max(above, 0.0) + min(below, 0.0), math.inf, 0
            continue
        gap, compliance = above if side > 0 else below, 0.0
        y = centers[c] + sigma * gap
        if abs(y) > linear[c] or linear[c] == 0:
            sign, violation = math.copysign(1.0, y), (abs(y) - linear[c]) / (sigma + quadratic[c])
            y, compliance = sign * (linear[c] + quadratic[c] * violation), 1 / quadratic[c]
            gap = gap - sign * violation if quadratic[c] else sign * min(sign * gap, 0.0)
            total += violation * (linear[c] + abs(y)) / 2
            side = 2 * side if linear[c] == 0 or y > 0 else -2
        ys[c], gaps[c], compliances[c], pieces[c] = y, gap, compliance, side
        total += y * y / (2 * sigma)
    return total


@kernel
def _respond_ball(problem: Balls, k: int, v: Vector, centers: Vector, sigma: float, out: Response) -> float:
    """The vectors begin at the ball's first row. The map keeps the direction of v + ȳ/σ, and changes its length."""
    price, cubic, r_min, r_max = problem.price[k], problem.cubic[k], problem.r_min[k], problem.r_max[k]
    first, rows = rows_of(problem, k)
    u = out.normal[first:]
    ys, gaps, compliances, pieces = out.y[first:], out.gap[first:], out.compliance[first:], out.piece[first:]
    for i in range(rows):
        u[i] = centers[i] + sigma * v[i]
    pull = norm(rows, u)
    if r_max == 0 or (pull <= price and price > 0 and r_min == 0):
        for i in range(rows):
            ys[i], gaps[i], compliances[i], pieces[i], u[i] = u[i], v[i], 0.0, 2, 0.0
        out.radial[k] = 0.0
        return pull * pull / (2 * sigma)
    for i in range(rows):
        u[i] = u[i] / pull if pull else 1.0 * (i == 0)
    excess = max(pull - price, 0.0)
    free = 2 * excess / (sigma + math.sqrt(sigma * sigma + 4 * cubic * excess))  # solves price + cubic t² + σt = pull
    side, t = 1 if free > r_max or r_min == r_max else -1 if free < r_min else 0, min(max(free, r_min), r_max)
    force = pull - sigma * t if side else marginal_price(problem, k, t)
    out.radial[k] = 0.0 if side else 1 / (2 * cubic * t)
    length = t if side or cubic else min(max(dot(rows, u, v), r_min), r_max)
    across = t / force if force and pull else math.inf
    for i in range(rows):
        ys[i], gaps[i], compliances[i], pieces[i] = force * u[i], v[i] - length * u[i], across, side
    return t * (price + cubic * t * t / 3) + force * force / (2 * sigma)


@kernel
def respond(problem: Balls, v: Vector, centers: Vector, penalties: Vector, out: Response) -> float:
    """Fill `out`, and return Σ h(t) + y²/2σ, which is the constraints' part of the augmented Lagrangian."""
    total = _respond_rows(problem, v, centers, penalties, out)
    for k in range(problem.count):
        first = problem.starts[k]
        total += _respond_ball(problem, k, v[first:], centers[first:], penalties[first], out)
    return total


@kernel
def curvature_along(problem: Balls, response: Response, penalties: Vector, step: Vector) -> float:
    """Return the second derivative of that part, along a step in the values."""
    compliance, total = response.compliance, 0.0
    for c in range(problem.size):
        total += step[c] ** 2 / (compliance[c] + 1 / penalties[c])
    for k in range(problem.count):
        first, rows = rows_of(problem, k)
        along, give = dot(rows, response.normal[first:], step[first:]), 1 / penalties[first]
        total += along**2 * (1 / (response.radial[k] + give) - 1 / (compliance[first] + give))
    return total
