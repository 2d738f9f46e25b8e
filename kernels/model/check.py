"""The check of an answer on the caller's own data, which gives the same verdict in any units.

Each equation is judged on its own terms. Those that cancel earn their rounding, and what is left of them earns
`tol`. An equation that fails on these alone may also claim the rounding of its *block*: the variables that it is
linked to. An entry that is 0 in exact arithmetic inherits rounding from those, but from no other, however large.
"""

import math

from ..linalg.matrices import multiply_with_sizes, row_top
from ..linalg.vectors import largest
from ..problem.data import caller_row
from ..problem.tolerances import BALL_SLACK, CANCELLATION_ERROR, EPS, LOST_IN_ROUNDING, OUTLYING, SHARED
from ..runtime.compiler import kernel
from ..runtime.structs import Vector
from .answer import HEAD, KKT_ERROR, MU, mu_unit
from .blocks import find_blocks, length_behind, make_one_block, measure_blocks
from .model import Model
from .residuals import Check, measure_residuals, relative_error
from .typical import typical_length

CLEAN = 1e-13  # a smaller error is reported without a look at the blocks, which could only lower it
GROSS = 1e-6  # to a row's largest entry times the largest variable
FAR_ORIGIN = 1e-4  # to q
CLEAN_ON_SPHERE = 1e-11  # the same, for what Lanczos iteration leaves


@kernel
def _judge(it: Check, model: Model, by_blocks: bool) -> tuple[float, float]:
    """The largest errors in the constraints and in the gradient."""
    primal = dual = 0.0
    it.least_allowed = it.least_length = math.inf
    it.rough_length = it.rough_length if by_blocks else math.inf
    shared = SHARED * (BALL_SLACK if it.is_norm_active and model.norm.is_round else 1.0)
    for c in range(model.linear):
        if not it.miss[c] <= 0:
            length = length_behind(it, model, c) if by_blocks else 0.0
            terms = max(it.sizes[c], length * abs(model.weight[c]))
            error = relative_error(it.miss[c], terms, it.sizes[c] + shared * terms)
            primal = max(primal, error)
            if error > model.tol:
                it.least_length = min(it.least_length, max(length, it.miss[c] / abs(model.weight[c])))
            elif error > CLEAN and not by_blocks:
                it.rough_length = min(it.rough_length, terms / abs(model.weight[c]))
    for j in range(model.n):
        terms, force, residual = it.terms[j], it.force[j], abs(it.residual[j])
        if by_blocks:
            block = it.parents[j]
            terms, force = it.block_terms[block], it.block_force[block]
        error = relative_error(residual, terms, it.slope[j] + SHARED * force)
        dual, it.allowed[j] = max(dual, error), CANCELLATION_ERROR * terms + SHARED * model.tol * force
        if error > model.tol:
            it.least_allowed = min(it.least_allowed, it.allowed[j])
    return primal, dual


@kernel
def _gross_miss(it: Check, model: Model, x: Vector) -> float:
    """In the caller's units, or 0. Those from a stiff P can make a real miss pass for a block's rounding."""
    n, worst = model.n, 0.0
    size = largest(n, x) if largest(n, it.x) > GROSS else largest(n, model.weight)  # all of x may be rounding
    for c in range(n, model.linear):
        if it.miss[c] > GROSS * it.sizes[c]:
            M, i = caller_row(model.problem, c - n)
            worst = max(worst, it.miss[c] / (row_top(M, i) * size))
    return worst if worst > GROSS else 0.0


@kernel
def _is_lost_in_rounding(it: Check, model: Model) -> bool:
    """Far beyond the data, q alone can tell a ray from a minimum, however steep the other slopes are."""
    n, slope = model.n, largest(model.n, model.q)
    least = EPS * largest(n, it.terms) / LOST_IN_ROUNDING
    if slope == 0 or least <= slope:
        return False
    if not least <= max(largest(n, it.force), largest(n, it.slope)):
        return True
    may_be_ray = model.P_lowest <= 0 and model.r_max == math.inf and not it.is_norm_active
    return may_be_ray and largest(n, it.x) > OUTLYING * typical_length(model)


@kernel
def has_far_origin(it: Check, model: Model) -> bool:
    """Whether Px nearly cancels q, at the answer that was checked."""
    return largest(model.n, it.slope) < FAR_ORIGIN * largest(model.n, model.q)


@kernel
def check_answer(it: Check, model: Model, answer: Vector) -> None:
    """Set the objective and the KKT error of an answer, and the verdict."""
    n = model.n
    multiply_with_sizes(model.problem.P, n, answer[HEAD:], it.residual, it.terms)
    off_sphere = measure_residuals(it, model, answer)
    primal, dual = _judge(it, model, False)
    it.used_blocks = max(primal, dual) > min(CLEAN_ON_SPHERE if it.is_norm_active else CLEAN, model.tol)
    if it.used_blocks:
        find_blocks(it, model, answer)
        measure_blocks(it, model)
        primal, dual = _judge(it, model, True)
        primal = max(primal, _gross_miss(it, model, answer[HEAD:]))
    it.infeasibility = max(primal, off_sphere)
    answer[KKT_ERROR] = max(it.infeasibility, dual)
    it.is_lost_in_rounding = _is_lost_in_rounding(it, model)


@kernel
def check_normwise(it: Check, model: Model, curvature: float, answer: Vector) -> None:
    """`check_answer` with one block, for the methods of `trs`, which are accurate only beside the whole problem.

    P may have no entries to read. So the caller sets `residual` and `terms` to Px and |P||x|, and gives its norm.
    """
    off_sphere = measure_residuals(it, model, answer)
    make_one_block(it, model, curvature, answer[MU] / mu_unit(model))
    primal, dual = _judge(it, model, True)
    it.infeasibility = max(primal, off_sphere)
    answer[KKT_ERROR] = max(it.infeasibility, dual)
