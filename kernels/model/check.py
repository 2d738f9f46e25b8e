"""The KKT check of an answer, on the caller's own data.

Each residual is compared with the magnitude (sum of absolute values) of its own equation, so that large weights cannot
hide an error among small ones (Oettli and Prager). With N = `norm_terms` and ε = EPS, the componentwise test is

    |gradient of the Lagrangian|ⱼ ≤ 4ε (max((|P||x| + |q| + 16 |A'||λ| + 16 |Px + q|)ⱼ, floor) + Nⱼ)
    violation of a'x ≤ b, or its slack if λ ≠ 0 ≤ 64ε max(|a|'|x|, floor)

On an active Euclidean sphere, LANCZOS_RESIDUE widens both. The KKT error is the largest `relative_error` of these
residuals and the norm's. An answer is accepted if that is at most `tol`, and it passes the test or has been refined.
So beyond rounding error, gradient j may err by about 1e-4 tol (|Px + q| + |q|)ⱼ, and a row by tol times its `net_size`.
A soft row is judged by its distance from where its multiplier belongs, and has no allowance by tol.
An active norm adds LANCZOS_SHARE times tol `norm_force` to the first, and if Euclidean, times tol ‖x‖∞ to the second.

If an equation's terms should all be 0, its magnitude is only rounding error. The floors cover that case. They come
from the smallest scales in the problem, and are 0 until the test has failed once (compare Arioli, Demmel and Duff).
"""

import math

from ..linalg.matrices import multiply_with_sizes
from ..linalg.vectors import NONE, largest, norm, of_rank, rank_of
from ..problem.tolerances import BALL_SLACK, CANCELLATION_ERROR, EPS, GRADIENT_TOL_SHARE, NOISE, OUTLYING, ROUNDING
from ..runtime import Vector, kernel, only_for
from .allowances import MAX_FLOOR_RATIO, floored_terms, net_size
from .answer import HEAD, KKT_ERROR
from .model import Model, PricedModel
from .prices import is_hard, least_price, pays_price
from .residuals import Check, measure_residuals, nearer_limit, relative_error, sharpen_residuals
from .typical import shortest_length, typical_length

GRADIENT_CANCELLED = 1e-4  # relative to the size of its terms: below this, Px + q counts as having cancelled
LOST_IN_ROUNDING = 1e-4  # relative to the largest entry of q or Px + q: the most rounding error in a usable gradient
LANCZOS_SHARE = 0.03  # relative to `tol` times ‖x‖∞ or `norm_force`: room for the error of the iterative subproblems
FORCE_FLOOR = 1e6  # relative to the smallest nonzero `size` in `find_floors`: the floor of the stationarity equations
VANISHING = 1e-22  # relative to the largest magnitude of a stationarity equation, or to ‖x‖∞: the lowest floor
SUMMATION_ERROR = 1e3  # relative to the componentwise tolerance: the most that a long sum loses to rounding
SWAMPING = 1e5  # relative to |P||x| + |q|, or to the least price that is paid: a larger one calls for refinement
LANCZOS_RESIDUE = 1e-11  # relative to `norm_force` or ‖x‖∞: the error left by subproblems on a Euclidean sphere


@kernel
def _credited_terms(check: Check, j: int) -> float:
    """Return (|P||x| + |q| + 16 |A'||λ| + 16 |Px + q|)ⱼ. No 16 on |P||x|, which may hide a small curvature."""
    of_multipliers = check.terms[j] - check.objective_terms[j]
    return check.objective_terms[j] + CANCELLATION_ERROR / ROUNDING * (of_multipliers + check.slope[j])


@kernel
def force_floor(check: Check, model: Model, j: int) -> float:
    """Return the floor of stationarity equation j. Where (Px)ⱼ cancels qⱼ, it is at most 16 (|P||x| + |q|)ⱼ.

    Refinement resolves x only to EPS² of its length, so the floor admits any residual that would move xⱼ by less.
    """
    own = check.objective_terms[j]
    force = max(check.floors.force, EPS * abs(model.P_diagonal[j]) * check.floors.length_of_zeros)
    return force if check.slope[j] >= GRADIENT_CANCELLED * own else min(force, CANCELLATION_ERROR / ROUNDING * own)


