"""The sparse face. Its coordinates are the variables themselves, kept in the nullspace by projection."""

import math
from typing import Any

from ...ldl.extended import can_extend
from ...ldl.storage import Ldl
from ...linalg.matrices import row_axpy
from ...linalg.vectors import axpy, combine, copy, dot, fill, fill_random, largest, norm, normalize, orthogonalize
from ...model.model import Model, add_normal
from ...model.pieces import light_share
from ...problem.tolerances import CURVED, DENSE_DEPENDENT, FLAT
from ...runtime import (
    Part,
    PerConstraint,
    PerVariable,
    Signs,
    Struct,
    Vector,
    allocate,
    allocating,
    implements,
    kernel,
    signed,
)
from ...trs.operator import apply, can_factor_within, confine, factor_shifted, krylov_budget, solve_shifted
from ..face import (
    DOWNHILL,
    FLAT_NEWTON,
    MAX_INVERSE_STEPS,
    NEWTON,
    add,
    decompose,
    descent_direction,
    drop,
    forget_hessian,
    forget_rows,
    from_face,
    prepare_operator,
    project,
    project_accurately,
    raise_precision,
    range_space_step,
    rebuild,
    to_face,
)
from .operator import BLIND_BUDGET, SparseOperator, forget_values, minimize_unshifted, solve_by_factor
from .projector import Projector, refactor, set_side, solve_projection, split

SPARSE_DEPENDENT = 1e-7  # relative to a unit normal: the rank tolerance, large as the normal equations square it
SAFE_SHIFT = 1e-8  # relative to ‖P‖: a shift larger than the factorization's rounding error
STABLE_SHIFT = 5e-7  # relative to ‖P‖: a shift at which the factorization is stable even if P is singular
PURE = 1e-11  # relative to a unit vector: the correction at which `_purify` has converged
UNFINISHED = -1  # from `_iterate_to_direction`: conjugate gradients ran out of steps
SECOND_CHANCES = 30  # if `rebuild` rejects at most this many rows as dependent, each is tried again singly


class SparseFace(Struct):
    model: Any
    projector: Part[Any]
    operator: Part[Any]
    side: Signs
    dimension: int
    dependence: float
    wanted: PerConstraint[Signs]  # the working set that `rebuild` was given, before it removed dependent rows
    work: PerVariable[Vector]
    spare: PerVariable[Vector]


@allocating
def make_sparse_face(model: Model, memory: int) -> SparseFace:
    """Allocate a sparse face. Each of its factors may take `memory` bytes."""
    projector = Projector(model, Ldl(model.clock, memory, model.n))
    face = SparseFace(model, projector, SparseOperator(projector, Ldl(model.clock, memory, model.n)))
    allocate(face, model.n, model.size)
    face.side, face.dependence = projector.side, SPARSE_DEPENDENT
    return face


@implements(project, SparseFace)
@implements(to_face, SparseFace)
@implements(from_face, SparseFace)
def _project(face: SparseFace, v: Vector, out: Vector) -> None:
    split(face.projector, v)
    copy(face.model.n, face.projector.solution, out)


@implements(confine, SparseFace)
def _confine(face: SparseFace, v: Vector) -> None:
    confine(face.operator, v)


@implements(decompose, SparseFace)
def _decompose(face: SparseFace, v: Vector, coefficients: Vector) -> None:
    model, side = face.model, face.side
    split(face.projector, v)
    copy(model.size, face.projector.solution, coefficients)
    copy(model.n, v, coefficients)
    for c in range(model.n, model.size):
        if side[c]:
            row_axpy(model.A, c - model.n, -coefficients[c], coefficients)
    for j in range(model.n):
        coefficients[j] = coefficients[j] if side[j] else 0.0


@implements(range_space_step, SparseFace)
def _range_space_step(face: SparseFace, shortfall: Vector, x: Vector) -> None:
    model, side, right_side = face.model, face.side, face.projector.right_side
    for c in range(model.size):
        right_side[c] = shortfall[c] if c >= model.n and side[c] else 0.0
    solve_projection(face.projector)
    axpy(model.n, 1.0, face.projector.solution, x)


@implements(add, SparseFace)
def _add(face: SparseFace, c: int, side: int) -> bool:
    n = face.model.n
    if c >= n or face.projector.row_count:
        fill(n, 0.0, face.work)
        add_normal(face.model, c, 1.0, face.work)
        split(face.projector, face.work)
        if face.dimension == 0 or not norm(n, face.projector.solution) > face.dependence:
            return False
    set_side(face.projector, c, side)
    face.dimension -= 1
    return True


@implements(drop, SparseFace)
def _drop(face: SparseFace, c: int) -> None:
    set_side(face.projector, c, 0)
    face.dimension += 1


@implements(rebuild, SparseFace)
def _rebuild(face: SparseFace) -> None:
    projector, side, n = face.projector, face.side, face.model.n
    free = rows = 0
    for c in range(face.model.size):
        free += c < n and not side[c]
        rows += c >= n and side[c] != 0
    projector.row_count, projector.updates_left = rows, 0
    copy(face.model.size, side, face.wanted)
    if rows:
        refactor(projector, True)
    face.dependence = DENSE_DEPENDENT if projector.ldl.is_extended else SPARSE_DEPENDENT
    face.dimension = max(free - projector.row_count, 0)
    # Dense columns are eliminated last, so a row that is independent only through them was wrongly rejected.
    if projector.regularization > 0 and rows - projector.row_count <= SECOND_CHANCES:
        for c in range(n, face.model.size):
            if face.wanted[c] and not side[c]:
                add(face, c, signed(face.wanted[c]))


