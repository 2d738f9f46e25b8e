"""The operations that a back end must provide on a *face*: a working set of constraints together with its factors.

Every face has these fields:
    side       per constraint: +1 if active at its upper limit, -1 at its lower limit, 0 if not in the working set
    dimension  the dimension of the working set's nullspace. The working normals are always linearly independent.
    dependence the rank tolerance: a unit normal with a smaller component outside their span is dependent on them
    operator   the reduced Hessian, for `kernels.trs`, in *face coordinates* (the back end's basis of the nullspace)

Π is the orthogonal projector on the nullspace.
"""

import math
from typing import Any

from ..linalg.vectors import largest
from ..model.model import Model
from ..runtime import Vector, generic, kernel

# The kinds of direction that `descent_direction` returns.
NEWTON = 0  # the step to a minimizer on the face; the reduced Hessian is positive semidefinite
FLAT_NEWTON = 1  # the step to a stationary point; the reduced Hessian has not been shown to be semidefinite
DOWNHILL = 2  # a direction of negative or zero curvature

MAX_INVERSE_STEPS = 40  # limit on the steps of inverse iteration for a direction of negative or zero curvature
ROUNDING_MARGIN = 1e3  # relative to a factorization's rounding error: the least diagonal entry that it resolves
REPROJECT_BELOW = 1e-2  # relative to max|v|: a smaller Πv is projected again, to remove rounding error off the face


@generic
def add(face: Any, c: int, side: int) -> bool:
    """Add constraint c to the working set, unless it is linearly dependent on it. Returns whether c was added."""
    raise NotImplementedError


@generic
def drop(face: Any, c: int) -> None:
    raise NotImplementedError


@generic
def rebuild(face: Any) -> None:
    """Factor the working set in `face.side` from scratch, and remove linearly dependent constraints from it."""
    raise NotImplementedError


@generic
def raise_precision(face: Any) -> bool:
    """Lower the rank tolerance `dependence` by switching to higher precision. Returns whether that was possible."""
    return False


@generic
def project(face: Any, v: Vector, out: Vector) -> None:
    """out = Πv."""
    raise NotImplementedError


@generic
def decompose(face: Any, v: Vector, coefficients: Vector) -> None:
    """Write v - Πv as a combination of the working normals. Other coefficients are zero."""
    raise NotImplementedError


@generic
def range_space_step(face: Any, shortfall: Vector, x: Vector) -> None:
    """Add to x the minimum-norm change of the free variables that raises each working row c by shortfall[c]."""
    raise NotImplementedError


@generic
def descent_direction(face: Any, g: Vector, level: float, out: Vector) -> int:
    """Set `out` to a search direction, up to sign, and return its kind. `level` is the tolerance on the gradient Πg."""
    raise NotImplementedError


@generic
def prepare_operator(face: Any) -> int:
    """Bring `face.operator` up to date, and return the length of a vector in face coordinates."""
    raise NotImplementedError


@generic
def prepare_metric(face: Any) -> None:
    """Bring the norm's matrix C, reduced to the face, up to date. Call `prepare_operator` first."""


@generic
def forget_rows(face: Any) -> None:
    """Discard what was computed from A, whose values have changed. The face must be rebuilt before it is used."""


@generic
def forget_hessian(face: Any) -> None:
    """Discard what was computed from P, whose values have changed."""
    raise NotImplementedError


@generic
def forget_curvature(face: Any) -> None:
    """Discard what was computed from the soft rows' part of the Hessian, which has changed."""


@generic
def to_face(face: Any, v: Vector, out: Vector) -> None:
    """Set `out` to the face coordinates of Πv."""
    raise NotImplementedError


@generic
def from_face(face: Any, y: Vector, out: Vector) -> None:
    """Set `out` to the vector whose face coordinates are y."""
    raise NotImplementedError


@generic
def factor_kkt(face: Any, alpha: float, mu: float, damping: Vector) -> int:
    """Factor [αP + μC + diag(damping), A'; A, 0] on the free variables and the working rows.

    Unlike `operator`, this resolves curvatures whose ratio exceeds 1/ε. `damping` is raised in place where it would be
    lost in this factorization's rounding error. Returns the number of negative eigenvalues of the reduced Hessian.
    """
    raise NotImplementedError


@generic
def solve_kkt(face: Any, v: Vector, out: Vector) -> None:
    """Solve with the matrix of `factor_kkt`. Vectors are indexed by constraint; `out` is 0 outside that matrix."""
    raise NotImplementedError


@generic
def reserve_kkt(face: Any) -> None:
    """Allocate now what `factor_kkt` needs."""


@kernel
def raise_damping(model: Model, alpha: float, mu: float, rounding: float, damping: Vector) -> None:
    """Raise `damping` to at least min|Pⱼⱼ| / M (over nonzero Pⱼⱼ), clipped to [Me, M²e], with M = ROUNDING_MARGIN.

    e = `rounding` times the matrix's norm is the factorization's rounding error. The damping must be well above e,
    and if possible well below the smallest curvature.
    """
    size, lightest = max(alpha * model.P_norm + abs(mu) * model.norm.bound, largest(model.n, damping)), math.inf
    for entry in model.P_diagonal:
        lightest = min(lightest, abs(entry) if entry else math.inf)
    least = (
        rounding * size * min(max(lightest / (ROUNDING_MARGIN * rounding * size), ROUNDING_MARGIN), ROUNDING_MARGIN**2)
        if size
        else 1.0
    )
    for j in range(model.n):
        damping[j] = max(damping[j], least)


@kernel
def project_accurately(face: Any, v: Vector, out: Vector) -> None:
    """Set out = Πv with an error that is small relative to Πv and not only to v, as a search direction requires."""
    project(face, v, out)
    if 0 < largest(face.model.n, out) < REPROJECT_BELOW * largest(face.model.n, v):
        project(face, out, out)


@kernel
def factor_with_equalities(face: Any) -> None:
    """Add all equalities to `face.side`, remove the constraints whose active limit is infinite, and factor."""
    model, side = face.model, face.side
    for c in range(model.size):
        if model.lower[c] == model.upper[c]:
            side[c] = 1
        elif side[c] and math.isinf(model.upper[c] if side[c] > 0 else model.lower[c]):
            side[c] = 0
    rebuild(face)
