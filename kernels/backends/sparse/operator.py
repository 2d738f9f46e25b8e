"""P on the working set's nullspace, in the variables' own coordinates.

Shifted systems are solved by factoring [P + σI, A'; A, -δI], whose inertia is that of the shifted
operator and one negative pivot for each row. A row of the norm with the weight w has -1/σw on the
diagonal instead, so that eliminating it adds its part of σC. A soft row's quadratic price enters in the same way.
"""

import math
from typing import Any

from ...ldl.analysis import ANALYSIS, analyze
from ...ldl.extended import can_extend
from ...ldl.factor import factor
from ...ldl.solve import solve_refined
from ...ldl.storage import Ldl
from ...linalg.matrices import multiply
from ...linalg.vectors import UNLIMITED, axpy, combine, copy, dot, fill, largest, norm
from ...model.model import Model, PricedModel
from ...model.norm import add_weighed
from ...model.pieces import add_curvature, light_share
from ...problem.tolerances import CURVED, EPS, NOISE
from ...runtime import (
    Part,
    PerConstraint,
    PerVariable,
    Struct,
    Vector,
    allocating,
    heed,
    heed_ahead,
    implements,
    kernel,
    only_for,
)
from ...trs.operator import (
    Minimizer,
    add_metric,
    apply,
    can_factor_within,
    confine,
    factor_pencil,
    factor_shifted,
    krylov_budget,
    prepare_shifted,
    solve_directly,
    solve_shifted,
)
from ...trs.secular import Secular, solve_secular
from .pattern import kkt_matrix
from .projector import split, switch_to_working_set

REGULARIZATION = 1e-8  # the dual regularization δ, relative to 1/‖P + σI‖
FINE_REGULARIZATION = 1e-22  # δ in twice the precision, relative to 1/‖P + σI‖
TINY_PIVOT = 1e-12  # relative to ‖P + σI‖: the smallest pivot. A nonsingular KKT matrix can have a zero pivot.
CORRECTION = 1e-5  # the relative tolerance of CG without a factor, whose result only corrects a point
NO_MULTIPLIER = 1e-200  # absolute: a smaller |σ| counts as 0, so that 1/σ stays finite
BLIND_BUDGET = 500  # Krylov products to try before a symbolic analysis finds the cost of a factorization
FACTORIZATIONS = 4  # the number of factorizations in a typical direct solve of the subproblem
MAX_CONJUGATE_STEPS = 25  # limit on the CG steps when a factor is the preconditioner


class SparseOperator(Struct):
    projector: Any
    ldl: Ldl  # shared with the guesser
    is_current: bool  # whether `ldl.K` has the model's current values
    is_guess: bool  # whether `ldl` holds a factor from `settle`, which the guesser can update
    is_tested: bool  # whether `is_convex` has factored the current P
    is_known_convex: bool
    alpha: float  # the matrix that was factored is alpha P + sigma C + shift I
    sigma: float
    shift: float
    weight: float  # the multiple of P that is stored in `ldl.K`
    regularization: float
    secular: Part[Secular]
    right_side: PerConstraint[Vector]
    solution: PerConstraint[Vector]
    residual: PerVariable[Vector]
    direction: PerVariable[Vector]
    image: PerVariable[Vector]


@kernel
def forget_values(H: SparseOperator) -> None:
    """Mark the values of P and A as out of date. The symbolic analysis is kept, as the pattern may be unchanged."""
    H.is_current = H.is_guess = H.is_tested = H.is_known_convex = False
    H.ldl.operations = H.ldl.operations if H.ldl.size else 0.0


@allocating
def _analyze(H: SparseOperator, budget: float) -> None:
    model = H.projector.model
    analyze(H.ldl, kkt_matrix(model, True, model.size - model.n), False, budget)
    H.weight, H.is_current = 1.0, H.ldl.size > 0


@kernel
def analyze_hessian(H: SparseOperator, budget: float) -> bool:
    """Do the symbolic analysis if needed. Returns whether a factorization takes at most `budget` operations."""
    if not H.is_current and (H.ldl.size > 0 or H.ldl.operations <= budget):
        heed_ahead(H.ldl.clock, ANALYSIS)
        _analyze(H, budget)
    return H.is_current and H.ldl.operations <= budget


@kernel
def weigh_hessian(H: SparseOperator, alpha: float) -> None:
    """Put the off-diagonal entries of alpha P in the matrix."""
    P, K = H.projector.model.P, H.ldl.K
    if alpha == H.weight:
        return
    for i in range(H.projector.model.n):
        slot = K.starts[i]
        for position in range(P.starts[i], P.starts[i + 1]):
            if P.columns[position] != i:
                K.values[slot], slot = alpha * P.values[position], slot + 1
    H.weight = alpha