@kernel
def find_floors(check: Check, model: Model) -> None:
    """Set `check.floors` and `check.is_out_of_range`, from x and the typical sizes in the data.

    Take a row x₁ = x₂ where both should be 0. Its residual is as large as its terms, however tiny both are, so it needs
    a length from elsewhere. The floors follow the smallest scales in the data, lest large ones excuse a real error.
    """
    n, floors, lightest, heaviest = model.n, check.floors, math.inf, check.norm_force
    longest = max(largest(n, check.x), model.norm.offset if check.norm_force else 0.0)
    typical = floors.length_of_zeros = min(longest, typical_length(model))
    length = min(typical, MAX_FLOOR_RATIO * shortest_length(model))
    for j in range(n):
        size = max(abs(model.P_diagonal[j]) * max(abs(check.x[j]), length), abs(model.q[j]))
        lightest, heaviest = min(lightest, size if size else math.inf), max(heaviest, _credited_terms(check, j))
    # At a minimum of 0, all the terms are only rounding error. A quadratic price has its own multiplier, so that it
    # earns only the rounding of that: a floor of w‖x‖ would square the condition number of a fit.
    at_zero = min(lightest, least_price(model, NOISE * length))
    lightest = min(lightest, least_price(model, length))
    if largest(n, model.q) == 0 and at_zero < math.inf:
        heaviest = max(heaviest, at_zero)
    # If Px cancels q, then x and the limits may be large only because the origin is far away, and give no scale.
    has_far_origin = largest(n, check.slope) < GRADIENT_CANCELLED * largest(n, model.q)
    floors.length = max(0.0 if has_far_origin else length, VANISHING * longest)
    floors.force = min(max(FORCE_FLOOR * lightest, VANISHING * heaviest), heaviest)
    check.is_out_of_range = FORCE_FLOOR * lightest < VANISHING * heaviest


@kernel
def _judge_constraints(check: Check, model: Model, is_refined: bool) -> tuple[float, float]:
    """Return the KKT error of the bounds and rows, and their largest ratio of residual to componentwise tolerance."""
    error = backward = check.infeasibility = 0.0
    floors, is_on_round_sphere = check.floors, check.norm_force > 0 and model.norm.is_round
    x_size = min(largest(model.n, check.x), model.r_max) if is_on_round_sphere else 0.0
    for c in range(model.linear):
        if check.miss[c] <= 0:
            continue
        weight, is_live = abs(model.weight[c]), c >= model.n and model.column[c - model.n] == NONE
        miss, terms = check.miss[c] / weight if check.miss[c] < math.inf else math.inf, check.sizes[c] / weight
        terms = floored_terms(model, c, terms, floors, is_refined) if is_live else terms
        check.infeasibility = max(check.infeasibility, miss / (terms + x_size) if is_hard(model, c) else 0.0)
        backward = max(backward, miss / (CANCELLATION_ERROR * terms + LANCZOS_RESIDUE * x_size))
        net = net_size(model, c, nearer_limit(check, model, c)) if miss > CANCELLATION_ERROR * terms else 0.0
        error = max(error, relative_error(miss, max(terms + x_size, net), net + LANCZOS_SHARE * x_size))
    return error, backward


@kernel
def _judge_gradient(check: Check, model: Model) -> tuple[float, float]:
    """Return the KKT error of stationarity, and its largest ratio of residual to componentwise tolerance."""
    error = backward = 0
    residue = LANCZOS_RESIDUE * check.norm_force if model.norm.is_round else 0.0
    for j in range(model.n):
        residual, floor = abs(check.residual[j]), force_floor(check, model, j)
        terms = max(check.terms[j], floor) + check.norm_force
        # The norm's magnitude is capped: rounding error from large rows of L could hide the residual of small ones.
        credited = max(_credited_terms(check, j), floor) + min(check.norm_terms[j], OUTLYING * terms)
        ratio = residual / (ROUNDING * credited + residue)
        net = GRADIENT_TOL_SHARE * (check.slope[j] + abs(model.q[j]) + floor) + LANCZOS_SHARE * check.norm_force
        error = max(error, rank_of(relative_error(residual, terms + check.norm_terms[j], net)))
        backward = max(backward, rank_of(ratio if residual < math.inf else math.inf))
    return of_rank(error), of_rank(backward)


@kernel
def _judge(check: Check, model: Model, is_refined: bool) -> tuple[float, float]:
    """Return the KKT error without the norm's, and a ratio that is at most 1 if the componentwise test passes."""
    primal, dual = _judge_constraints(check, model, is_refined), _judge_gradient(check, model)
    return max(primal[0], dual[0]), max(primal[1], dual[1])


