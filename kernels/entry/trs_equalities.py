"""The equalities of a trust-region subproblem, as the working set of a face.

Vectors are in the model's `norm_units`.
"""

import math
from typing import Any

import numpy as np

from ..backends.dense.face import ThinFace, unpack
from ..backends.dense.thin import make_thin_face
from ..backends.face import add, decompose, project, range_space_step, rebuild
from ..linalg.matrices import row_dot
from ..linalg.vectors import NONE, fill, fill_random, scale
from ..model.load import is_negligible_limit
from ..model.model import Model
from ..problem.tolerances import DENSE_DEPENDENT
from ..runtime import Matrix, Vector, allocating, entry, kernel


@kernel
def _constraint_of(model: Model, row: int) -> int:
    return model.n + row if model.column[row] == NONE else model.column[row]


@allocating
def hold_equalities(face: Any, probe: Vector) -> int:
    """Put a maximal independent set of rows in the working set, and return the dimension of their null space.

    `probe` is set to a random vector in that null space.
    """
    model, side = face.model, face.side
    for row in range(model.size - model.n):
        if model.weight[model.n + row] != 0:
            side[_constraint_of(model, row)] = 1
    rebuild(face)
    fill_random(model.n, 0, probe)
    project(face, probe, probe)
    # `rebuild` drops nearly dependent rows. Retry them one by one, unless they are orthogonal to the probe.
    for k in range(model.live_count):
        row = model.live[k]
        if not side[model.n + row] and abs(row_dot(model.A, row, probe)) > 1e-3 * face.dependence:
            if add(face, model.n + row, 1):
                project(face, probe, probe)
    return face.dimension


@kernel
def _shortfall(model: Model, row: int, x: Vector) -> float:
    """Return b - a'x for an equality, scaled so that ‖a‖ = 1."""
    value = row_dot(model.A, row, x) if model.column[row] == NONE else x[model.column[row]]
    return model.problem.b_eq[row] / model.weight[model.n + row] - value


@entry
def find_shortest(face: Any, probe: Vector, x: Vector) -> float:
    """Set x to the minimum-norm solution of the working rows. Return the largest violation of a dependent row."""
    model, side, shortfall, conflict = face.model, face.side, np.zeros(face.model.size), 0.0
    n, rows = model.n, model.size - model.n
    fill(n, 0.0, x)
    for row in range(rows):
        if model.column[row] != NONE:
            x[model.column[row]] = model.problem.b_eq[row] / model.weight[n + row]
    for _ in range(2):
        for row in range(rows):
            shortfall[n + row] = _shortfall(model, row, x) if side[n + row] else 0.0
        range_space_step(face, shortfall, x)
    for row in range(rows):
        if model.weight[n + row] == 0:
            conflict = conflict if is_negligible_limit(model.problem, model.problem.b_eq[row]) else math.inf
        elif model.column[row] != NONE or not (side[n + row] or abs(row_dot(model.A, row, probe)) > DENSE_DEPENDENT):
            conflict = max(conflict, abs(_shortfall(model, row, x)))
    scale(n, 1 / model.scaling.norm_weight, x)
    return conflict / model.scaling.norm_weight


@entry
def find_multipliers(face: Any, v: Vector, lam_eq: Vector) -> None:
    """Set `lam_eq`, in the caller's units, to the least-squares multipliers for the gradient v."""
    model, coefficients = face.model, np.empty(face.model.size)
    decompose(face, v, coefficients)
    for row in range(lam_eq.size):
        c, weight = _constraint_of(model, row), model.weight[model.n + row] * model.scaling.norm_weight
        lam_eq[row] = -coefficients[c] / weight if weight != 0 else 0.0
        coefficients[c] = 0.0  # if several rows fix the same variable, the first gets the whole multiplier


@entry
def open_thin_face(model: Model) -> ThinFace:
    return make_thin_face(model)


@entry
def least_pivot(face: ThinFace) -> float:
    """Return min |Rₜₜ|: the least distance of a unit working row from the span of those before it."""
    least = 1.0
    for t in range(face.row_count):
        least = min(least, abs(face.R[t, t]))
    return least


@entry
def range_basis(face: ThinFace) -> Matrix:
    """Return an orthonormal basis, by rows, of the span of the working set's normals."""
    n, count = face.model.n, face.row_count
    basis = np.zeros((n - face.dimension, n))
    for t in range(count):
        unpack(face, face.Q[face.Q.shape[0] - 1 - t], basis[t])
    for j in range(n):
        if face.side[j]:
            basis[count, j], count = 1.0, count + 1
    return basis
