"""The sparse guesser: an interior-point method, finished by a primal-dual active-set iteration (`settle`).

Its cost hardly depends on how many constraints change, or on degeneracy. A warm solve tries `settle` first.
If both fail, the primal active-set method continues without a guess.
"""

import math
from enum import Enum, auto
from typing import Any

import numpy as np

from ...ldl.storage import Ldl
from ...linalg.vectors import copy, fill, largest
from ...model.model import Model, least_eigenvalue
from ...model.prices import has_prices, is_hard, linear_price, pays_price
from ...problem.tolerances import NEAR_END
from ...runtime import Clock, Signs, Struct, Vector, allocate, allocating, heed_ahead, implements, kernel
from ..guess import (
    SMALLEST_ORDER,
    Guess,
    Hint,
    changes_before_guess,
    continue_guess,
    goes_first,
    start_guess,
    start_warm_guess,
)
from .barrier import Barrier, count_inequalities, gather_multipliers, list_inequalities
from .cost import choose_solver
from .crossover import cross_over
from .farkas import prove_conflict
from .held import BEYOND, Settling, regularize
from .iterative import Iterative
from .newton import Newton, evaluate_residuals, has_norm
from .operator import SparseOperator, is_convex
from .path import Path, can_go_on, follow_path, go_further, place, read_limits, seems_active, start_path
from .settle import FEW_FAULTS, has_outsized_multiplier, is_minimizer, settle

PREPARATION = 8  # the cost of the setup in passes over the data, for the deadline check
FEW_INEQUALITIES = 200  # with r_min > 0 and no more than this, active-set steps by Lanczos beat a barrier with CG
FAR_OUT = 1e-3  # relative to `horizon`: if `settle` fails at a larger max|x|, x is likely to be on an unbounded ray
WARM_ROUNDS, ROUNDS = 16, 3  # limits on the iterations of `settle`: from a warm start, and from the central path
MAX_ATTEMPTS = 4  # limit on the calls of `_finish`, each from further along the central path
MOST_CROSSINGS = 200  # limit on the working-set changes in the last attempt's crossover


class Stage(Enum):
    WARM = auto()  # about to run `settle` from an earlier solution
    PATH = auto()  # following the central path
    OFF_PATH = auto()  # working on an active set, with the interior-point iterate saved in the `Hint`
    NOT_WORTHWHILE = auto()


class Guesser(Struct):
    newton: Any
    barrier: Any
    path: Any
    settling: Any
    stage: Stage
    attempts: int  # calls of `_finish` so far


@allocating
def make_guesser(model: Model, operator: SparseOperator) -> Guesser:
    newton = Newton(model, operator, Iterative(model, Ldl(model.clock, operator.ldl.memory, model.n)))
    barrier = Barrier(newton)
    return Guesser(newton, barrier, Path(barrier), Settling(newton))


@allocating
def _allocate(guesser: Guesser) -> None:
    n, size = guesser.newton.model.n, guesser.newton.model.size + 1  # the norm is one more constraint
    allocate(guesser.newton, n, size)
    allocate(guesser.settling, n, size)
    guesser.barrier.lower, guesser.barrier.upper = np.empty(size), np.empty(size)


@kernel
def _has_inequality(model: Model) -> bool:
    for c in range(model.linear):
        if (model.lower[c] < model.upper[c] or not is_hard(model, c)) and min(
            abs(model.lower[c]), abs(model.upper[c])
        ) < math.inf:
            return True
    return False


@kernel
def _prepare(guesser: Guesser) -> bool:
    """Read the limits, and choose between factorization and CG. Returns whether a guess is worthwhile."""
    if guesser.newton.x.size == 0:
        heed_ahead(guesser.newton.model.clock, PREPARATION)
        _allocate(guesser)
    read_limits(guesser.barrier)
    return choose_solver(
        guesser.newton, guesser.newton.model.r_min == 0 or count_inequalities(guesser.barrier) > FEW_INEQUALITIES
    )


@implements(changes_before_guess, Guesser)
def _changes_before_guess(guesser: Guesser, is_patient: bool) -> int:
    """Guess at once if the norm has rows: an active-set step then costs several barrier steps, and rarely suffices."""
    model = guesser.newton.model
    if model.n < SMALLEST_ORDER or is_patient:
        return 40 if model.n < SMALLEST_ORDER else 12
    return -1 if model.norm.count and _has_inequality(model) else 0


