"""The balls in the barrier method. Each is a second-order cone s = (t, v) with a dual z, and its multipliers are -z₁.

The scaling is Nesterov and Todd's: W = η [w₀, w₁'; w₁, I + w₁w₁'/(1 + w₀)], for which λ = Wz = W⁻¹s. A step satisfies
ds + W²dz = `target`. Eliminating t and z₀ leaves one compliance along w₁ and one across it, as `system.py` takes them.

A vector of a cone is stored as its head and then one entry for each row. Ball k's begins at `_place(k)`.
"""

import math

from ..linalg.vectors import axpy, combine, dot, fill, norm
from ..runtime import PerConstraint, PerVariable, Struct, Vector, Zeros, kernel
from .pairs import Pairs
from .problem import Balls, marginal_price
from .response import Response


class Cones(Struct):
    """A ball of radius 0 is a set of equalities, and its vectors stay 0."""

    s: Zeros[PerConstraint[Vector]]
    z: Zeros[PerConstraint[Vector]]
    s_step: Zeros[PerConstraint[Vector]]
    z_step: Zeros[PerConstraint[Vector]]
    target: PerConstraint[Vector]
    _w: PerConstraint[Vector]
    _scaled: PerConstraint[Vector]
    # Per ball. The conditions on t ask for dz₀ = curvature dt + force.
    _eta: PerVariable[Vector]
    _curvature: PerVariable[Vector]
    _force: PerVariable[Vector]


@kernel
def _place(problem: Balls, k: int) -> tuple[int, int]:
    """Return where ball k's vectors begin, and its number of rows."""
    return problem.starts[k] - problem.starts[0] + k, problem.starts[k + 1] - problem.starts[k]


@kernel
def _is_of(pairs: Pairs, pair: int, k: int) -> bool:
    return pair < pairs.count and pairs.constraint[pair] == k


@kernel
def _distance(problem: Balls, pairs: Pairs, pair: int, t: float) -> float:
    k = pairs.constraint[pair]
    return problem.r_max[k] - t if pairs.sign[pair] > 0 else t - problem.r_min[k]


@kernel
def _size(rows: int, s: Vector) -> float:
    """Return √(s₀² - ‖s₁‖²)."""
    length = norm(rows, s[1:])
    return math.sqrt((s[0] - length) * (s[0] + length))


@kernel
def _boost(rows: int, w: Vector, sign: float, factor: float, v: Vector, out: Vector) -> None:
    """out = factor (W/η)^sign v. It may be written over v."""
    along, head = sign * dot(rows, w[1:], v[1:]), v[0]
    combine(rows, factor, v[1:], factor * sign * (head + along / (1 + w[0])), w[1:], out[1:])
    out[0] = factor * (w[0] * head + along)


@kernel
def start_cones(problem: Balls, cones: Cones, pairs: Pairs, v: Vector, length: float, gap: float) -> None:
    """As `start_pairs`. A ball stands for as many variables as it has rows, or as there are."""
    pair = pairs.rows_end
    for k in range(problem.count):
        (at, rows), first, r_max = _place(problem, k), problem.starts[k], problem.r_max[k]
        if r_max == 0:
            continue
        margin = length * math.sqrt(problem.flexibility[first] * rows)
        s, z = cones.s[at:], cones.z[at:]
        s[0] = norm(rows, v[first:]) + margin
        combine(rows, 1.0, v[first:], 0.0, v[first:], s[1:])
        z[0] = max(gap * min(rows, problem.n) / margin, marginal_price(problem, k, s[0]))
        fill(rows, 0.0, z[1:])
        while _is_of(pairs, pair, k):
            pairs.slack[pair] = max(_distance(problem, pairs, pair, s[0]), 0.0) + margin
            pairs.dual[pair], pair = z[0] * margin / pairs.slack[pair], pair + 1


@kernel
def gather_forces(problem: Balls, cones: Cones, y: Vector) -> None:
    for k in range(problem.count):
        at, rows = _place(problem, k)
        if problem.r_max[k] > 0:
            combine(rows, -1.0, cones.z[at + 1 :], 0.0, cones.z[at + 1 :], y[problem.starts[k] :])


@kernel
def scale_cones(problem: Balls, cones: Cones) -> None:
    """Find W, and set the predictor's `target`."""
    combine(cones.s.size, -1.0, cones.s, 0.0, cones.s, cones.target)
    for k in range(problem.count):
        at, rows = _place(problem, k)
        if problem.r_max[k] > 0:
            s, z, w = cones.s[at:], cones.z[at:], cones._w[at:]
            s_size, z_size = _size(rows, s), _size(rows, z)
            twice_gamma = math.sqrt(2 + 2 * max(dot(rows + 1, s, z) / (s_size * z_size), 1.0))
            combine(rows, 1 / (s_size * twice_gamma), s[1:], -1 / (z_size * twice_gamma), z[1:], w[1:])
            w[0], cones._eta[k] = math.sqrt(1 + dot(rows, w[1:], w[1:])), math.sqrt(s_size / z_size)


