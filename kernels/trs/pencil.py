"""The subproblem on an ellipsoid, by factoring H + σB for a sequence of σ.

    minimize ½p'Hp + g'p   subject to   excess + 2m'p + p'Bp = 0

It is posed about a given point, so B is never inverted and may be singular to working precision. Making the
ellipsoid round instead would grade H over as many orders as B spans, and lose its small entries.
"""

import math
from typing import Any

from ..linalg.vectors import axpy, combine, dot, fill, fill_random, scale
from ..problem.tolerances import ROUNDING
from ..runtime import PerVariable, Struct, Vector, kernel
from .operator import Minimizer, add_metric, factor_pencil, solve_shifted
from .secular import APPROACH, MAX_FACTORIZATIONS

LAST_CHANGE = 1e-7  # to the distance from the poles: a last change of σ, whose square is the error that is left
AT_POLE = 1e3  # to the resolution of σ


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
    y: PerVariable[Vector]  # -dp/dσ, or the leftmost eigenvector
    image: PerVariable[Vector]
    eigenvector: PerVariable[Vector]


@kernel
def _weigh(H: Any, pencil: Pencil, v: Vector) -> float:
    """Set image = Bv, and return v'Bv."""
    fill(pencil.n, 0.0, pencil.image)
    add_metric(H, 1.0, v, pencil.image)
    return dot(pencil.n, v, pencil.image)


@kernel
def _evaluate(H: Any, pencil: Pencil, sigma: float, p: Vector) -> tuple[float, float, float]:
    """Set p(σ) and y. At p - δy the constraint's value is φ - 2aδ + bδ²; returns φ, a and b."""
    n = pencil.n
    combine(n, -1.0, pencil.g, -sigma, pencil.m, pencil.image)
    solve_shifted(H, pencil.image, p)
    value = pencil.excess + 2 * dot(n, pencil.m, p) + _weigh(H, pencil, p)
    combine(n, 1.0, pencil.m, 1.0, pencil.image, pencil.normal)
    solve_shifted(H, pencil.normal, pencil.y)
    return value, dot(n, pencil.normal, pencil.y), _weigh(H, pencil, pencil.y)


@kernel
def _nearer_root(value: float, a: float, b: float) -> float:
    """Of value - 2aδ + bδ², or NaN."""
    return value / (a + math.copysign(math.sqrt(a * a - b * value), a)) if value else 0.0


@kernel
def _resolution(pencil: Pencil, sigma: float, v: Vector, vBv: float) -> float:
    """A smaller change of σ is lost in the rounding of H + σB along v."""
    return ROUNDING * (abs(sigma) + pencil.curvature * dot(pencil.n, v, v) / vBv)


@kernel
def _newton(pencil: Pencil, sigma: float, value: float, a: float) -> float:
    """The next σ by Newton's method on the reciprocal of the norm, which never overshoots (Moré and Sorensen)."""
    squared = pencil.radius**2 + value
    return sigma + squared / a * value / (pencil.radius * (math.sqrt(squared) + pencil.radius))


@kernel
def _inverse_iteration(H: Any, pencil: Pencil) -> tuple[float, float]:
    """Improve the eigenvector, of length 1 in B. Returns a bound on the distance to the pole, and its last change."""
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
    combine(pencil.n, 1.0, found.x, -other_root, v, found.mirror)
    axpy(pencil.n, -root, v, found.x)


@kernel
def _between(low: float, high: float) -> float:
    """The middle of a bracket, by orders of magnitude if it spans several."""
    span = high - low
    return low + min(span / 2, math.sqrt(span * max(abs(low), 1e-6 * span)))


@kernel
def find_global(H: Any, pencil: Pencil, hint: float, found: Minimizer) -> bool:
    """The global minimizer, where H + σB is positive semidefinite. `hint` estimates σ.

    If it fails, `found.mu` is the greatest σ that was seen to be too small.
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
        # One pole at this distance would give φ the same first two derivatives.
        distance, delta, resolution = a / b, _nearer_root(value, a, b), _resolution(pencil, sigma, pencil.y, b)
        is_safe = value >= 0 or (low_is_definite and sigma + delta >= low)  # with no pole in between
        is_noise = low_is_definite and abs(delta) > 2 * (high - low)  # as the root lies between them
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
    """The local-nonglobal minimizer, if there is one: the larger root of φ between its two rightmost poles."""
    n, sigma, low = pencil.n, hint, -math.inf
    fill_random(n, 0, pencil.eigenvector)
    pole = high = math.inf
    for _ in range(MAX_FACTORIZATIONS):  # the pole, from the right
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
    # Here the pole's term alone is as long as the radius, so Newton's method moves left, and never too far.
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
