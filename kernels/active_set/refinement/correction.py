"""Newton's correction on the face, from residuals and a factorization in twice the precision.

The Hessian is damped by a diagonal D = 2 EPS terms / lengths, the size of each equation's rounding error. A direction
is *flat* if its curvature is below D, and so within the data's rounding error, however it compares with ‖P‖.
"""

import math

from ...backends.face import MAX_INVERSE_STEPS, factor_kkt, solve_kkt
from ...linalg.matrices import multiply_with_sizes
from ...linalg.vectors import axpy, combine, copy, dot, fill, fill_random, largest, scale
from ...model.model import Model
from ...model.norm import energy, normal_at
from ...model.pieces import price_curvature
from ...problem.tolerances import CANCELLATION_ERROR, CURVED, EPS, ROUNDING
from ...runtime import PerConstraint, PerVariable, Struct, Vector, kernel
from ..projection.polyhedron import Projection
from ..state.iterate import Iterate, sphere_radius
from ..state.working_set import WorkingSet, fails_licq, find_radial

NEAR_SPHERE = 1e-2  # relative to the radius: a point this close to the sphere ends the iteration on μ
STALE = 4.0  # the factor by which the damping may change before the matrix is factored again


class Correction(Struct):
    step: PerConstraint[Vector]  # the correction to x, then to the multipliers of the working rows
    mu_step: float
    flat_part: PerConstraint[Vector]  # the component of `step` along flat directions
    # Set by `measure`.
    residual: PerVariable[Vector]  # the gradient of the Lagrangian, without the working bounds
    terms: PerConstraint[Vector]  # the sum of absolute values in each stationarity equation, then in each row
    lengths: PerVariable[Vector]  # |x|, with a positive lower bound
    # The factor.
    is_factored: bool
    mu: float
    damping: PerVariable[Vector]
    shift: float  # relative to the Hessian's diagonal: extra damping that makes the reduced Hessian definite
    is_definite: bool  # whether that holds on the whole face, and not only tangent to the sphere
    is_bordered: bool  # whether the KKT system is bordered by the sphere's normal
    _wanted_damping: PerVariable[Vector]
    _border: PerConstraint[Vector]  # the KKT solution with that normal as the right-hand side
    _right_side: PerConstraint[Vector]


@kernel
def _factor_is_current(fix: Correction, mu: float) -> bool:
    is_current = fix.is_factored and abs(mu - fix.mu) <= CURVED * abs(mu)
    for j in range(fix.lengths.size):
        wanted = 2 * EPS * fix.terms[j] / fix.lengths[j]
        is_current = is_current and fix._wanted_damping[j] / STALE <= wanted <= STALE * fix._wanted_damping[j]
    return is_current


@kernel
def _is_convex(working: WorkingSet, it: Iterate, fix: Correction) -> bool:
    """Factor the KKT matrix, and return whether the Hessian is definite on the tangent space of face and sphere."""
    model = it.model
    negatives = factor_kkt(working.face, 1.0, fix.mu, fix.damping)
    fix.is_definite = negatives == 0
    if not fix.is_bordered or negatives > 1:
        return negatives == 0
    fill(model.size, 0.0, fix._right_side)
    copy(model.n, it.normal, fix._right_side)
    solve_kkt(working.face, fix._right_side, fix._border)
    return negatives == 0 or dot(model.n, it.normal, fix._border) < 0


@kernel
def factor(working: WorkingSet, it: Iterate, mu: float, fix: Correction) -> bool:
    """Factor the KKT matrix, unless the last factors will do. Returns False if no shift gives the right inertia."""
    model = it.model
    if it.sphere:
        find_radial(working, it)
    if _factor_is_current(fix, mu):
        return True
    fix.mu, fix.shift, fix.is_factored = mu, 0.0, False
    fix.is_bordered = it.sphere != 0 and not fails_licq(it)
    while fix.shift < 1 / EPS:
        for j in range(model.n):
            fix._wanted_damping[j] = 2 * EPS * fix.terms[j] / fix.lengths[j]
            diagonal = abs(model.P_diagonal[j]) + abs(mu) * (
                model.norm.bound if model.norm.count else model.norm.diagonal[j]
            )
            fix.damping[j] = fix._wanted_damping[j] + fix.shift * diagonal
        fix.is_factored = _is_convex(working, it, fix)
        if fix.is_factored:
            break
        fix.shift = max(fix.shift * (100 if fix.shift < 1e-3 else 4), 4 * ROUNDING)
    return fix.is_factored


@kernel
def _solve(working: WorkingSet, it: Iterate, fix: Correction, growth: float, out: Vector) -> float:
    """Solve for `_right_side`, with normal'step = `growth` if the system is bordered. Returns the step in μ."""
    model = it.model
    solve_kkt(working.face, fix._right_side, out)
    if not fix.is_bordered:
        return 0.0
    mu_step = (dot(model.n, it.normal, out) - growth) / dot(model.n, it.normal, fix._border)
    axpy(model.size, -mu_step, fix._border, out)
    return mu_step