@implements(goes_first, Guesser)
def _goes_first(guesser: Guesser, warm: bool) -> bool:
    """Guess first where that is likely to save the factorization of the projector."""
    model = guesser.newton.model
    if model.n < SMALLEST_ORDER or model.r_max == 0 or model.norm.is_fixed:
        return False
    if has_norm(model) and not _has_inequality(model):
        return False
    if warm:
        return model.r_min == 0 and (model.P_lowest >= 0 or (_prepare(guesser) and not guesser.newton.is_iterative))
    for c in range(model.n, model.linear):
        if model.lower[c] == model.upper[c]:
            return True
    return has_prices(model)


@implements(start_guess, Guesser)
def _start_guess(guesser: Guesser, x0: Vector) -> None:
    if _prepare(guesser):
        start_path(guesser.path, x0)
        guesser.stage, guesser.attempts = Stage.PATH, 0
    else:
        guesser.stage = Stage.NOT_WORTHWHILE


@kernel
def _read_hint(newton: Newton, hint: Hint) -> None:
    copy(newton.model.n, hint.x, newton.x)
    copy(newton.model.size, hint.lam, newton.lam)
    newton.lam[newton.model.size] = hint.mu * newton.radius


@kernel
def _write_hint(newton: Newton, hint: Hint) -> None:
    copy(newton.model.n, newton.x, hint.x)
    copy(newton.model.size, newton.lam, hint.lam)
    hint.mu = newton.lam[newton.model.size] / newton.radius


@implements(start_warm_guess, Guesser)
def _start_warm_guess(guesser: Guesser, hint: Hint) -> None:
    newton, guesser.stage = guesser.newton, Stage.WARM
    if newton.operator.is_guess and guesser.settling.is_factored:  # keep the scales, to reuse the factor
        read_limits(guesser.barrier)
    else:
        _prepare(guesser)
        place(guesser.barrier, hint.x)
        newton.ldl.is_extended = False
    _read_hint(newton, hint)
    for c in range(newton.lam.size):
        sign, is_paid = (
            1 if newton.lam[c] > 0 else -1 if newton.lam[c] < 0 else 0,
            pays_price(newton.model, c, newton.lam[c]),
        )
        guesser.settling.held[c] = BEYOND * sign if is_paid else sign


@kernel
def _return_to_path(guesser: Guesser, hint: Hint) -> None:
    """Restore the interior-point iterate that `_leave_path` saved in `hint`."""
    _read_hint(guesser.newton, hint)
    list_inequalities(guesser.barrier)
    evaluate_residuals(guesser.newton)
    guesser.stage = Stage.PATH


@kernel
def _classify(barrier: Barrier, held: Signs) -> None:
    """Set `held` for the limits that seem active, and for those that seem violated. Of two, the larger dual wins."""
    fill(held.size, 0, held)
    for k in range(barrier.limits_end):
        c = barrier.constraint[k]
        if seems_active(barrier, k) and not (held[c] and barrier.dual[k] < barrier.dual[k - 1]):
            held[c] = 1 if barrier.sign[k] > 0 else -1
    for k in range(barrier.limits_end, barrier.count):
        limit = barrier.constraint[k]
        if held[barrier.constraint[limit]] == barrier.sign[limit] and not seems_active(barrier, k):
            held[barrier.constraint[limit]] *= BEYOND


@kernel
def _leave_path(guesser: Guesser, hint: Hint) -> None:
    """Save the interior-point iterate in `hint`, and put the constraints that seem active in `held`."""
    barrier, held = guesser.barrier, guesser.settling.held
    _write_hint(guesser.newton, hint)
    _classify(barrier, held)
    guesser.stage, guesser.settling.is_factored, guesser.newton.ldl.is_extended = Stage.OFF_PATH, False, False


