"""Building a Farkas certificate of infeasibility, in the caller's units, from the point where phase one stopped."""

import math

import numpy as np

from ...backends.face import decompose, project
from ...linalg.twofold import add_row_dot
from ...linalg.vectors import NONE, axpy, fill, largest, scale
from ...model.answer import FUN, HAS_PROOF, HEAD, KKT_ERROR, MU, mu_unit, write_multiplier
from ...model.certificates import proves_conflict
from ...model.model import Model
from ...model.norm import add_weighed
from ...model.prices import hard_limit
from ...model.residuals import Check
from ...model.rows import survey_row
from ...problem.data import caller_limits, map_rows
from ...problem.tolerances import INSIGNIFICANT
from ...runtime import Vector, allocating, kernel
from ..phase_one.enter_ball import solve_with_metric
from ..state.iterate import measure_norm
from ..state.states import Outcome
from ..workspace.workspace import Workspace

CONSTANT_PART_WEIGHT = 1e6  # relative to the largest multiplier: the size of those for the norm's constant part


@allocating
def reserve_conflict(check: Check, model: Model) -> None:
    """Allocate `check.lam_norm` on first use, since most problems are feasible and never need it."""
    rows = map_rows(model.problem) if map_rows(model.problem) else model.n
    if check.lam_norm.size != rows:
        check.lam_norm = np.empty(rows)


@kernel
def _add_norm_vector(model: Model, v: Vector, is_point: bool, check: Check) -> None:
    """Add L(v - center) - g to `lam_norm` if v is a point, and else Lv, scaled for mu = 1 in the model's units."""
    problem, y, factor, given = model.problem, check.lam_norm, mu_unit(model), check.x
    has_center = is_point and problem.center.size > 0
    for j in range(model.n):
        given[j] = model.weight[j] * v[j] - (problem.center[j] if has_center else 0.0)
    for i in range(y.size):
        offset = problem.g[i] if is_point and problem.g.size else 0.0
        y[i] += factor * (add_row_dot(problem.L, i, 1.0, given, -offset, 0.0)[0] if map_rows(problem) else given[i])


@kernel
def _write_fixed_norm(model: Model, lam: Vector, check: Check) -> None:
    """Set `lam_norm` from the multipliers of the equalities that replace the norm, and from its constant part."""
    problem, norm, y, cost, long = model.problem, model.norm, check.lam_norm, model.scaling.cost, model.linear
    fill(y.size, 0.0, y)
    if norm.constant:
        _add_norm_vector(model, norm.center, True, check)
    factor = CONSTANT_PART_WEIGHT * largest(model.size, lam) / math.sqrt(norm.constant) if norm.constant else 0.0
    negligible = INSIGNIFICANT * largest(y.size, y)
    for i in range(y.size):
        count, j, size = survey_row(problem.L, i, model.weight) if map_rows(problem) else (1, i, model.weight[i])
        if count > 1:
            y[i], long = lam[long] / (size * cost), long + 1
            continue
        y[i] *= 0.0 if abs(y[i]) <= negligible else factor if factor else 1.0
        if count and (model.upper_source[j] if lam[j] > 0 else model.lower_source[j]) == model.linear:
            y[i] += lam[j] * mu_unit(model) * size / norm.diagonal[j]


@kernel
def _write_crossing(model: Model, lam: Vector, check: Check, answer: Vector) -> bool:
    """Write multipliers for `model.conflict`, whose limits admit no value. Returns whether a proof is needed."""
    c, problem = model.conflict, model.problem
    fill(model.size, 0.0, lam)
    if c == model.linear:
        is_too_short = (model.scaling.norm_weight * problem.r_min) ** 2 > model.norm.constant
        answer[MU] = -1.0 if is_too_short and model.norm.bound == 0 else 1.0
        if answer[MU] > 0:
            _write_fixed_norm(model, lam, check)
        return answer[MU] > 0
    if c >= model.n:  # a row of zeros, or one whose limits cross
        low, high = caller_limits(problem, c - model.n)
        answer[HEAD + model.n + c] = -1.0 if low > 0 else 1.0
        return low - high <= 0
    if model.lower_source[c] == model.upper_source[c] or math.isinf(model.lower[c] - model.upper[c]):
        answer[HEAD + model.n + c] = 1.0
        return False
    for side in (1.0, -1.0):
        if not write_multiplier(model, c, side, answer):
            lam[c] = side
            _write_fixed_norm(model, lam, check)
    return True