@kernel
def _iterate_inversely(working: WorkingSet, it: Iterate, fix: Correction, v: Vector, out: Vector) -> float:
    """Solve for Dv. This inverse iteration keeps v's flat part, magnifies negative curvature, and damps the rest."""
    fill(it.model.size, 0.0, fix._right_side)
    for j in range(it.model.n):
        fix._right_side[j] = fix.damping[j] * v[j]
    return _solve(working, it, fix, 0.0, out)


@kernel
def shortfall(working: WorkingSet, p: Projection, c: int) -> float:
    """Return the change in constraint c that would put it on its working limit, or 0 if it has none."""
    return p.upper[c] if working.side[c] > 0 else p.lower[c] if working.side[c] < 0 else 0.0


@kernel
def _pose(working: WorkingSet, p: Projection, fix: Correction) -> None:
    for c in range(working.model.size):
        fix._right_side[c] = -fix.residual[c] if c < working.model.n else shortfall(working, p, c)


@kernel
def find_correction(working: WorkingSet, it: Iterate, p: Projection, fix: Correction) -> bool:
    """Set `step`, and return whether the slope along its flat part is significant. If not, that part is removed."""
    model, n, flat = it.model, it.model.n, fix.flat_part
    _pose(working, p, fix)
    growth = sphere_radius(it) ** 2 - it.squared if it.sphere else 0.0
    fix.mu_step = _solve(working, it, fix, growth / 2 if abs(growth) > EPS * it.squared_terms else 0.0, fix.step)
    mu_step = _iterate_inversely(working, it, fix, fix.step, flat)
    for j in range(n):
        if fix.damping[j] * abs(flat[j]) > ROUNDING * fix.terms[j] + CANCELLATION_ERROR * abs(model.q[j]):
            return True
    axpy(model.size, -1.0, flat, fix.step)
    fix.mu_step -= mu_step
    return False


@kernel
def aim_at_sphere(
    working: WorkingSet, it: Iterate, p: Projection, fix: Correction, point: Vector, normal: Vector
) -> bool:
    """Minimize the Lagrangian for fixed μ on a convex face, when a correction is too long to linearize the sphere.

    Returns True if that minimizer is near the sphere, or inside it with μ = 0, and `step` leads to it. Otherwise
    `mu_step` is Newton's step on the secular equation, 1/‖x(μ)‖ = 1/r.
    """
    model, n, radius = it.model, it.model.n, sphere_radius(it)
    _pose(working, p, fix)
    solve_kkt(working.face, fix._right_side, fix.step)
    combine(n, 1.0, it.x, 1.0, fix.step, point)
    distance, fix.mu_step = math.sqrt(normal_at(model.norm, point, normal)[0]), 0.0
    if abs(distance - radius) <= NEAR_SPHERE * radius or (distance < radius and fix.mu == 0):
        return True
    fill(model.size, 0.0, fix._right_side)
    copy(n, normal, fix._right_side)
    solve_kkt(working.face, fix._right_side, fix.flat_part)
    fix.mu_step = max(distance**2 / dot(n, normal, fix.flat_part) * (distance - radius) / radius, -fix.mu)
    return False


@kernel
def _curvature(model: Model, fix: Correction, image: Vector, sizes: Vector) -> tuple[float, float]:
    """Return u'(P + μC)u for u = `step`, and the sum of absolute values in that product."""
    u = fix.step
    multiply_with_sizes(model.P, model.n, u, image, sizes)
    curvature = fix.mu * energy(model.norm, u) if fix.mu else 0.0
    priced = price_curvature(model, u)
    curvature, terms = curvature + priced, abs(curvature) + priced
    for j in range(model.n):
        curvature, terms = curvature + u[j] * image[j], terms + abs(u[j]) * sizes[j]
    return curvature, terms


@kernel
def keep_flat_part(model: Model, fix: Correction, image: Vector, sizes: Vector) -> float:
    """Replace `step` by its flat part, which the damping shortened. Returns the multiple that minimizes along it."""
    fill(model.size, 0.0, fix.step)
    copy(model.n, fix.flat_part, fix.step)
    (curvature, terms), fix.mu_step = _curvature(model, fix, image, sizes), 0.0
    fall = 0.0
    for j in range(model.n):
        fall += fix.damping[j] * fix.step[j] ** 2
    return fall / max(curvature, EPS * terms, EPS * fall)


@kernel
def find_downward_curve(working: WorkingSet, it: Iterate, fix: Correction, image: Vector, sizes: Vector) -> bool:
    """Whether inverse iteration finds negative curvature. If so, `step` is that direction, pointing downhill."""
    model, n, u = it.model, it.model.n, fix.step
    fill_random(n, 0, u)
    for j in range(n):  # so that variables of large curvature do not dominate
        u[j] /= math.sqrt(fix.damping[j])
    for _ in range(MAX_INVERSE_STEPS):
        _iterate_inversely(working, it, fix, u, u)
        scale(n, -math.copysign(largest(n, fix.lengths), dot(n, fix.residual, u)) / largest(n, u), u)
        curvature, terms = _curvature(model, fix, image, sizes)
        if curvature < -CURVED * terms:
            fill(model.size - n, 0.0, u[n:])
            fix.mu_step = 0.0
            return True
    return False
