"""The reduced Hessian H = ZPZ' and its LDL' factors, updated with the working set.

Inertia control: only a leading block of H is factored, and that block is positive definite. The
remaining rows of Z act as temporary constraints, released one at a time.
"""

import math

from ...linalg.blocked import multiply_matrices
from ...linalg.householder import reflect_symmetric
from ...linalg.matrices import multiply, multiply_hessian
from ...linalg.vectors import axpy, combine, copy, dot, fill, largest, norm
from ...model.model import PricedModel
from ...model.pieces import add_curvature
from ...problem.tolerances import FLAT, ROUNDING
from ...runtime import Vector, heed, implements, kernel, only_for
from ...runtime.lapack import PLAIN, TRANSPOSED, WORTHWHILE_ORDER
from ..face import (
    DOWNHILL,
    FLAT_NEWTON,
    NEWTON,
    descent_direction,
    forget_curvature,
    forget_hessian,
    from_face,
    prepare_operator,
    to_face,
)
from .face import DenseFace, pack, unpack

DOWNDATE_LOSS = 1e-8  # relative to a pivot before its downdate: a smaller result is recomputed from H
SMALL_PIVOT = 1e-4  # relative to ‖P‖: a smaller pivot is compared with an estimate of its rounding error


@kernel
def _compute_row(face: DenseFace, i: int) -> None:
    """Compute H[i, :i + 1], and its mirror image in column i."""
    H, n = face.operator.matrix, face.model.n
    unpack(face, face.Q[i], face.work)
    multiply_hessian(face.model.P, n, face.work, face.spare)
    add_curvature(face.model, 1.0, face.work, face.spare)
    pack(face, face.spare, face.work)
    multiply(face.Q, i + 1, face.free_count, face.work, H[i])
    for j in range(i):
        H[j, i] = H[i, j]


@only_for(PricedModel)
def _add_curved_rows(model: PricedModel, face: DenseFace) -> None:
    """Add each curved row's waa' to P on the free variables, which `operator.matrix` holds."""
    H, width, row = face.operator.matrix, face.free_count, face.work
    for c in model.prices.curved[: model.prices.curved_count]:
        heed(model.clock, width**2)
        pack(face, model.A[c - model.n], row)
        for i in range(width):
            if row[i] != 0:
                axpy(i + 1, model.prices.quadratic[c] * row[i], row, H[i])
    for i in range(width):
        for j in range(i):
            H[j, i] = H[i, j]


@kernel
def _compute_hessian(face: DenseFace) -> None:
    H, k, width = face.operator.matrix, face.dimension, face.free_count
    identity = face.row_count == 0
    for i in range(k):
        identity = identity and face.Q[i, i] == 1
    if not identity and (width < WORTHWHILE_ORDER or k < 4):
        for i in range(k):
            heed(face.model.clock, face.model.n**2)
            _compute_row(face, i)
        return
    for i in range(width):
        pack(face, face.model.P[face.free[i]], H[i])
    _add_curved_rows(face.model, face)
    if not identity:
        multiply_matrices(face.model.clock, PLAIN, width, k, width, H, face.Q, face.U)
        multiply_matrices(face.model.clock, TRANSPOSED, k, k, width, face.Q, face.U, H)
        for i in range(k):
            for j in range(i):
                H[i, j] = H[j, i]


@implements(prepare_operator, DenseFace)
def _prepare_operator(face: DenseFace) -> int:
    if face.hessian_updates_left <= 0:
        _compute_hessian(face)
        face.definite, face.operator.reduced, face.has_metric = 0, False, False
        face.weak_pivot = 0.0
    # Past about this many updates, computing H afresh would have been cheaper.
    face.hessian_updates_left = 4 + face.dimension // 2
    face.operator.size = face.dimension
    return face.dimension


@implements(forget_hessian, DenseFace)
@implements(forget_curvature, DenseFace)
def _forget_hessian(face: DenseFace) -> None:
    face.hessian_updates_left = 0


@kernel
def _keeps_hessian(face: DenseFace) -> bool:
    face.operator.reduced = face.has_metric = False
    face.hessian_updates_left = max(face.hessian_updates_left - 1, 0)
    return face.hessian_updates_left > 0


@kernel
def grow_hessian(face: DenseFace) -> None:
    """Update H after a row was appended to Z."""
    if _keeps_hessian(face):
        _compute_row(face, face.dimension - 1)


@kernel
def shrink_hessian(face: DenseFace, v: Vector, weight: float) -> None:
    """Update H and its factors after Z was reflected by I - weight vv', and before Z loses its last row."""
    if not _keeps_hessian(face):
        return
    k, p = face.dimension, face.work
    reflect_symmetric(face.operator.matrix, 0, k, v, weight, p)
    order = face.definite = min(face.definite, k - 1)
    balance = math.sqrt(norm(order, p) / norm(order, v))
    if 0 < balance < math.inf:
        # H changed by -vp' - pv' = ((v - p)(v - p)' - (v + p)(v + p)') / 2. First scale v and p to equal norms.
        combine(order, balance, v, -1 / balance, p, face.spare)
        combine(order, balance, v, 1 / balance, p, p)
        _update_factors(face, face.spare, p)


