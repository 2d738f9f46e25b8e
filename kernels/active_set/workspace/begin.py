"""The ways into a solve: cold, from an earlier answer, and warm after a change of data."""

import math

from ...backends.guess import NEVER, Hint, changes_before_guess, goes_first, suits_sweeps
from ...backends.shortcut import found_ill_conditioned, prepare_shortcut, suits_size, take_shortcut
from ...linalg.vectors import fill
from ...model.answer import HAS_X, HEAD, MU, mu_unit
from ...model.model import NONE, Model, heed_if_huge
from ...problem.status import StatusCode
from ...runtime.compiler import kernel
from ...runtime.structs import Vector
from ..phase_one.continuation import sweep_to_start
from ..phase_one.guess import take_hint
from ..state.checkpoints import recall
from ..state.iterate import Iterate, evaluate
from ..state.progress import forget_progress
from ..state.states import State
from ..state.working_set import WorkingSet, distrust_face, drop_constraint
from .load import load_changes
from .workspace import NEW_ROWS, Request, Start, Workspace, restart_phase_one


@kernel
def _begin_cold(working: WorkingSet, it: Iterate, lam: Vector, request: Request, hint: Hint) -> None:
    """From the caller's point or the centre, with the bounds that the gradient presses on."""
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
    """It may belong to any problem of the same shape."""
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
def _takes_shortcut(ws: Workspace, start: Start, max_iter: int) -> bool:
    """Unless a sphere was active. A cold start takes it in the place of a guess."""
    model, side = ws.model, ws.working_set.side
    if ws.iterate.sphere or (start == Start.COLD and not ws.guessing.is_allowed):
        return False
    side = model.no_sides if start == Start.WARM and ws.answer_is_newer else side
    steps = take_shortcut(ws.shortcut, side, start != Start.COLD, max_iter, ws.check, ws.answer)
    if steps != NONE:
        ws.state, ws.status, ws.request.start = State.DONE, StatusCode.OPTIMAL, Start.RESUME
        ws.progress.nit, ws.answer_is_newer = steps, True
    return steps != NONE


@kernel
def _take_answer_as_hint(ws: Workspace) -> None:
    _read_answer(ws.model, ws.answer, ws.guessing.hint)
    take_hint(ws.working_set, ws.iterate, ws.multipliers, ws.guessing.hint)


@kernel
def _guesses_first(ws: Workspace) -> bool:
    """Not from the caller's own point, which must be kept if it is feasible and time runs out."""
    request, is_warm = ws.request, ws.request.start != Start.COLD
    is_free = ws.answer[HAS_X] != 0 if is_warm else not request.has_x0
    return is_free and ws.guessing.is_allowed and ws.model.conflict == NONE and goes_first(ws.guessing.guesser, is_warm)


@kernel
def begin(ws: Workspace, max_iter: int) -> None:
    """Do as the caller has asked. The next state is PHASE_ONE or GUESS, or DONE if a shortcut has found the answer."""
    ws.iterate.feasible = False
    if ws.request.changes:
        load_changes(ws)
        heed_if_huge(ws.model)
    start = ws.request.start
    if start == Start.COLD:
        ws.iterate.sphere, ws.working_set.is_factored = 0, False
        fill(ws.model.size, 0, ws.working_set.side)
    elif start == Start.FROM_ANSWER:
        _take_answer_as_hint(ws)
    if _takes_shortcut(ws, start, max_iter):
        return
    working, it, duals, guessing, saved = ws.working_set, ws.iterate, ws.multipliers, ws.guessing, ws.checkpoints
    is_guess_first = _guesses_first(ws)
    if start == Start.WARM and (ws.answer_is_newer or is_guess_first):
        start = Start.FROM_ANSWER
        _take_answer_as_hint(ws)
    if start == Start.WARM and saved.before_trial.exists:
        recall(working, it, saved.before_trial)
        working.is_factored = False
    ws.state, ws.request.start, ws.progress.is_warm = State.PHASE_ONE, Start.RESUME, start != Start.COLD
    ws.answer_is_newer = guessing.has_begun = guessing.claims_conflict = saved.before_trial.exists = False
    duals.from_hint, guessing.missed_light_terms = start == Start.FROM_ANSWER, False
    # A first-order guess crawls on an ill-conditioned P. With an x0 it stays, as many steps leave more rounding.
    is_patient = ws.progress.is_warm or (found_ill_conditioned(ws.shortcut) and not ws.request.has_x0)
    working.changes_left = changes_before_guess(guessing.guesser, is_patient) if guessing.is_allowed else NEVER
    forget_progress(it, ws.progress, saved)
    if start == Start.COLD:
        _begin_cold(working, it, duals.lam, ws.request, guessing.hint)
        is_free = guessing.is_allowed and not ws.request.has_x0
        if is_free and sweep_to_start(ws.model, ws.continuation, suits_sweeps(guessing.guesser), guessing.hint):
            take_hint(working, it, duals, guessing.hint)
            working.changes_left = changes_before_guess(guessing.guesser, ws.continuation.is_convex)
    elif working.is_factored:
        _drop_absent_limits(working)
    if is_guess_first:
        ws.state = State.GUESS
    else:
        heed_if_huge(ws.model)
        restart_phase_one(ws)


@kernel
def prepare(ws: Workspace) -> None:
    """Do what can be done before the first solve. Only for a shortcut do the units outlast new vectors."""
    if not suits_size(ws.shortcut):
        return
    load_changes(ws)
    if not (prepare_shortcut(ws.shortcut) and ws.model.r_min == 0):
        ws.request.changes = NEW_ROWS


@kernel
def abandon_operation(ws: Workspace) -> None:
    """The clock cut it short. A guess can go on from its last step; else the next run starts again."""
    if ws.request.changes:  # the model is half loaded, and no saved point fits it
        ws.iterate.feasible = ws.checkpoints.before_trial.exists = ws.checkpoints.best.exists = False
        ws.request.start = Start.COLD
    elif ws.request.start == Start.RESUME and ws.state != State.GUESS:
        ws.request.start = Start.WARM
        distrust_face(ws.working_set)
