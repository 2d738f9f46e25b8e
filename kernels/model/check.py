"""The verdict on an answer, from the caller's own data.

Each equation is judged on its own terms, so a heavy one cannot hide the error of a light one. If every residual is
within a few roundings of its terms, the answer is exact for data that differs from the caller's by as little
(Oettli and Prager), and is *clear*. Any other answer must be refined before `kkt_error` may pass it.

An equation whose terms should all be 0 holds nothing but rounding. So terms count as no less than a floor, which
comes from the lightest parts of the problem and never from the heaviest (compare Arioli, Demmel and Duff).
"""

import math

from ..linalg.matrices import multiply_with_sizes
from ..linalg.vectors import NONE, largest, norm
from ..problem.tolerances import BALL_SLACK, CANCELLATION_ERROR, EPS, OUTLYING, ROUNDING, SHARED
from ..runtime import Vector, kernel
from .allowances import FLOOR, floored_terms, net_size
from .answer import HEAD, KKT_ERROR
from .model import Model
from .residuals import Check, measure_residuals, relative_error
from .typical import shortest_length, typical_length

GRADIENT_CANCELLED = 1e-4  # to its terms: what is left of Px + q where they cancel
LOST_IN_ROUNDING = 1e-4  # to the largest slope: with more rounding than this in the gradient, nothing can be decided
LANCZOS_SHARE = 0.03  # the same of the norm's force, and in `trs` of q too, for what Lanczos iteration leaves
FORCE_FLOOR = 1e6  # to the lightest slope
VANISHING = 1e-22  # to the heaviest, or the longest: the least floor
LANCZOS_RESIDUE = 1e-11  # to the norm's force: what the subproblems on a round sphere leave


@kernel
def _credited_terms(check: Check, j: int) -> float:
    """Those of variable j's equation. Px + q may hide a light curvature in a heavy one, so its terms count least."""
    pull = check.terms[j] - check.objective_terms[j]
    return check.objective_terms[j] + CANCELLATION_ERROR / ROUNDING * (pull + check.slope[j])


@kernel
def force_floor(check: Check, model: Model, j: int) -> float:
    """The least that variable j's terms count as. Where Px cancels q, they are no zeros, and get little more.

    Refinement resolves x to EPS² of its length, so no force is asked for that would move it by less.
    """
    own = check.objective_terms[j]
    force = max(check.floors.force, EPS * abs(model.P_diagonal[j]) * check.floors.length_of_zeros)
    return force if check.slope[j] >= GRADIENT_CANCELLED * own else min(force, CANCELLATION_ERROR / ROUNDING * own)


@kernel
def find_floors(check: Check, model: Model) -> None:
    n, floors, lightest, heaviest = model.n, check.floors, math.inf, check.norm_force
    longest = max(largest(n, check.x), model.norm.offset if check.norm_force else 0.0)
    typical = floors.length_of_zeros = min(longest, typical_length(model))
    length = min(typical, FLOOR * shortest_length(model))
    for j in range(n):
        slope = max(abs(model.P_diagonal[j]) * max(abs(check.x[j]), length), abs(model.q[j]))
        lightest, heaviest = min(lightest, slope if slope else math.inf), max(heaviest, _credited_terms(check, j))
    has_far_origin = largest(n, check.slope) < GRADIENT_CANCELLED * largest(n, model.q)  # then x's length is no guide
    floors.length = max(0.0 if has_far_origin else length, VANISHING * longest)
    floors.force = min(max(FORCE_FLOOR * lightest, VANISHING * heaviest), heaviest)
    check.is_out_of_range = FORCE_FLOOR * lightest < VANISHING * heaviest


@kernel
def _judge_constraints(check: Check, model: Model, is_refined: bool) -> tuple[float, float]:
    """The KKT error, and the backward error: the largest residual over what a clear one may be."""
    error = backward = check.infeasibility = 0.0
    floors, is_iterated = check.floors, check.norm_force > 0 and model.norm.is_round
    reach = min(largest(model.n, check.x), model.r_max) if is_iterated else 0.0
    for c in range(model.linear):
        if check.miss[c] <= 0:
            continue
        weight, is_live = abs(model.weight[c]), c >= model.n and model.column[c - model.n] == NONE
        miss, terms = check.miss[c] / weight if check.miss[c] < math.inf else math.inf, check.sizes[c] / weight
        terms = floored_terms(model, c, terms, floors, is_refined) if is_live else terms
        check.infeasibility = max(check.infeasibility, miss / (terms + reach))
        backward = max(backward, miss / (CANCELLATION_ERROR * terms + LANCZOS_RESIDUE * reach))
        net = net_size(model, c) if miss > CANCELLATION_ERROR * terms else 0.0
        error = max(error, relative_error(miss, max(terms + reach, net), net + LANCZOS_SHARE * reach))
    return error, backward