@kernel
def switch_on_norm(model: Model, ldl: Ldl, sigma: float, regularization: float) -> int:
    """Add the norm's rows, which supply their part of σC, to the matrix. Returns how many negative pivots they add."""
    count = model.norm.count if abs(sigma) > NO_MULTIPLIER else 0
    for k in range(count):
        stiffness = math.copysign(max(abs(sigma) * model.norm.weights[k], NO_MULTIPLIER), sigma)
        ldl.on[model.linear + k], ldl.diagonal[model.linear + k] = 1, -1 / stiffness - regularization
    return count if sigma > 0 else 0


@only_for(PricedModel, 0)
def switch_on_curved(model: PricedModel, ldl: Ldl, alpha: float, regularization: float) -> int:
    """Add the curved rows that are not in the working set. Returns how many negative pivots they add."""
    prices, count = model.prices, 0
    for c in prices.curved[: prices.curved_count if alpha else 0]:
        if not ldl.on[c]:
            ldl.on[c], ldl.diagonal[c], count = 1, -1 / (alpha * prices.quadratic[c]) - regularization, count + 1
    return count


@kernel
def is_convex(H: SparseOperator) -> bool:
    """Whether P is positive semidefinite, to within the tolerance CURVED. The symbolic analysis must be done."""
    model, ldl = H.projector.model, H.ldl
    if not H.is_tested and model.P_lowest < 0:
        weigh_hessian(H, 1.0)
        H.is_guess, ldl.is_extended, ldl.tiny = False, False, 0.0
        for c in range(model.size):
            entry = model.P_diagonal[c] if c < model.n else 0.0  # a relative shift, so that small entries still count
            ldl.on[c], ldl.diagonal[c] = c < model.n, entry + CURVED * (abs(entry) if entry else EPS**2 * model.P_norm)
        H.is_known_convex, H.is_tested = factor(ldl, 0) == 0, True
    return H.is_known_convex or model.P_lowest >= 0


@implements(apply, SparseOperator)
def _apply(H: SparseOperator, v: Vector, out: Vector) -> None:
    model = H.projector.model
    multiply(model.P, model.n, model.n, v, out)
    add_curvature(model, 1.0, v, out)


@implements(confine, SparseOperator)
def _confine(H: SparseOperator, v: Vector) -> None:
    split(H.projector, v)
    copy(H.projector.model.n, H.projector.solution, v)


@implements(add_metric, SparseOperator)
def _add_metric(H: SparseOperator, sigma: float, v: Vector, out: Vector) -> None:
    add_weighed(H.projector.model.norm, sigma, v, out)


@implements(factor_pencil, SparseOperator)
def _factor_pencil(H: SparseOperator, alpha: float, sigma: float, shift: float) -> int:
    analyze_hessian(H, math.inf)
    weigh_hessian(H, alpha)
    ldl, model = H.ldl, H.projector.model
    size = alpha * model.P_norm + abs(sigma) * model.norm.bound + abs(shift)
    size = math.sqrt(size) * math.sqrt(
        alpha * light_share(model) * model.P_norm + abs(sigma) * model.norm.lightest + abs(shift)
    )
    H.alpha, H.sigma, H.shift, H.is_guess = alpha, sigma, shift, False
    ldl.is_extended = H.projector.ldl.is_extended and can_extend(ldl)
    H.regularization = (FINE_REGULARIZATION if ldl.is_extended else REGULARIZATION) / (size if size > 0 else 1.0)
    switch_to_working_set(ldl, model.n, H.projector.side)
    for j in range(model.n):
        ldl.diagonal[j] = alpha * model.P_diagonal[j] + sigma * model.norm.diagonal[j] + shift
    fill(model.size - model.n, -H.regularization, ldl.diagonal[model.n :])
    rows = H.projector.row_count + switch_on_norm(model, ldl, sigma, H.regularization)
    rows += switch_on_curved(model, ldl, alpha, H.regularization)
    ldl.tiny = TINY_PIVOT * size if rows or model.norm.count else 0.0
    return abs(factor(ldl, UNLIMITED) - rows)


@implements(factor_shifted, SparseOperator)
def _factor_shifted(H: SparseOperator, shift: float) -> int:
    return factor_pencil(H, 1.0, 0.0, shift)


@implements(prepare_shifted, SparseOperator)
def _prepare_shifted(H: SparseOperator, shift: float) -> None:
    if H.ldl.size or can_factor_within(H, BLIND_BUDGET):
        factor_shifted(H, shift)
    else:
        H.alpha, H.sigma, H.shift = 1.0, 0.0, shift