@kernel
def _update_factors(face: DenseFace, gain: Vector, loss: Vector) -> None:
    """Add (gain gain' - loss loss') / 2 to the factored block, and truncate it at the first pivot lost."""
    order, pivots = face.definite, face.pivots
    up, down = 0.5, -0.5
    for j in range(order):
        a, b = gain[j], loss[j]
        raised = pivots[j] + up * a * a
        lowered = raised + down * b * b
        if lowered <= max(DOWNDATE_LOSS * raised, FLAT * face.model.P_norm):
            face.definite = j
            return
        alpha, beta = up * a / raised, down * b / lowered
        up, down, pivots[j] = up * pivots[j] / raised, down * raised / lowered, lowered
        row, gain_tail, loss_tail = face.U[j][j + 1 :], gain[j + 1 :], loss[j + 1 :]
        for i in range(order - j - 1):
            gain_tail[i] -= a * row[i]
            entry = row[i] + alpha * gain_tail[i]
            loss_tail[i] -= b * entry
            row[i] = entry + beta * loss_tail[i]


@kernel
def _forward(face: DenseFace, y: Vector) -> float:
    """y ← D⁻¹U'⁻¹y on the factored block. Returns y'H⁻¹y for the old y."""
    order, energy = face.definite, 0.0
    for j in range(order):
        value = y[j]
        axpy(order - j - 1, -value, face.U[j][j + 1 :], y[j + 1 :])
        y[j] = value / face.pivots[j]
        energy += value * y[j]
    return energy


@kernel
def _backward(face: DenseFace, y: Vector) -> None:
    """y ← U⁻¹y on the factored block."""
    order = face.definite
    for j in range(order - 2, -1, -1):
        y[j] -= dot(order - j - 1, face.U[j][j + 1 :], y[j + 1 :])


@kernel
def _release(face: DenseFace, direction: Vector) -> int:
    """Factor one more row of H if its pivot is positive, and return the sign of that pivot.

    Otherwise `direction` is a vector d that is H-conjugate to the factored block, with d'Hd equal to the pivot.
    """
    H, order, size = face.operator.matrix, face.definite, face.model.P_norm
    copy(order, H[order], direction)
    pivot = H[order, order] - _forward(face, direction)
    for j in range(order):
        face.U[j, order] = direction[j]
    noise = 0.0
    if pivot <= SMALL_PIVOT * size:
        _backward(face, direction)
        fill(face.dimension - order, 0.0, direction[order:])
        direction[order] = -1.0
        noise = FLAT * size * dot(order + 1, direction, direction)
    if pivot > noise:
        face.pivots[order], face.definite = pivot, order + 1
    return 1 if pivot > noise else -1 if pivot < -100 * noise else 0


@kernel
def _swap(face: DenseFace, a: int, b: int) -> None:
    """Exchange two rows of Z."""
    H, Q = face.operator.matrix, face.Q
    for i in range(face.free_count):
        Q[a, i], Q[b, i] = Q[b, i], Q[a, i]
    for i in range(face.dimension):
        H[a, i], H[b, i] = H[b, i], H[a, i]
    for i in range(face.dimension):
        H[i, a], H[i, b] = H[i, b], H[i, a]
    face.operator.reduced = face.has_metric = False


@kernel
def _cut_at_weak_pivot(face: DenseFace) -> bool:
    """H is singular, so start to pivot: drop the factor from its first small pivot on. Returns whether there was one.

    Small pivots magnify the error in a null vector, whose false slope could then pass for a ray.
    """
    face.weak_pivot = SMALL_PIVOT * face.model.P_norm
    for j in range(face.definite):
        if face.pivots[j] < face.weak_pivot:
            face.definite = j
            return True
    return False


@kernel
def _exchange_weak_pivot(face: DenseFace, gradient: Vector, work: Vector) -> None:
    """Undo the last pivot, and put the largest diagonal entry of the Schur complement in its place."""
    H, order = face.operator.matrix, face.definite - 1
    face.definite, best, chosen = order, face.pivots[order], order
    for i in range(order + 1, face.dimension):
        if H[i, i] > best:
            copy(order, H[i], work)
            pivot = H[i, i] - _forward(face, work)
            if pivot > best:
                best, chosen = pivot, i
    face.weak_pivot = min(face.weak_pivot, best / 100)
    _swap(face, order, chosen)
    gradient[order], gradient[chosen] = gradient[chosen], gradient[order]


@implements(descent_direction, DenseFace)
def _descent_direction(face: DenseFace, g: Vector, level: float, out: Vector) -> int:
    k, H = prepare_operator(face), face.operator.matrix
    gradient, step = face.coordinates, face.work
    to_face(face, g, gradient)
    sloping = False
    while True:
        sign = 1
        while sign > 0 and face.definite < k:
            heed(face.model.clock, k**2)
            sign = _release(face, step)
            if sign > 0 and face.definite < k and face.pivots[face.definite - 1] < face.weak_pivot:
                _exchange_weak_pivot(face, gradient, step)
                sign = _release(face, step)
            if sign == 0 and face.weak_pivot == 0 and _cut_at_weak_pivot(face):
                sign = 1
            if sign == 0 and sloping and abs(dot(k, gradient, step)) <= level * norm(k, step):
                sloping, level = False, math.inf
            if sign < 0 or (sign == 0 and sloping):
                from_face(face, step, out)
                return DOWNHILL
            sloping = False
        order = face.definite
        fill(k, 0.0, step)
        axpy(order, -1.0, gradient, step)
        _forward(face, step)
        _backward(face, step)
        level = max(level, ROUNDING * face.model.P_norm * largest(order, step))  # the rounding error in H step
        # Next release the temporary constraint with the largest multiplier (reduced gradient) after this step.
        steepest, chosen = level / math.sqrt(max(k - order, 1)), -1
        for i in range(order, k):
            slope = abs(gradient[i] + dot(order, H[i], step))
            if slope > steepest:
                steepest, chosen = slope, i
        if chosen < 0:
            from_face(face, step, out)
            return NEWTON if order == k else FLAT_NEWTON
        _swap(face, order, chosen)
        gradient[order], gradient[chosen], sloping = gradient[chosen], gradient[order], True
