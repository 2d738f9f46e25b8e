"""The ways into a solve: cold, from an earlier answer, and warm after a change of data."""

import math

from ...backends.guess import Hint, changes_before_guess, goes_first, suits_sweeps
from ...backends.shortcut import found_ill_conditioned, prepare_shortcut, suits_size, take_shortcut
from ...linalg.vectors import NONE, UNLIMITED, fill
from ...model.answer import HEAD, MU, NO_POINT, STANDING, mu_unit
from ...model.model import Model, heed_if_huge
from ...model.pieces import forget_pieces, ignore_limits
from ...runtime import Vector, kernel
from ..phase_one.continuation import sweep_to_start
from ..phase_one.guess import take_hint
from ..phase_one.search import begin_phase_one
from ..state.checkpoints import recall
from ..state.iterate import Iterate, evaluate
from ..state.progress import forget_progress
from ..state.states import Outcome, State
from ..state.working_set import WorkingSet, distrust_face, drop_constraint, factor_if_needed, leave_pieces
from .load import load_changes
from .workspace import NEW_MODEL, Request, Start, Workspace


@kernel
def _begin_cold(working: WorkingSet, it: Iterate, lam: Vector, request: Request, hint: Hint) -> None:
    """Start from x0 or the norm's centre, clipped to the bounds. Active bounds that block -g form the working set."""
    model, x, side = it.model, it.x, working.side
    fill(model.size, 0.0, x)
    fill(model.size, 0.0, lam)
    for j in range(model.n):
        hint.x[j] = request.x0[j] / model.weight[j] if request.has_x0 else model.norm.center[j]
        x[j] = min(max(hint.x[j], model.lower[j]), model.upper[j]) if model.conflict == NONE else 0.0
    evaluate(it)
    for j in range(model.n):
        side[j] = 1 if x[j] == model.upper[j] and it.g[j] < 0 else -1 if x[j] == model.lower[j] and it.g[j] > 0 else 0
    it.longest, model.scaling.rescalings = 0.0, 0


@kernel
def _read_answer(model: Model, answer: Vector, hint: Hint) -> None:
    """Convert an answer, from any problem of the same shape, to a hint in the model's units."""
    n, lam = model.n, answer[HEAD + model.n :]
    for j in range(n):
        hint.x[j], hint.lam[j] = answer[HEAD + j] / model.weight[j], lam[j] * model.weight[j] * model.scaling.cost
    fill(model.size - model.linear, 0.0, hint.lam[model.linear :])
    for c in range(n, model.linear):
        j, multiplier = model.column[c - n], lam[c] * model.weight[c] * model.scaling.cost
        hint.lam[c] = multiplier if j == NONE else 0.0
        if j != NONE:
            hint.lam[j] += multiplier
    hint.mu = answer[MU] / mu_unit(model)


@kernel
def _drop_absent_limits(working: WorkingSet) -> None:
    model, side = working.model, working.side
    for c in range(model.size):
        if side[c] and math.isinf(model.upper[c] if side[c] > 0 else model.lower[c]):
            drop_constraint(working, c)


@kernel
def _take_answer_as_hint(ws: Workspace) -> None:
    _read_answer(ws.model, ws.answer, ws.guessing.hint)
    take_hint(ws.working_set, ws.iterate, ws.multipliers, ws.guessing.hint)


@kernel
def _guesses_first(ws: Workspace) -> bool:
    """Whether to guess before phase one. Never from a cold x0, which must be kept if feasible and time runs out."""
    request, is_warm = ws.request, ws.request.start != Start.COLD
    is_free = ws.answer[STANDING] != NO_POINT if is_warm else not request.has_x0
    return is_free and ws.guessing.is_allowed and ws.model.conflict == NONE and goes_first(ws.guessing.guesser, is_warm)


@kernel
def load_request(ws: Workspace) -> Outcome:
    """Load any new data, and the working set of the start that the caller has asked for."""
    ws.iterate.feasible = False
    leave_pieces(ws.working_set)
    if ws.request.changes:
        load_changes(ws)
        heed_if_huge(ws.model)
    if ws.request.start == Start.COLD:
        ws.iterate.sphere, ws.working_set.is_factored = 0, False
        fill(ws.model.size, 0, ws.working_set.side)
        forget_pieces(ws.model)
    elif ws.request.start == Start.FROM_ANSWER:
        _take_answer_as_hint(ws)
    return Outcome.READY


