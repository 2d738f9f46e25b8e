"""The trust-region subproblem on an ellipsoid, by factoring H + σB for a sequence of σ.

    minimize ½p'Hp + g'p   subject to   excess + 2m'p + p'Bp = 0

p(σ) = -(H + σB)⁻¹(g + σm), and φ(σ) is the constraint's value there. Its poles are the σ at which H + σB is singular.
p is a step from a given point, so B is never inverted and may be numerically singular. Transforming the ellipsoid to
a sphere would instead scale H by as many orders of magnitude as B spans, and lose its small entries.
"""

import math
from typing import Any

from ..linalg.vectors import axpy, combine, dot, fill, fill_random, scale
from ..problem.tolerances import ROUNDING
from ..runtime import PerVariable, Struct, Vector, kernel
from .operator import Minimizer, add_metric, factor_pencil, solve_shifted
from .secular import APPROACH, MAX_FACTORIZATIONS

LAST_CHANGE = 1e-7  # relative to the distance to the pole: a smaller step in σ is the last (error: its square)
AT_POLE = 1e3  # relative to `_resolution`: a σ this near a pole counts as on it, which is the hard case


class Pencil(Struct):
    n: int
    g: PerVariable[Vector]
    m: PerVariable[Vector]
    excess: float
    proximal: float  # a multiple of I that is added to H
    radius: float  # of the whole ellipsoid, of which this is a section
    curvature: float  # at least ‖H‖, and positive
    weight: float  # at least ‖B‖
    normal: PerVariable[Vector]  # m + Bp
    y: PerVariable[Vector]  # (H + σB)⁻¹(m + Bp), which is -dp/dσ
    image: PerVariable[Vector]  # Bv from `_weigh`, or a right-hand side
    eigenvector: PerVariable[Vector]  # an estimate of the leftmost eigenvector of the pencil (H, B)


@kernel
def _weigh(H: Any, pencil: Pencil, v: Vector) -> float:
    """Set image = Bv, and return v'Bv."""
    fill(pencil.n, 0.0, pencil.image)
    add_metric(H, 1.0, v, pencil.image)
    return dot(pencil.n, v, pencil.image)


@kernel
def _evaluate(H: Any, pencil: Pencil, sigma: float, p: Vector) -> tuple[float, float, float]:
    """Set p(σ) and y. Return φ, a and b, where the constraint's value at p - δy is φ - 2aδ + bδ²."""
    n = pencil.n
    combine(n, -1.0, pencil.g, -sigma, pencil.m, pencil.image)
    solve_shifted(H, pencil.image, p)
    value = pencil.excess + 2 * dot(n, pencil.m, p) + _weigh(H, pencil, p)
    combine(n, 1.0, pencil.m, 1.0, pencil.image, pencil.normal)
    solve_shifted(H, pencil.normal, pencil.y)
    return value, dot(n, pencil.normal, pencil.y), _weigh(H, pencil, pencil.y)


@kernel
def _nearer_root(value: float, a: float, b: float) -> float:
    """Return the root δ of value - 2aδ + bδ² nearest to 0, or NaN if the roots are complex."""
    return value / (a + math.copysign(math.sqrt(a * a - b * value), a)) if value else 0.0


@kernel
def _resolution(pencil: Pencil, sigma: float, v: Vector, vBv: float) -> float:
    """Return the smallest change of σ that is not lost in the rounding error of v'(H + σB)v."""
    return ROUNDING * (abs(sigma) + pencil.curvature * dot(pencil.n, v, v) / vBv)


@kernel
def _newton(pencil: Pencil, sigma: float, value: float, a: float) -> float:
    """Return the next σ by Newton's method on the norm's reciprocal, which never overshoots (Moré and Sorensen)."""
    squared = pencil.radius**2 + value
    return sigma + squared / a * value / (pencil.radius * (math.sqrt(squared) + pencil.radius))


@kernel
def _inverse_iteration(H: Any, pencil: Pencil) -> tuple[float, float]:
    """Improve the eigenvector v, with v'Bv = 1. Return v'(H + σB)v ≥ σ - pole, and its change in the last step."""
    v, gap, previous = pencil.eigenvector, 0.0, 0.0
    _weigh(H, pencil, v)
    for _ in range(3):
        solve_shifted(H, pencil.image, v)
        along = dot(pencil.n, v, pencil.image)
        squared = _weigh(H, pencil, v)
        previous, gap = gap, along / squared
        scale(pencil.n, 1 / math.sqrt(squared), v)
        scale(pencil.n, 1 / math.sqrt(squared), pencil.image)
    return gap, abs(previous - gap)


@kernel
def _finish(pencil: Pencil, v: Vector, root: float, other_root: float, found: Minimizer) -> None:
    """Move x along -v to the two points where that line meets the ellipsoid: `found.x` and `found.mirror`."""
    combine(pencil.n, 1.0, found.x, -other_root, v, found.mirror)
    axpy(pencil.n, -root, v, found.x)


@kernel
def _between(low: float, high: float) -> float:
    """Return a point that bisects the bracket, geometrically if it spans several orders of magnitude."""
    span = high - low
    return low + min(span / 2, math.sqrt(span * max(abs(low), 1e-6 * span)))