@kernel
def _write_multipliers(model: Model, lam: Vector, share: float, check: Check, answer: Vector) -> None:
    """Write the certificate, zeroing multipliers below `share` of the largest and those of infinite limits."""
    y, per_y = check.lam_norm, math.sqrt(model.norm.bound) * model.scaling.cost / model.scaling.norm_weight
    negligible = share * max(largest(model.size, lam), 0.0 if model.norm.is_fixed else per_y * largest(y.size, y))
    fill(answer.size, 0.0, answer)
    for c in range(model.size):
        if abs(lam[c]) <= negligible or math.isinf(hard_limit(model, c, lam[c])):
            lam[c] = 0.0
        else:
            write_multiplier(model, c, lam[c], answer)
    if model.norm.is_fixed:
        _write_fixed_norm(model, lam, check)
        return
    negligible = share * largest(y.size, y)
    for i in range(y.size):
        y[i] = y[i] if abs(y[i]) > negligible else 0.0


@kernel
def _cancel_residual(ws: Workspace, has_ball: bool, lam: Vector) -> None:
    """Refine the certificate by one step. The norm's multipliers cancel the residual's null-space part."""
    model, check, face, u, change = ws.model, ws.check, ws.working_set.face, ws.direction.u, ws.direction.v
    for j in range(model.n):
        check.residual[j] *= model.scaling.cost * model.weight[j]
    if has_ball and face.dimension > 0:
        if model.norm.is_round:
            project(face, check.residual, u)
        else:
            solve_with_metric(face, check.residual, u, change)
        scale(model.n, -1.0, u)
        _add_norm_vector(model, u, False, check)
        add_weighed(model.norm, 1.0, u, check.residual)
    decompose(face, check.residual, change)
    axpy(model.size, -1.0, change, lam)


@kernel
def _write_farkas(ws: Workspace, lam: Vector) -> bool:
    """Write and check a certificate, from the projection's multipliers or from x, the polyhedron's least-norm point."""
    model, check, it, has_ball = ws.model, ws.check, ws.iterate, ws.nearest.scale == 0
    if has_ball:
        measure_norm(it)
        decompose(ws.working_set.face, it.normal, lam)
        scale(model.size, -1.0, lam)
        _add_norm_vector(model, it.x, True, check)
    for share in (INSIGNIFICANT, INSIGNIFICANT, 1e3 * INSIGNIFICANT, 1e-7 * INSIGNIFICANT, INSIGNIFICANT**2):
        _write_multipliers(model, lam, share, check, ws.answer)
        if proves_conflict(check, model, ws.answer, check.lam_norm):
            return True
        _cancel_residual(ws, has_ball, lam)
    return False


@kernel
def _begin_certificate(ws: Workspace) -> None:
    ws.iterate.feasible = False
    reserve_conflict(ws.check, ws.model)
    fill(ws.check.lam_norm.size, 0.0, ws.check.lam_norm)
    fill(ws.answer.size, 0.0, ws.answer)


@kernel
def _end_certificate(ws: Workspace, is_proven: bool) -> None:
    """Fill in the answer's scalars. There is no x, so mu only marks which radius is part of the conflict."""
    if largest(ws.check.lam_norm.size, ws.check.lam_norm) > 0:
        ws.answer[MU] = 1.0
    ws.answer[FUN], ws.answer[KKT_ERROR], ws.answer[HAS_PROOF] = math.nan, math.inf, is_proven


@kernel
def check_conflict(ws: Workspace) -> Outcome:
    """Write the answer, and return INFEASIBLE if the certificate holds on the caller's data or none is needed."""
    model, check, answer, lam = ws.model, ws.check, ws.answer, ws.nearest.projection.lam
    _begin_certificate(ws)
    if model.conflict == NONE:
        needs_proof, is_proven = True, _write_farkas(ws, lam)
    else:
        needs_proof = _write_crossing(model, lam, check, answer)
        is_proven = needs_proof and proves_conflict(check, model, answer, check.lam_norm)
    _end_certificate(ws, is_proven)
    return Outcome.INFEASIBLE if is_proven or not needs_proof else Outcome.FAILED


@kernel
def check_guessed_conflict(ws: Workspace) -> Outcome:
    """Return INFEASIBLE if the multipliers of the back end's guess are a certificate. Otherwise phase one decides."""
    _begin_certificate(ws)
    _write_multipliers(ws.model, ws.guessing.hint.lam, 0.0, ws.check, ws.answer)
    if not proves_conflict(ws.check, ws.model, ws.answer, ws.check.lam_norm):
        return Outcome.NEEDS_PHASE_ONE
    _end_certificate(ws, True)
    return Outcome.INFEASIBLE
