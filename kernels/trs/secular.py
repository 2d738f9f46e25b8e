"""The secular equation ‖(H + σI)⁻¹g‖ = r, for any H whose shifts can be factored.

Newton's method on 1/‖x(σ)‖, which is concave between poles (Moré and Sorensen). Near the pole at
the leftmost eigenvalue, inverse iteration supplies that eigenvector, and x is completed along it.
"""

import math
from typing import Any

from ..linalg.vectors import axpy, combine, copy, dot, fill, fill_random, norm, normalize, orthogonalize, scale
from ..problem.tolerances import CURVED, FLAT, ROUNDING
from ..runtime import PerVariable, Struct, Vector, kernel
from .operator import IN_BALL, LOCAL_NONGLOBAL, Minimizer, factor_shifted, solve_shifted

MAX_FACTORIZATIONS = 200  # in one search for a root or a pole
HARD_CASE = 1e-12  # relative to ‖g‖ + |μ|r: a smaller component of g on the leftmost eigenvector is the hard case
CLOSE = 1e-6  # relative to ‖H‖ + |σ|: this near the pole, inverse iteration is trusted to give the leftmost eigenpair
OVERLAP = 4.0  # the local search divides the hard-case threshold by this, so that no problem is missed by both cases
APPROACH = 1e-3  # relative to σ's distance from the pole: the least distance that the next σ aims for


class Secular(Struct):
    y: PerVariable[Vector]  # (H + σI)⁻¹x, which is -dx/dσ
    w: PerVariable[Vector]  # an estimate of the leftmost eigenvector
    z: PerVariable[Vector]


@kernel
def solve_secular(
    H: Any, work: Secular, n: int, bound: float, g: Vector, radius: float, kind: int, hint: float, found: Minimizer
) -> bool:
    """Find the minimizer of the given kind, if it exists. `bound` is at least ‖H‖."""
    local = kind == LOCAL_NONGLOBAL
    if local:  # the leftmost eigenpair solves the problem with g = 0
        fill(n, 0.0, found.mirror)
    linear = found.mirror if local else g
    converged = _global(H, work, n, bound, linear, radius, kind == IN_BALL, hint, found)
    return converged and (not local or _local(H, work, n, bound, g, radius, found))


@kernel
def _evaluate(H: Any, work: Secular, n: int, g: Vector, x: Vector) -> tuple[float, float]:
    """Set x(σ) and y, and return ‖x‖ and x'y."""
    solve_shifted(H, g, x)
    scale(n, -1.0, x)
    solve_shifted(H, x, work.y)
    return norm(n, x), dot(n, x, work.y)


@kernel
def _extrapolate(
    n: int, y: Vector, radius: float, sigma: float, allowed: float, reach: float, found: Minimizer
) -> bool:
    """Try to finish at x - Δy on the sphere, with μ = σ + Δ. Needs a residual Δ²‖y‖ ≤ `allowed`, and |Δ| ≤ `reach`."""
    x = found.x
    excess, xy, yy = dot(n, x, x) - radius * radius, dot(n, x, y), dot(n, y, y)
    delta = excess / (xy + math.copysign(math.sqrt(xy * xy - yy * excess), xy))
    settled = delta * delta * math.sqrt(yy) <= allowed or abs(delta) <= ROUNDING * abs(sigma)
    if not (settled and abs(delta) <= reach):
        return False
    axpy(n, -delta, y, x)
    found.mu, found.hard_case = sigma + delta, False
    return True


@kernel
def _inverse_iteration(H: Any, work: Secular, n: int) -> tuple[float, float]:
    """Improve w. Returns its Rayleigh quotient for H + σI, and the norm of its residual."""
    w, z = work.w, work.z
    gap = residual = 0.0
    for _ in range(2):
        solve_shifted(H, w, z)
        growth = normalize(n, z)
        gap = orthogonalize(n, z, w) / growth
        residual = norm(n, w) / growth
        copy(n, z, w)
    return gap, residual


@kernel
def _complete(
    work: Secular, n: int, g: Vector, radius: float, gap: float, residual: float, found: Minimizer
) -> tuple[float, float]:
    """Move x to the sphere, modelling its component along w exactly and the rest of x(σ) to first order in σ.

    Return the distance from the pole to the root, and a bound on the residual (∞ if the rest is already too long).
    """
    x, y, w = found.x, work.y, work.w
    along = dot(n, w, g)
    orthogonalize(n, w, x)
    orthogonalize(n, w, y)
    room, xy, yy = radius * radius - dot(n, x, x), dot(n, x, y), dot(n, y, y)
    delta, height = -gap, 0.0
    for _ in range(3):
        if height > 0:
            delta = abs(along) / height - gap
        height = math.sqrt(max(room + delta * (2 * xy - delta * yy), 0.0))
    if height == 0:
        return 0.0, math.inf
    axpy(n, -delta, y, x)
    axpy(n, -math.copysign(height, along), w, x)
    return gap + delta, delta * delta * math.sqrt(yy) + abs(abs(along) - (gap + delta) * height) + height * residual


@kernel
def _is_hard(along: float, slope: float, mu: float, bound: float) -> bool:
    """Whether g is numerically orthogonal to the leftmost eigenvector w. `along` is |w'g|/r and `slope` is ‖g‖/r."""
    return along <= HARD_CASE * (slope + abs(mu)) + ROUNDING * bound