@kernel
def correct_cones(problem: Balls, cones: Cones, center: float, trust: float) -> None:
    """Add W(λ \\ (center e - trust W⁻¹ds ∘ W dz)) to `target`, for the predictor's steps, which this overwrites."""
    for k in range(problem.count):
        at, rows = _place(problem, k)
        if problem.r_max[k] == 0:
            continue
        a, b, w, lam, eta = cones.s_step[at:], cones.z_step[at:], cones._w[at:], cones._scaled[at:], cones._eta[k]
        _boost(rows, w, 1.0, eta, cones.z[at:], lam)
        _boost(rows, w, -1.0, 1 / eta, a, a)
        _boost(rows, w, 1.0, eta, b, b)
        head = center - trust * dot(rows + 1, a, b)
        combine(rows, -trust * a[0], b[1:], -trust * b[0], a[1:], a[1:])
        a[0] = (lam[0] * head - dot(rows, lam[1:], a[1:])) / (_size(rows, cones.s[at:]) * _size(rows, cones.z[at:]))
        combine(rows, 1 / lam[0], a[1:], -a[0] / lam[0], lam[1:], a[1:])
        _boost(rows, w, 1.0, eta, a, a)
        axpy(rows + 1, 1.0, a, cones.target[at:])


@kernel
def pose_cones(problem: Balls, cones: Cones, pairs: Pairs, v: Vector, out: Response) -> None:
    """As `pose_rows`."""
    pair = pairs.rows_end
    for k in range(problem.count):
        (at, rows), first, r_max = _place(problem, k), problem.starts[k], problem.r_max[k]
        s, w, h, u, gap = cones.s[at:], cones._w[at:], cones.target[at:], out.normal[first:], out.gap[first:]
        square = out.radial[k] = 0.0
        combine(rows, 1.0, v[first:], -1.0, s[1:], gap)
        if r_max > 0:
            curvature, force = 2 * problem.cubic[k] * s[0], marginal_price(problem, k, s[0]) - cones.z[at]
            while _is_of(pairs, pair, k):
                slack, dual, distance = pairs.slack[pair], pairs.dual[pair], _distance(problem, pairs, pair, s[0])
                force += pairs.sign[pair] * (dual + (pairs.target[pair] + dual * (slack - distance)) / slack)
                curvature, pair = curvature + dual / slack, pair + 1
            cones._curvature[k], cones._force[k] = curvature, force
            square, length = cones._eta[k] ** 2, norm(rows, w[1:])
            stretch, bend = 1 + 2 * length**2, curvature * square
            out.radial[k] = square * (stretch + bend) / (1 + bend * stretch)
            combine(rows, 1 / length if length else 0.0, w[1:], 0.0, w[1:], u)
            axpy(rows, -1.0, h[1:], gap)
            axpy(rows, 2 * square * w[0] * (curvature * h[0] + force) / (1 + bend * stretch), w[1:], gap)
        fill(rows, square, out.compliance[first:])


@kernel
def step_cones(problem: Balls, cones: Cones, pairs: Pairs, v: Vector, dv: Vector, dy: Vector) -> None:
    """As `step_rows`."""
    pair = pairs.rows_end
    for k in range(problem.count):
        (at, rows), first, r_max = _place(problem, k), problem.starts[k], problem.r_max[k]
        if r_max == 0:
            continue
        s, w, h, ds, dz = cones.s[at:], cones._w[at:], cones.target[at:], cones.s_step[at:], cones.z_step[at:]
        along = 0.0
        for i in range(rows):
            ds[i + 1], dz[i + 1] = dv[first + i] + v[first + i] - s[i + 1], -dy[first + i]
            along += w[i + 1] * (h[i + 1] - ds[i + 1])
        square, stretch, curvature, force = cones._eta[k] ** 2, 2 * w[0] ** 2 - 1, cones._curvature[k], cones._force[k]
        bend = curvature * square
        ds[0] = (stretch * h[0] - 2 * w[0] * along - square * force) / (stretch + bend)
        dz[0] = (curvature * h[0] + force - 2 * bend * w[0] * dot(rows, w[1:], dz[1:])) / (1 + bend * stretch)
        while _is_of(pairs, pair, k):
            step = _distance(problem, pairs, pair, s[0]) - pairs.slack[pair] - pairs.sign[pair] * ds[0]
            pairs.dual_step[pair] = (pairs.target[pair] - pairs.dual[pair] * step) / pairs.slack[pair]
            pairs.slack_step[pair], pair = step, pair + 1


@kernel
def _room(rows: int, s: Vector, ds: Vector) -> float:
    """In the frame where s is (1, 0), the step leaves the cone at the inverse of ‖ds₁‖ - ds₀."""
    size = _size(rows, s)
    head = (s[0] * ds[0] - dot(rows, s[1:], ds[1:])) / size
    factor, total = (head + ds[0]) / (s[0] + size), 0.0
    for i in range(1, rows + 1):
        total += (ds[i] - factor * s[i]) ** 2
    return (math.sqrt(total) - head) / size


@kernel
def room_of_cones(problem: Balls, cones: Cones) -> float:
    """As `room_of_pairs`. It is NaN if rounding error has put a point on the boundary."""
    most = 0.0
    for k in range(problem.count):
        at, rows = _place(problem, k)
        if problem.r_max[k] > 0:
            primal, dual = _room(rows, cones.s[at:], cones.s_step[at:]), _room(rows, cones.z[at:], cones.z_step[at:])
            most = max(most, primal, dual) + 0 * (primal + dual)
    return most
