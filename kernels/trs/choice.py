"""The choice between Lanczos and factoring, which `trs` and `solve` share."""

from typing import Any

from ..runtime import Vector, expired, kernel
from .lanczos import Lanczos, solve_by_lanczos
from .operator import Minimizer, can_factor_within, krylov_budget, solve_directly
from .probe import FOUND, UNDECIDED


@kernel
def solve_subproblem(H: Any, run: Lanczos, g: Vector, radius: float, kind: int, hint: float, found: Minimizer) -> bool:
    """Run Lanczos until it has cost as much as factoring, then factor. Return whether the minimizer was found."""
    budget = krylov_budget(H)
    while budget > 0:
        run.budget = budget
        outcome = solve_by_lanczos(H, run, g, radius, kind, found)
        if outcome != UNDECIDED or expired(run.clock):
            return outcome == FOUND
        budget = 0 if run.budget >= 0 or can_factor_within(H, 4 * budget) else 4 * budget
    return solve_directly(H, g, radius, kind, hint, found)