@implements(raise_precision, SparseFace)
def _sharpen(face: SparseFace) -> bool:
    ldl = face.projector.ldl
    if not face.projector.is_current:
        refactor(face.projector, False)
    if ldl.is_extended or not can_extend(ldl):
        return False
    ldl.is_extended, face.projector.updates_left, face.dependence = True, 0, DENSE_DEPENDENT
    return True


@implements(prepare_operator, SparseFace)
def _prepare_operator(face: SparseFace) -> int:
    return face.model.n


@implements(forget_hessian, SparseFace)
def _forget_hessian(face: SparseFace) -> None:
    forget_values(face.operator)


@implements(forget_rows, SparseFace)
def _forget_rows(face: SparseFace) -> None:
    face.projector.is_current, face.projector.ldl.is_extended, face.projector.updates_left = False, False, 0
    forget_values(face.operator)


@kernel
def _inverse_iteration(face: SparseFace, enough: float, v: Vector) -> float:
    """Apply inverse iteration to v until its Rayleigh quotient is below `enough`. Returns that quotient."""
    n, image, curvature = face.model.n, face.spare, 0.0
    for _ in range(MAX_INVERSE_STEPS):
        solve_shifted(face.operator, v, image)
        project(face, image, v)
        normalize(n, v)
        apply(face.operator, v, image)
        curvature = dot(n, v, image)
        if curvature < enough:
            break
    return curvature


@kernel
def _purify(face: SparseFace, v: Vector) -> None:
    """Refine v towards zero curvature by inverse iteration, in correction form: errors shrink with the residual."""
    n, image, correction = face.model.n, face.spare, face.work
    for _ in range(MAX_INVERSE_STEPS):
        normalize(n, v)
        apply(face.operator, v, correction)
        project(face, correction, image)
        solve_shifted(face.operator, image, correction)
        along = orthogonalize(n, v, correction)
        combine(n, 1 - along, v, -1.0, correction, v)
        project(face, v, v)
        if norm(n, correction) <= PURE:
            return


@kernel
def _iterate_to_direction(face: SparseFace, level: float, out: Vector) -> int:
    """Compute `descent_direction` by conjugate gradients, with no factor, for the projected gradient in `work`."""
    H, n, slope = face.operator, face.model.n, face.work
    if largest(n, slope) <= level:
        fill(n, 0.0, out)
        return FLAT_NEWTON
    if minimize_unshifted(H, slope, level, face.spare, out):
        return FLAT_NEWTON
    apply(H, face.spare, slope)
    is_flat = not dot(n, face.spare, slope) > FLAT * face.model.P_norm * dot(n, face.spare, face.spare)
    return DOWNHILL if is_flat or krylov_budget(H) > 10 * n else UNFINISHED


@implements(descent_direction, SparseFace)
def _descent_direction(face: SparseFace, g: Vector, level: float, out: Vector) -> int:
    """Compute Newton's direction, with about the smallest shift that makes the reduced Hessian positive definite.

    A second solve, times the shift, scales each eigencomponent by shift / (shift + eigenvalue). A component that
    survives has zero or negative curvature, and is returned alone, as it may be an unbounded ray. If its curvature
    turns out positive, though below the shift, conjugate gradients solve the unshifted system instead.
    """
    H, n, slope = face.operator, face.model.n, face.work
    size = face.model.P_norm * math.sqrt(light_share(face.model))  # a heavy soft row is not added to P, so loses less
    project_accurately(face, g, slope)
    if size == 0:
        slopes = largest(n, slope) > level  # a smaller Πg is rounding error, which may point off the face
        combine(n, 1.0 if slopes else 0.0, slope, 0.0, slope, out)
        return DOWNHILL if slopes else NEWTON
    while H.ldl.size == 0 and not can_factor_within(H, BLIND_BUDGET):
        kind = _iterate_to_direction(face, level, out)
        if kind != UNFINISHED:
            return kind
        project_accurately(face, g, slope)
        can_factor_within(H, 4 * krylov_budget(H))  # does the symbolic analysis, or else raises the Krylov budget
    shift = CURVED * size
    while factor_shifted(H, shift) and shift < size:
        shift *= 100 if shift < 1e-5 * size else 4
    if shift > 1.5 * SAFE_SHIFT * size:
        fill_random(n, 0, out)  # a random part finds negative curvature that is orthogonal to the gradient
        combine(n, 1e3 / (largest(n, slope) + 1e3 * level + 1e-300), slope, 1.0, out, out)
        if _inverse_iteration(face, -1e-3 * shift, out) < -CURVED * size:  # else regularization falsified the inertia
            return DOWNHILL
    settles = NEWTON if shift <= 1.5 * CURVED * size else FLAT_NEWTON
    if largest(n, slope) <= 1e-3 * level:
        fill(n, 0.0, out)
        return settles
    while shift < STABLE_SHIFT * size and not solve_by_factor(H, slope, 1e-12):
        shift *= 100
        factor_shifted(H, shift)
    solve_shifted(H, slope, out)
    solve_shifted(H, out, slope)
    if shift * largest(n, out) > level and shift * largest(n, slope) > 0.1 * largest(n, out):
        copy(n, slope, out)
        _purify(face, out)
        apply(H, out, slope)
        curvature, flat = dot(n, out, slope), FLAT * size * dot(n, out, out)
        if curvature < -flat or (curvature <= flat and abs(dot(n, g, out)) > level / 2 * norm(n, out)):
            return DOWNHILL
        project_accurately(face, g, slope)
        return FLAT_NEWTON if minimize_unshifted(H, slope, level, face.spare, out) else DOWNHILL
    axpy(n, shift, slope, out)
    project(face, out, out)
    return DOWNHILL if shift * shift * largest(n, slope) > level else settles
