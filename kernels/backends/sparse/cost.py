"""The choice between factoring the Newton system and conjugate gradients (CG), by symbolic operation counts."""

import math

from ...runtime import allocating, kernel
from .iterative import analyze_preconditioner
from .newton import Newton, has_norm
from .operator import analyze_hessian

STEPS_PER_FACTOR = 100  # in CG steps: the highest cost at which a factorization is preferred


@kernel
def _step_cost(newton: Newton) -> float:
    """Return the cost of one CG step, in factorization operations, which run twice as fast as those of CG."""
    model = newton.model
    return 2.0 * (model.P.values.size + model.A.values.size + 4 * model.size + 2 * newton.iterative.ldl.values.size)


@allocating
def _use(newton: Newton, is_iterative: bool) -> None:
    newton.is_iterative, newton.is_too_slow = is_iterative, False
    newton.ldl = newton.iterative.ldl if is_iterative else newton.operator.ldl


@kernel
def choose_solver(newton: Newton, may_iterate: bool) -> bool:
    """Choose factorization or CG. Returns False if the factorization is too costly and `may_iterate` is false."""
    model, H, iterative = newton.model, newton.operator, newton.iterative
    # For a diagonal P the preconditioner is the matrix itself. If C ≠ I, the subproblems need the factor anyway.
    must_factor = model.P.values.size <= model.n or (has_norm(model) and not model.norm.is_round)
    is_cheap = analyze_hessian(H, math.inf if must_factor else STEPS_PER_FACTOR * _step_cost(newton))
    if not is_cheap and may_iterate:
        analyze_preconditioner(iterative)
        is_cheap = analyze_hessian(H, STEPS_PER_FACTOR * _step_cost(newton) + 2 * iterative.ldl.operations)
        iterative.budget = max(int(H.ldl.operations / _step_cost(newton)), STEPS_PER_FACTOR)
    _use(newton, not is_cheap)
    return is_cheap or may_iterate


@kernel
def reconsider_solver(newton: Newton) -> None:
    """Quadruple CG's exhausted budget of steps, and switch to factorization if that costs no more than the budget."""
    newton.iterative.budget *= 4
    _use(newton, not analyze_hessian(newton.operator, newton.iterative.budget * _step_cost(newton)))