@kernel
def _hand_over_kkt_point(guesser: Guesser, hint: Hint) -> Guess:
    """Write the KKT point to `hint`. Returns SOLVED if it is a known minimizer with moderate λ, and else READY."""
    newton, model = guesser.newton, guesser.newton.model
    mu = newton.lam[model.size] / newton.radius
    is_solved = least_eigenvalue(model, mu) >= 0
    if not (is_solved or newton.is_iterative):
        is_solved = (mu >= 0 and is_convex(newton.operator)) or is_minimizer(guesser.settling)
    _write_hint(newton, hint)
    return Guess.SOLVED if is_solved and not has_outsized_multiplier(guesser.settling) else Guess.READY


@kernel
def _hand_over_path(guesser: Guesser, hint: Hint) -> Guess:
    """Write the interior-point iterate to `hint`, with zero multipliers for the constraints that seem inactive."""
    barrier, model = guesser.barrier, guesser.newton.model
    is_on_ray = model.r_max == math.inf and largest(model.n, guesser.newton.x) > FAR_OUT * guesser.newton.horizon
    if barrier.count == 0 or is_on_ray:
        return Guess.ABANDONED
    held, lam = guesser.settling.held, guesser.newton.lam
    _classify(barrier, held)
    for k in range(barrier.limits_end):
        barrier.dual[k] = barrier.dual[k] if seems_active(barrier, k) else 0.0
    gather_multipliers(barrier)
    for c in range(model.n, model.linear):
        if abs(held[c]) == BEYOND:
            lam[c] = math.copysign(max(abs(lam[c]), linear_price(model, c)), held[c])
    _write_hint(guesser.newton, hint)
    return Guess.READY if largest(model.n, hint.x) + largest(model.size, hint.lam) < math.inf else Guess.ABANDONED


@kernel
def _finds_conflict(guesser: Guesser, hint: Hint) -> bool:
    """Try to write a certificate of infeasibility to `hint`. On failure, restore the interior-point iterate."""
    _leave_path(guesser, hint)
    regularize(guesser.settling)
    is_proven = prove_conflict(guesser.barrier)
    if is_proven:
        _write_hint(guesser.newton, hint)
    else:
        _return_to_path(guesser, hint)
    return is_proven


@kernel
def _finish(guesser: Guesser, hint: Hint) -> Guess:
    """Run `settle`. If that fails, cross over, provided that few constraints are wrong (more on the last attempt)."""
    settling, guesser.attempts = guesser.settling, guesser.attempts + 1
    _leave_path(guesser, hint)
    if settle(settling, ROUNDS, 10 + guesser.barrier.count // 20):
        return _hand_over_kkt_point(guesser, hint)
    _return_to_path(guesser, hint)
    is_last = (
        guesser.attempts == MAX_ATTEMPTS or (settling.is_stuck and guesser.attempts > 1) or not can_go_on(guesser.path)
    )
    if guesser.path.gap <= NEAR_END and settling.first_faults <= (MOST_CROSSINGS if is_last else FEW_FAULTS):
        _leave_path(guesser, hint)
        if cross_over(settling, MOST_CROSSINGS if is_last else 2 * FEW_FAULTS):
            return _hand_over_kkt_point(guesser, hint)
        _return_to_path(guesser, hint)
    return _hand_over_path(guesser, hint) if is_last else Guess.UNCLEAR


@implements(continue_guess, Guesser)
def _continue_guess(guesser: Guesser, clock: Clock, hint: Hint) -> Guess:
    model, path = guesser.newton.model, guesser.path
    if guesser.stage == Stage.WARM:
        if settle(guesser.settling, WARM_ROUNDS, model.size):
            return _hand_over_kkt_point(guesser, hint)
        if not (model.P_lowest >= 0 or is_convex(guesser.newton.operator)):  # the path may end at another minimizer
            return Guess.POSTPONED
        start_guess(guesser, hint.x)
    if guesser.stage == Stage.NOT_WORTHWHILE:
        return Guess.ABANDONED
    if guesser.stage == Stage.OFF_PATH:  # the deadline interrupted the last call
        _return_to_path(guesser, hint)
    while True:
        guess = follow_path(path)
        if guess == Guess.CONFLICT and not _finds_conflict(guesser, hint):
            continue
        if guess != Guess.READY:
            return guess
        if model.r_max == 0 or model.norm.is_fixed:
            return _hand_over_path(guesser, hint)
        guess = _finish(guesser, hint)
        if guess != Guess.UNCLEAR:
            return guess
        go_further(path)
