"""The Newton system solved by conjugate gradients with a constraint preconditioner (Keller, Gould and Wathen).

The preconditioner M is the KKT matrix with P replaced by a diagonal. So every iterate satisfies the rows' equations,
and a product needs only E, the KKT matrix minus M, which is zero outside the variables' block.
"""

import math
from typing import Any

from ...ldl.analysis import analyze
from ...ldl.solve import solve
from ...ldl.storage import Ldl
from ...linalg.matrices import multiply, span
from ...linalg.vectors import axpy, combine, dot, fill
from ...runtime import PerConstraint, PerVariable, Struct, Vector, Zeros, allocate, allocating, heed, kernel
from .pattern import kkt_matrix

CONVERGED, CURVES_DOWN, TOO_SLOW = range(3)


class Iterative(Struct):
    model: Any
    ldl: Ldl  # the factor of M
    budget: int  # limit on the steps of one solve
    added: PerVariable[Vector]  # E = P + diag(added) + shift I
    curvature: float  # the Rayleigh quotient of the last direction of nonpositive curvature
    _residual: Zeros[PerConstraint[Vector]]
    _preconditioned: Zeros[PerConstraint[Vector]]
    _direction: Zeros[PerConstraint[Vector]]
    _by_preconditioner: PerVariable[Vector]  # M times the direction
    _image: PerVariable[Vector]


@allocating
def analyze_preconditioner(cg: Iterative) -> None:
    model = cg.model
    analyze(cg.ldl, kkt_matrix(model, False, model.size - model.n), False, math.inf)
    allocate(cg, model.n, model.size)


@kernel
def replace_hessian(cg: Iterative, weight: Vector, shift: float) -> None:
    """Turn the KKT diagonal into M's: raise each Hessian entry h to at least |h| and half its off-diagonal row sum."""
    model, P, diagonal = cg.model, cg.model.P, cg.ldl.diagonal
    for j in range(model.n):
        beside = -abs(model.P_diagonal[j])
        start, stop = span(P, j)
        for position in range(start, stop):
            beside += abs(P.values[position])
        own = diagonal[j] - (weight[j] if weight[j] < math.inf else 0.0)
        raised = max(beside / 2 - own, -2 * own, 0.0)
        diagonal[j], cg.added[j] = diagonal[j] + raised, -model.P_diagonal[j] - raised - shift


@kernel
def _multiply_difference(cg: Iterative, shift: float, v: Vector, out: Vector) -> None:
    """Set out = Ev on the free variables, and 0 on the others."""
    n, added, on = cg.model.n, cg.added, cg.ldl.on
    multiply(cg.model.P, n, n, v, out)
    for j in range(n):
        out[j] = (out[j] + (added[j] + shift) * v[j]) * on[j]


@kernel
def solve_iteratively(cg: Iterative, shift: float, accuracy: float, v: Vector, out: Vector) -> int:
    """Solve into `out`, to the relative `accuracy` in the M⁻¹-norm. Returns CONVERGED, CURVES_DOWN or TOO_SLOW."""
    n, size, r, z = cg.model.n, cg.model.size, cg._residual, cg._preconditioned
    d, Md, image = cg._direction, cg._by_preconditioner, cg._image
    solve(cg.ldl, v, out)
    _multiply_difference(cg, shift, out, image)
    combine(n, -1.0, image, 0.0, image, r)
    fill(size, 0.0, d)
    fill(n, 0.0, Md)
    enough, previous = accuracy**2 * (abs(dot(n, v, out)) + abs(dot(size - n, v[n:], out[n:]))), math.inf
    for _ in range(cg.budget):
        solve(cg.ldl, r, z)
        energy = dot(n, r, z)
        if not energy > enough:
            axpy(size - n, 1.0, z[n:], out[n:])  # the multipliers absorb the remaining residual
            return CONVERGED
        combine(size, 1.0, z, energy / previous, d, d)
        combine(n, 1.0, r, energy / previous, Md, Md)
        _multiply_difference(cg, shift, d, image)
        axpy(n, 1.0, Md, image)
        curvature, previous = dot(n, d, image), energy
        if not curvature > 0:
            cg.curvature = curvature / dot(n, d, d)
            return CURVES_DOWN
        axpy(size, energy / curvature, d, out)
        axpy(n, -energy / curvature, image, r)
        heed(cg.ldl.clock, cg.model.P.values.size)
    return TOO_SLOW