@kernel
def _is_lost_in_rounding(check: Check, model: Model) -> bool:
    """Whether the gradient's rounding error is too large beside q, and also beside Px + q and the norm's term.

    Where x is huge and the problem may be unbounded, only q counts, since q alone tells a ray from a minimum.
    """
    n, slope = model.n, largest(model.n, model.q)
    least = EPS * largest(n, check.terms) / LOST_IN_ROUNDING
    if slope == 0 or least <= max(slope, check.heaviest_price):
        return False
    if not least <= max(10 * check.norm_force, largest(n, check.slope)):
        return True
    may_be_ray = model.P_lowest <= 0 and model.r_max == math.inf and check.norm_force == 0
    return may_be_ray and largest(n, check.x) > OUTLYING * typical_length(model)


@only_for(PricedModel, False)
def _are_prices_swamping(model: PricedModel, check: Check, answer: Vector) -> bool:
    """Whether some soft row's multiplier is so large that its rounding error could hide the rest of the objective."""
    prices, lam, lightest = model.prices, answer[HEAD + model.n :], largest(model.n, check.objective_terms)
    check.heaviest_price, lightest = 0.0, lightest if lightest else math.inf
    for c in prices.rows[: prices.count]:
        force = abs(lam[c]) * model.weight[c] * model.scaling.cost
        check.heaviest_price = max(check.heaviest_price, force)
        if pays_price(model, c, force) and prices.linear[c]:
            lightest = min(lightest, force)
    return check.heaviest_price > SWAMPING * lightest


@kernel
def _are_multipliers_swamping(check: Check, model: Model, answer: Vector) -> bool:
    """Whether they cancel in a free variable's equation so heavily that their rounding could hide its objective."""
    n, lam_box = model.n, answer[HEAD + model.n :]
    terms, objective_terms, suspects = check.terms, check.objective_terms, 0.0
    for j in range(n):  # a first pass that vectorizes, and seldom finds any
        suspects += 1.0 if terms[j] > SWAMPING**2 * objective_terms[j] else 0.0
    if suspects == 0:
        return False
    length = largest(n, check.x)
    for j in range(n):
        own = max(objective_terms[j], abs(model.P_diagonal[j]) * length)
        if lam_box[j] == 0 and terms[j] > SWAMPING**2 * own > 0:
            return True
    return False


@kernel
def measure_answer(check: Check, model: Model, answer: Vector) -> float:
    """Set the answer's objective, and the residuals in working precision. Return the norm's relative error."""
    multiply_with_sizes(model.problem.P, model.n, answer[HEAD:], check.residual, check.terms)
    return measure_residuals(check, model, answer)


@kernel
def check_answer(check: Check, model: Model, answer: Vector, is_refined: bool) -> None:
    """Set the answer's objective and KKT error, and the verdict in `check`."""
    off_sphere, floors = measure_answer(check, model, answer), check.floors
    floors.force = floors.length = floors.length_of_zeros = 0.0
    check.is_out_of_range = False
    error, backward = _judge(check, model, is_refined)
    if backward > 1:
        find_floors(check, model)
        error, backward = _judge(check, model, is_refined)
    if 1 < backward <= SUMMATION_ERROR:  # the residuals may be only the rounding of their own sums
        sharpen_residuals(check, model, answer)
        error, backward = _judge(check, model, is_refined)
    answer[KKT_ERROR], check.infeasibility = max(error, off_sphere), max(check.infeasibility, off_sphere)
    is_swamped = _are_prices_swamping(model, check, answer) or _are_multipliers_swamping(check, model, answer)
    check.is_backward_stable = backward <= 1 and answer[KKT_ERROR] <= model.tol and not is_swamped
    check.is_lost_in_rounding = _is_lost_in_rounding(check, model)


@kernel
def check_normwise(check: Check, model: Model, curvature: float, answer: Vector) -> None:
    """Set the KKT error by a normwise test, for the methods of `trs`, which are only normwise accurate.

    P may be an operator, so the caller sets `residual` to Px and `terms` to |P||x|, and passes ‖P‖ as `curvature`.
    """
    n, primal, dual = model.n, measure_residuals(check, model, answer), 0.0
    length = norm(n, check.x)
    shared = GRADIENT_TOL_SHARE * (BALL_SLACK if check.norm_force and model.norm.is_round else 1.0)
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