@kernel
def solve_by_factor(H: SparseOperator, v: Vector, accuracy: float) -> bool:
    """Solve the shifted system into `solution`, and return whether that met the accuracy."""
    n = H.projector.model.n
    copy(n, v, H.right_side)
    fill(H.ldl.size - n, 0.0, H.right_side[n:])
    return solve_refined(H.ldl, H.regularization, accuracy, H.right_side, H.solution)


@kernel
def _precondition(H: SparseOperator, r: Vector, accuracy: float) -> None:
    """Set `solution` to the projected solve with the factor, or to r if there is no factor."""
    if H.ldl.size:
        solve_by_factor(H, r, accuracy)
        confine(H, H.solution)
    else:
        heed(H.ldl.clock, H.projector.model.P.values.size)
        copy(H.projector.model.n, r, H.solution)


@kernel
def _conjugate_gradients(H: SparseOperator, v: Vector, out: Vector) -> None:
    """Solve the shifted system by projected CG, for when refinement stalls or there is no factor to precondition."""
    n, r, d, z = H.projector.model.n, H.residual, H.direction, H.solution
    copy(n, v, r)
    confine(H, r)
    fill(n, 0.0, out)
    fill(n, 0.0, d)
    previous, enough = math.inf, (NOISE if H.ldl.size else CORRECTION) * largest(n, r)
    for _ in range(MAX_CONJUGATE_STEPS if H.ldl.size else krylov_budget(H)):
        _precondition(H, r, math.inf)
        energy = dot(n, r, z)
        combine(n, 1.0, z, energy / previous, d, d)
        apply(H, d, H.image)
        combine(n, H.alpha, H.image, H.shift, d, H.image)
        if H.sigma:
            add_metric(H, H.sigma, d, H.image)
        step, previous = energy / dot(n, d, H.image), energy
        if not abs(step) < math.inf:
            return
        axpy(n, step, d, out)
        axpy(n, -step, H.image, r)
        confine(H, r)
        if largest(n, r) <= enough:
            return


@kernel
def minimize_unshifted(H: SparseOperator, r: Vector, level: float, d: Vector, out: Vector) -> bool:
    """Compute Newton's direction for the unshifted P and the projected gradient r, by projected CG.

    Returns whether CG converged. If it meets a descent direction without positive curvature, `out` is that direction.
    """
    n, z, previous = H.projector.model.n, H.solution, math.inf
    fill(n, 0.0, out)
    fill(n, 0.0, d)
    for _ in range(2 * MAX_CONJUGATE_STEPS if H.ldl.size else krylov_budget(H)):
        _precondition(H, r, 1e-6)
        energy = dot(n, r, z)
        combine(n, 1.0, z, energy / previous, d, d)
        apply(H, d, H.image)
        curvature, previous = dot(n, d, H.image), energy
        if not curvature > EPS * H.projector.model.P_norm * dot(n, d, d):
            if energy > level * norm(n, d):
                copy(n, d, out)
            return False
        axpy(n, energy / curvature, d, out)
        axpy(n, -energy / curvature, H.image, r)
        confine(H, r)
        if largest(n, r) <= level:
            return True
    return False


@implements(solve_shifted, SparseOperator)
def _solve_shifted(H: SparseOperator, v: Vector, out: Vector) -> None:
    if H.ldl.size and solve_by_factor(H, v, NOISE):
        copy(H.projector.model.n, H.solution, out)
    else:
        _conjugate_gradients(H, v, out)


@kernel
def _product_cost(H: SparseOperator) -> float:
    """Return the cost of a projected product in factorization operations (twice as fast), over FACTORIZATIONS."""
    model, projection = H.projector.model, H.projector.ldl.values.size if H.projector.row_count else 0
    return 2 * (model.P.values.size + 6 * projection + 4 * model.size) / FACTORIZATIONS


@implements(krylov_budget, SparseOperator)
def _krylov_budget(H: SparseOperator) -> int:
    if H.ldl.size == 0:
        return max(BLIND_BUDGET, int(H.ldl.operations / _product_cost(H)))
    budget = int((H.ldl.operations + 20 * H.ldl.values.size) / _product_cost(H))
    return budget if budget >= 60 else 0


@implements(can_factor_within, SparseOperator)
def _can_factor_within(H: SparseOperator, products: int) -> bool:
    return analyze_hessian(H, products * _product_cost(H))


@implements(solve_directly, SparseOperator)
def _solve_directly(H: SparseOperator, g: Vector, radius: float, kind: int, hint: float, found: Minimizer) -> bool:
    model = H.projector.model
    return solve_secular(H, H.secular, model.n, model.P_norm, g, radius, kind, hint, found)