@kernel
def _mirror_if_hard(n: int, y: Vector, slope: float, bound: float, found: Minimizer) -> None:
    """Detect the hard case after Newton's method converged. Near the pole y is parallel to w, so reflect x along y."""
    share = dot(n, found.x, y) / dot(n, y, y)
    found.hard_case = _is_hard(abs(share), slope, found.mu, bound)
    if found.hard_case:
        combine(n, 1.0, found.x, -2 * share, y, found.mirror)


@kernel
def _global(
    H: Any, work: Secular, n: int, bound: float, g: Vector, radius: float, ball: bool, hint: float, found: Minimizer
) -> bool:
    x, slope = found.x, norm(n, g) / radius
    if bound == 0:
        bound = slope if slope > 0 else 1.0
    low, high = slope - 1.01 * bound, slope + 1.01 * bound
    lowest = 0.0 if ball else -math.inf
    sigma = max(hint if low < hint < high else high, lowest)
    near_pole = seeded = False
    found.hard_case = False
    for _ in range(MAX_FACTORIZATIONS):
        resolution = ROUNDING * (abs(sigma) + 1e-3 * bound)
        if factor_shifted(H, sigma) > 0:
            low, high, near_pole = sigma, max(high, sigma + resolution), True
            singular = ball and sigma == 0  # H may be semidefinite and singular, so try a tiny shift next
            sigma = min(FLAT * bound, high) if singular else max((low + high) / 2, low + resolution)
            continue
        length, xy = _evaluate(H, work, n, g, x)
        if ball and length <= radius and (sigma == 0 or (low == 0 and sigma <= FLAT * bound)):
            found.mu = 0.0
            return True
        allowed = ROUNDING * (slope + abs(sigma)) * radius
        # H + σI stays definite if σ grows. A step to the left could cross a pole, so it must be short.
        reach = math.inf if length >= radius else min(CURVED * abs(sigma) + resolution, sigma - lowest)
        if _extrapolate(n, work.y, radius, sigma, allowed, reach, found):
            _mirror_if_hard(n, work.y, slope, bound, found)
            return True
        proposal = sigma + length * length / xy * (length - radius) / radius
        if length > radius:
            low, sigma = sigma, max(proposal, sigma + resolution)
            high = max(high, sigma)
            continue
        high, previous_high = sigma, high
        exhausted = high - low <= 2 * resolution
        if near_pole or exhausted or not max(proposal, lowest) > low:
            if not seeded:
                fill_random(n, 0, work.w)
                near_pole = seeded = True
            gap, residual = _inverse_iteration(H, work, n)
            if not gap > -CLOSE * (abs(sigma) + bound):  # rounding error made the inertia wrong
                low, high, seeded = sigma, max(previous_high, sigma + CLOSE * bound), False
                sigma = (low + high) / 2
                continue
            distance, error = _complete(work, n, g, radius, gap, residual, found)
            found.mu = sigma - gap + distance
            # Only close to the pole can w be trusted to belong to the leftmost eigenvalue.
            accurate = error <= allowed + resolution * radius and gap <= CLOSE * (abs(sigma) + bound)
            if (accurate and found.mu > lowest + FLAT * bound) or (exhausted and error < math.inf):
                found.mu = max(found.mu, lowest)
                found.hard_case = _is_hard(abs(dot(n, work.w, g)) / radius, slope, sigma, bound)
                combine(n, 1.0, x, -2 * dot(n, work.w, x), work.w, found.mirror)
                return True
            if exhausted:
                scale(n, radius / _evaluate(H, work, n, g, x)[0], x)
                found.mu = sigma
                return True
            low = max(low, sigma - gap - resolution)
            if not proposal > sigma - gap:
                proposal = sigma - gap + max(distance, min(residual, gap / 2), APPROACH * gap)
        if ball and low < 0 and not proposal > FLAT * bound:
            sigma = 0.0
        else:
            sigma = proposal if max(low, lowest) < proposal < high else (max(low, lowest) + high) / 2
    return False


@kernel
def _local(H: Any, work: Secular, n: int, bound: float, g: Vector, radius: float, found: Minimizer) -> bool:
    """Find the local-nonglobal minimizer: the larger root between the poles -λ₂ and -λ₁.

    On entry, `found` holds μ = -λ₁ and the leftmost eigenvector, of length r.
    """
    x, slope = found.x, norm(n, g) / radius
    along = abs(dot(n, x, g)) / (radius * radius)
    if _is_hard(OVERLAP * along, slope, found.mu, bound):
        return False
    # Start where the pole's term alone has length r. Newton's method then moves left and never overshoots.
    sigma = found.mu - along
    for _ in range(MAX_FACTORIZATIONS):
        if factor_shifted(H, sigma) != 1:
            return False
        length, xy = _evaluate(H, work, n, g, x)
        if not xy < 0:
            return False
        allowed = ROUNDING * (slope + abs(sigma)) * radius
        if _extrapolate(n, work.y, radius, sigma, allowed, CURVED * (abs(sigma) + bound), found):
            return True
        sigma += length * length / xy * (length - radius) / radius
    return False