@kernel
def _judge_gradient(check: Check, model: Model) -> tuple[float, float]:
    """The same two errors."""
    error = backward = 0.0
    residue = LANCZOS_RESIDUE * check.norm_force if model.norm.is_round else 0.0
    for j in range(model.n):
        residual, floor = abs(check.residual[j]), force_floor(check, model, j)
        if residual == 0:
            continue
        terms = max(check.terms[j], floor) + check.norm_force
        # L may hide light rows among heavy ones, so the rounding of all its terms does not excuse a residual.
        credited = max(_credited_terms(check, j), floor) + min(check.norm_terms[j], OUTLYING * terms)
        backward = max(backward, residual / (ROUNDING * credited + residue) if residual < math.inf else math.inf)
        net = SHARED * (check.slope[j] + abs(model.q[j]) + floor) + LANCZOS_SHARE * check.norm_force
        error = max(error, relative_error(residual, terms + check.norm_terms[j], net))
    return error, backward


@kernel
def _judge(check: Check, model: Model, is_refined: bool) -> tuple[float, float]:
    primal, dual = _judge_constraints(check, model, is_refined), _judge_gradient(check, model)
    return max(primal[0], dual[0]), max(primal[1], dual[1])


@kernel
def _is_lost_in_rounding(check: Check, model: Model) -> bool:
    """Far beyond the data, q alone can tell a ray from a minimum, however steep the other slopes are."""
    n, slope = model.n, largest(model.n, model.q)
    least = EPS * largest(n, check.terms) / LOST_IN_ROUNDING
    if slope == 0 or least <= slope:
        return False
    if not least <= max(10 * check.norm_force, largest(n, check.slope)):
        return True
    may_be_ray = model.P_lowest <= 0 and model.r_max == math.inf and check.norm_force == 0
    return may_be_ray and largest(n, check.x) > OUTLYING * typical_length(model)


@kernel
def measure_answer(check: Check, model: Model, answer: Vector) -> float:
    """Set its objective, and the residuals in working precision. Returns the norm's error."""
    multiply_with_sizes(model.problem.P, model.n, answer[HEAD:], check.residual, check.terms)
    return measure_residuals(check, model, answer)


@kernel
def check_answer(check: Check, model: Model, answer: Vector, is_refined: bool) -> None:
    """Set the objective and the KKT error of an answer, and the verdict. Each stage runs only in doubt."""
    off_sphere, floors = measure_answer(check, model, answer), check.floors
    floors.force = floors.length = floors.length_of_zeros = 0.0
    check.is_out_of_range = False
    error, backward = _judge(check, model, is_refined)
    if backward > 1:
        find_floors(check, model)
        error, backward = _judge(check, model, is_refined)
    answer[KKT_ERROR], check.infeasibility = max(error, off_sphere), max(check.infeasibility, off_sphere)
    check.is_clear = backward <= 1 and answer[KKT_ERROR] <= model.tol
    check.is_lost_in_rounding = _is_lost_in_rounding(check, model)


@kernel
def check_normwise(check: Check, model: Model, curvature: float, answer: Vector) -> None:
    """The KKT error for the methods of `trs`, which are accurate only beside the whole problem.

    P may have no entries to read. So the caller sets `residual` and `terms` to Px and |P||x|, and gives its norm.
    """
    n, primal, dual = model.n, measure_residuals(check, model, answer), 0.0
    length, shared = norm(n, check.x), SHARED * (BALL_SLACK if check.norm_force and model.norm.is_round else 1.0)
    for c in range(model.linear):
        if not check.miss[c] <= 0:
            terms = max(check.sizes[c], length * abs(model.weight[c]))
            primal = max(primal, relative_error(check.miss[c], terms, check.sizes[c] + shared * terms))
    terms, force = curvature * largest(n, check.x), LANCZOS_SHARE * max(largest(n, model.q), check.norm_force)
    for j in range(n):
        terms = max(terms, check.terms[j] + check.norm_terms[j])
    for j in range(n):
        dual = max(dual, relative_error(abs(check.residual[j]), terms, check.slope[j] + force))
    check.infeasibility, answer[KKT_ERROR] = primal, max(primal, dual)