@kernel
def try_dual_method(ws: Workspace) -> Outcome:
    """Return OPTIMAL, with the answer written and checked, or else READY to go on with the primal method."""
    start, max_iter = ws.request.start, ws.progress.max_iter
    side = ws.model.no_sides if start == Start.WARM and ws.answer_is_newer else ws.working_set.side
    steps = take_shortcut(ws.shortcut, side, start != Start.COLD, max_iter, ws.check, ws.answer)
    if steps == NONE:
        return Outcome.READY
    ws.request.start, ws.progress.nit, ws.answer_is_newer, ws.has_started = Start.RESUME, steps, True, True
    return Outcome.OPTIMAL


@kernel
def start_primal_method(ws: Workspace) -> Outcome:
    """Choose the first point and working set, and the number of single changes after which to guess."""
    if ws.request.is_dual_only:
        return Outcome.PREPARED
    working, it, duals, guessing, saved = ws.working_set, ws.iterate, ws.multipliers, ws.guessing, ws.checkpoints
    start, guessing.goes_first = ws.request.start, _guesses_first(ws)
    if start == Start.WARM and (ws.answer_is_newer or guessing.goes_first):
        start = Start.FROM_ANSWER
        _take_answer_as_hint(ws)
    if start == Start.WARM and saved.before_trial.exists:
        recall(working, it, saved.before_trial)
        working.is_factored = False
    ws.request.start, ws.progress.is_warm, ws.has_started = Start.RESUME, start != Start.COLD, True
    ws.answer_is_newer = guessing.has_begun = guessing.needs_refinement = saved.before_trial.exists = False
    duals.from_hint = start == Start.FROM_ANSWER
    # A first-order guess converges slowly on an ill-conditioned P. From an x0 it is still made, as many single steps
    # would leave more rounding error.
    is_patient = ws.progress.is_warm or (found_ill_conditioned(ws.shortcut) and not ws.request.has_x0)
    working.changes_left = changes_before_guess(guessing.guesser, is_patient) if guessing.is_allowed else UNLIMITED
    forget_progress(it, ws.progress, saved)
    if start == Start.COLD:
        _begin_cold(working, it, duals.lam, ws.request, guessing.hint)
    elif working.is_factored:
        _drop_absent_limits(working)
    return Outcome.READY


@kernel
def improve_start(ws: Workspace) -> Outcome:
    """Improve a cold start by coordinate descent, where that suits the problem."""
    guesser, hint = ws.guessing.guesser, ws.guessing.hint
    if sweep_to_start(ws.model, ws.continuation, suits_sweeps(guesser), hint):
        take_hint(ws.working_set, ws.iterate, ws.multipliers, hint)
        ws.working_set.changes_left = changes_before_guess(guesser, ws.continuation.is_convex)
    return Outcome.READY


@kernel
def factor_hint(ws: Workspace) -> Outcome:
    """Factor the hint's working set, and set up the search for a feasible point near the hint."""
    heed_if_huge(ws.model)
    leave_pieces(ws.working_set)
    ignore_limits(ws.model, ws.working_set.side)
    if ws.model.conflict == NONE:
        factor_if_needed(ws.working_set)
    begin_phase_one(ws.working_set, ws.iterate, ws.nearest, ws.phase_one, ws.progress.is_warm)
    return Outcome.READY


@kernel
def prepare(ws: Workspace) -> Outcome:
    """Invert P for the dual method before the first solve. If that method does not apply, the solve loads again."""
    if suits_size(ws.shortcut):
        load_changes(ws)
        if not (prepare_shortcut(ws.shortcut) and ws.model.r_min == 0):
            ws.request.changes = NEW_MODEL
    return Outcome.PREPARED


@kernel
def abandon_operation(ws: Workspace) -> None:
    """Clean up after the deadline interrupts an operation. A guess can resume; anything else restarts next run."""
    if ws.request.changes:  # the model is half loaded, and no saved point fits it
        ws.iterate.feasible = ws.checkpoints.before_trial.exists = ws.checkpoints.best.exists = False
        ws.request.start = Start.COLD
    elif ws.request.start == Start.RESUME and ws.state != State.GUESS:
        ws.request.start = Start.WARM
        distrust_face(ws.working_set)
