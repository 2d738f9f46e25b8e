"""What a back end provides. A *face* is a working set of constraints together with its factors.

Every face has these fields:
    side       per constraint: +1 held at its upper limit, -1 at its lower, 0 not in the set
    dimension  of the nullspace of the working set, whose normals are always independent
    dependence how small a unit normal's part outside their span must be to count as none
    operator   the Hessian on that nullspace, for `kernels.trs`, in *face coordinates*

Π is the orthogonal projector on the nullspace.
"""

import math
from typing import Any

from ..linalg.vectors import largest
from ..model.model import Model
from ..runtime import Vector, generic, kernel

# What `descent_direction` finds.
NEWTON = 0  # the step to a minimizer on the face, where the Hessian is semidefinite
FLAT_NEWTON = 1  # the step to a stationary point, with the curvature of flat directions untested
DOWNHILL = 2  # a direction of negative or zero curvature

MAX_INVERSE_STEPS = 40  # of inverse iteration, towards a direction of negative or zero curvature
DIGITS = 1e3  # to a factor's rounding: the least diagonal entry that is of any use
REPROJECT_BELOW = 1e-2  # to a vector: a smaller projection of it has rounding that points off the face


@generic
def add(face: Any, c: int, side: int) -> bool:
    """Add constraint c, unless it depends on the working set."""
    raise NotImplementedError


@generic
def drop(face: Any, c: int) -> None:
    raise NotImplementedError


@generic
def rebuild(face: Any) -> None:
    """Factor from `face.side`, which loses the constraints that depend on others."""
    raise NotImplementedError


@generic
def sharpen(face: Any) -> bool:
    """Lower `dependence` by working in more precision. Returns whether that could be done."""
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
    """Move the free variables the least that raises each working row c by shortfall[c]."""
    raise NotImplementedError


@generic
def descent_direction(face: Any, g: Vector, level: float, out: Vector) -> int:
    """A direction on the face for the gradient g, where a slope below `level` is none."""
    raise NotImplementedError


@generic
def prepare_operator(face: Any) -> int:
    """Bring `face.operator` up to date, and return the length of a vector in face coordinates."""
    raise NotImplementedError


@generic
def prepare_metric(face: Any) -> None:
    """Bring the norm's matrix on the face up to date too, after `prepare_operator`."""


@generic
def forget_rows(face: Any) -> None:
    """The rows have new values. The face must be rebuilt before it is used."""


@generic
def forget_hessian(face: Any) -> None:
    """P has new values."""
    raise NotImplementedError


@generic
def to_face(face: Any, v: Vector, out: Vector) -> None:
    """The face coordinates of Πv."""
    raise NotImplementedError


@generic
def from_face(face: Any, y: Vector, out: Vector) -> None:
    raise NotImplementedError


@generic
def factor_kkt(face: Any, alpha: float, mu: float, damping: Vector) -> int:
    """Factor [αP + μC + diag(damping), A'; A, 0] on the free variables and the working rows.

    It resolves curvatures that differ by more than the working precision, as `operator` cannot. The damping is raised
    where even this factor could not resolve it. Returns the number of directions on the face that curve down.
    """
    raise NotImplementedError


@generic
def solve_kkt(face: Any, v: Vector, out: Vector) -> None:
    """Solve with that matrix. Both vectors have an entry for each variable and row, and `out` is 0 at the others."""
    raise NotImplementedError


@generic
def reserve_kkt(face: Any) -> None:
    """Allocate now what `factor_kkt` needs."""


@kernel
def raise_damping(model: Model, alpha: float, mu: float, rounding: float, damping: Vector) -> None:
    """To what a factor with this rounding resolves well. It does with fewer digits if that would drown a curvature."""
    size, lightest = max(alpha * model.P_norm + abs(mu) * model.norm.bound, largest(model.n, damping)), math.inf
    for entry in model.P_diagonal:
        lightest = min(lightest, abs(entry) if entry else math.inf)
    least = rounding * size * min(max(lightest / (DIGITS * rounding * size), DIGITS), DIGITS**2) if size else 1.0
    for j in range(model.n):
        damping[j] = max(damping[j], least)


@kernel
def project_purely(face: Any, v: Vector, out: Vector) -> None:
    """`project`, with an error that is small beside the result and not only beside v. A step needs that."""
    project(face, v, out)
    if 0 < largest(face.model.n, out) < REPROJECT_BELOW * largest(face.model.n, v):
        project(face, out, out)


@kernel
def factor_with_equalities(face: Any) -> None:
    """Complete `face.side` with the equalities, clear it of absent limits, and factor it."""
    model, side = face.model, face.side
    for c in range(model.size):
        if model.lower[c] == model.upper[c]:
            side[c] = 1
        elif side[c] and math.isinf(model.upper[c] if side[c] > 0 else model.lower[c]):
            side[c] = 0
    rebuild(face)
