"""Asking the back end for a *guess*: an estimate of x and the working set, computed by another method."""

from typing import Any

from ...backends.guess import Guess, Hint, continue_guess, start_guess, start_warm_guess
from ...linalg.vectors import UNLIMITED, copy, farthest
from ...model.pieces import read_pieces
from ...model.prices import has_prices
from ...runtime import Part, Struct, expired, kernel
from ..state.checkpoints import Checkpoint, save
from ..state.iterate import SHORTEST_STEP, Iterate, natural_length
from ..state.multipliers import Multipliers
from ..state.states import Outcome
from ..state.working_set import WorkingSet, leave_pieces


class Guessing(Struct):
    guesser: Any
    hint: Part[Hint]
    is_allowed: bool
    has_begun: bool
    goes_first: bool  # whether this solve guesses before it factors any working set
    needs_refinement: bool  # whether the guess's minimizer missed `tol` componentwise, which forces refinement


@kernel
def take_hint(working: WorkingSet, it: Iterate, duals: Multipliers, hint: Hint) -> None:
    """Adopt the hint's x, its multipliers, and the working set and sphere that their signs imply."""
    model, side = it.model, working.side
    leave_pieces(working)
    copy(model.n, hint.x, it.x)
    copy(model.size, hint.lam, duals.lam)
    for c in range(model.size):
        side[c] = 1 if hint.lam[c] > 0 else -1 if hint.lam[c] < 0 else 0
    read_pieces(model, duals.lam, side)
    duals.mu, duals.from_hint, it.sphere = hint.mu, True, 1 if hint.mu > 0 else -1 if hint.mu < 0 else 0
    working.is_factored = it.feasible = False


@kernel
def guess_working_set(
    working: WorkingSet, it: Iterate, duals: Multipliers, guessing: Guessing, before_trial: Checkpoint, is_warm: bool
) -> Outcome:
    """Run or resume the back end's guess, and adopt its result. If it gives up, x and the working set are unchanged."""
    n, hint = it.model.n, guessing.hint
    if not guessing.has_begun:
        leave_pieces(working)
        if is_warm and not working.is_factored and working.changes_left >= 0:
            start_warm_guess(guessing.guesser, hint)
        else:  # a cold, infeasible x may be far off after placement on its face, and would spoil the scaling
            start_guess(guessing.guesser, it.x if it.feasible or is_warm else hint.x)
        guessing.has_begun = True
        if expired(it.model.clock):
            return Outcome.OUT_OF_TIME
    guess = continue_guess(guessing.guesser, it.model.clock, hint)
    if guess == Guess.UNFINISHED:
        return Outcome.OUT_OF_TIME
    guessing.has_begun = False
    if guess == Guess.POSTPONED:
        return Outcome.NEEDS_PHASE_ONE
    working.changes_left = UNLIMITED
    if guess == Guess.CONFLICT and not it.feasible:
        return Outcome.GUESSED_CONFLICT
    if guess == Guess.ABANDONED or guess == Guess.CONFLICT:
        return Outcome.NEW_FACE if working.is_factored and not has_prices(it.model) else Outcome.NEEDS_PHASE_ONE
    if it.feasible:
        save(working, it, before_trial)
        if farthest(n, hint.x, it.x) <= SHORTEST_STEP * natural_length(it):  # keep x; take only the multipliers
            copy(n, it.x, hint.x)
    take_hint(working, it, duals, hint)
    return Outcome.GUESSED_ANSWER if guess == Guess.SOLVED else Outcome.NEEDS_PHASE_ONE