@kernel
def find_global(H: Any, pencil: Pencil, hint: float, found: Minimizer) -> bool:
    """Find the global minimizer, at which H + σB is positive semidefinite. `hint` estimates σ.

    On failure, return False and set `found.mu` to the best lower bound on σ.
    """
    sigma = hint if abs(hint) < math.inf else 0.0
    low, high, stride = -math.inf, math.inf, max(abs(sigma), 1e-3 * pencil.curvature / pencil.weight)
    low_is_definite, resolution = False, 0.0
    fill_random(pencil.n, 0, pencil.eigenvector)
    for _ in range(MAX_FACTORIZATIONS):
        if factor_pencil(H, 1.0, sigma, pencil.proximal) > 0:
            low, low_is_definite, stride = sigma, False, 8 * stride
            high = high if high > low else math.inf
            closed = high - low <= AT_POLE * resolution
            sigma = sigma + stride if high == math.inf else high if closed else _between(low, high)
            continue
        value, a, b = _evaluate(H, pencil, sigma, found.x)
        # A model of φ with a single pole, at σ - distance, matches its first two derivatives.
        distance, delta, resolution = a / b, _nearer_root(value, a, b), _resolution(pencil, sigma, pencil.y, b)
        is_safe = value >= 0 or (low_is_definite and sigma + delta >= low)  # no pole lies between σ and σ + δ
        is_noise = low_is_definite and abs(delta) > 2 * (high - low)  # δ is rounding error: the root is in the bracket
        if is_noise or abs(delta) <= max((LAST_CHANGE if is_safe else LAST_CHANGE**2) * distance, resolution):
            found.mu, found.hard_case = sigma + delta, distance <= AT_POLE * resolution
            _finish(pencil, pencil.y, delta, 2 * distance - delta, found)
            return True
        proposal = sigma + distance * (1 / math.sqrt(1 - value / (a * distance)) - 1)
        if value > 0:
            low, low_is_definite = sigma, True
            least = max(_newton(pencil, sigma, value, a), sigma + resolution)
            sigma = proposal if least < proposal < high else least if least < high else (low + high) / 2
            continue
        high = sigma
        if proposal > max(low, sigma - (1 - APPROACH) * distance) and (low_is_definite or low == -math.inf):
            sigma = proposal
            continue
        if low_is_definite:
            sigma = max(_between(low, high), _newton(pencil, sigma, value, a))
            continue
        gap, doubt = _inverse_iteration(H, pencil)
        resolution = _resolution(pencil, sigma, pencil.eigenvector, 1.0)
        if gap <= 16 * resolution or high - low <= AT_POLE * resolution:  # the hard case
            a = dot(pencil.n, pencil.normal, pencil.eigenvector)
            root = _nearer_root(value, a, 1.0)
            found.mu, found.hard_case = sigma - min(abs(gap), high - low), True
            _finish(pencil, pencil.eigenvector, root, 2 * a - root, found)
            return True
        nearest = sigma - gap + max(APPROACH * gap, min(10 * doubt, gap / 2), 4 * resolution)
        sigma = proposal if nearest < proposal < high else nearest
        sigma = sigma if low < sigma < high else _between(low, high)
    found.mu = low
    return False


@kernel
def find_local(H: Any, pencil: Pencil, hint: float, found: Minimizer) -> bool:
    """Find the local-nonglobal minimizer, if it exists: the larger root of φ between its two rightmost poles."""
    n, sigma, low = pencil.n, hint, -math.inf
    fill_random(n, 0, pencil.eigenvector)
    pole = high = math.inf
    for _ in range(MAX_FACTORIZATIONS):  # locate the rightmost pole, approaching it from the right
        if factor_pencil(H, 1.0, sigma, pencil.proximal) > 0:
            low = sigma
            sigma = _between(low, high) if high < math.inf else sigma + abs(sigma) + pencil.curvature / pencil.weight
            continue
        gap, doubt = _inverse_iteration(H, pencil)
        high, resolution = sigma, _resolution(pencil, sigma, pencil.eigenvector, 1.0)
        if gap <= AT_POLE * resolution or (doubt <= resolution and gap <= 1e8 * resolution):
            pole = sigma - gap
            break
        sigma += max(APPROACH * gap, min(10 * doubt, gap / 2)) - gap
        sigma = sigma if sigma > low else _between(low, high)
    # Start where the pole's term alone has norm `radius`. Newton's method then moves left and never overshoots.
    sigma = (
        pole - abs(dot(n, pencil.eigenvector, pencil.g) + pole * dot(n, pencil.eigenvector, pencil.m)) / pencil.radius
    )
    if not sigma < pole:
        return False
    for _ in range(MAX_FACTORIZATIONS):
        if factor_pencil(H, 1.0, sigma, pencil.proximal) != 1:
            return False
        value, a, b = _evaluate(H, pencil, sigma, found.x)
        if not a < 0:
            return False
        delta = _nearer_root(value, a, b)
        if abs(delta) <= max(LAST_CHANGE * -a / b, _resolution(pencil, sigma, pencil.y, b)):
            found.mu, found.hard_case = sigma + delta, False
            axpy(n, -delta, pencil.y, found.x)
            return True
        sigma = _newton(pencil, sigma, value, a)
    return False
