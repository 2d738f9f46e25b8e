"""The ways into a solve: cold, from an earlier answer, and warm after a change of data."""

import math

from ...backends.face import factor_with_equalities
from ...backends.guess import NEVER, Hint, changes_before_guess
from ...backends.shortcut import take_shortcut
from ...linalg.vectors import fill
from ...model.answer import HEAD, MU, mu_unit
from ...model.model import NONE, Model
from ...problem.status import StatusCode
from ...runtime.compiler import kernel
from ...runtime.structs import Vector
from ..phase_one.guess import take_hint
from ..state.checkpoints import restore
from ..state.iterate import Iterate, evaluate
from ..state.progress import forget_progress
from ..state.states import State
from ..state.working_set import WorkingSet, drop_constraint
from .load import load_changes
from .workspace import Request, Start, Workspace, restart_phase_one


@kernel
def _begin_cold(working: WorkingSet, it: Iterate, lam: Vector, request: Request, hint: Hint) -> None:
    """From the caller's point or the centre, with the bounds that the gradient presses on."""
    model, x, side = it.model, it.x, working.side
    fill(model.size, 0, side)
    fill(model.size, 0.0, x)
    fill(model.size, 0.0, lam)
    for j in range(model.n):
        hint.x[j] = request.x0[j] / model.weight[j] if request.has_x0 else model.norm.center[j]
        x[j] = min(max(hint.x[j], model.lower[j]), model.upper[j]) if model.conflict == NONE else 0.0
    evaluate(it)
    for j in range(model.n):
        side[j] = 1 if x[j] == model.upper[j] and it.g[j] < 0 else -1 if x[j] == model.lower[j] and it.g[j] > 0 else 0
    it.sphere, it.longest, model.scaling.rescalings = 0, 0.0, 0
    factor_with_equalities(working.face)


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
def _takes_shortcut(ws: Workspace, max_iter: int) -> bool:
    """Unless a sphere was active, or the caller is watching each step."""
    if ws.iterate.sphere or max_iter <= 4 * ws.model.n + 10:
        return False
    side = ws.working_set.side[: 0 if ws.answer_is_newer else ws.model.size]
    steps = take_shortcut(ws.shortcut, side, ws.check, ws.answer)
    if steps != NONE:
        ws.state, ws.status, ws.request.start = State.DONE, StatusCode.OPTIMAL, Start.RESUME
        ws.progress.nit, ws.answer_is_newer = steps, True
    return steps != NONE


@kernel
def begin(ws: Workspace, max_iter: int) -> None:
    """Do as the caller has asked. The next state is PHASE_ONE, or DONE if a shortcut has found the answer."""
    if ws.request.changes:
        load_changes(ws)
    start = ws.request.start
    if start == Start.WARM and _takes_shortcut(ws, max_iter):
        return
    working, it, duals, guessing, saved = ws.working_set, ws.iterate, ws.multipliers, ws.guessing, ws.checkpoints
    if start == Start.WARM and ws.answer_is_newer:
        start = Start.FROM_ANSWER
    if start == Start.WARM and saved.before_trial.exists:
        restore(working, it, saved.before_trial)
    ws.state, ws.request.start, ws.progress.is_warm = State.PHASE_ONE, Start.RESUME, start != Start.COLD
    ws.answer_is_newer = duals.from_hint = guessing.has_begun = it.feasible = saved.before_trial.exists = False
    working.changes_left = changes_before_guess(guessing.guesser, ws.progress.is_warm) if guessing.is_allowed else NEVER
    forget_progress(it, ws.progress, saved)
    if start == Start.COLD:
        _begin_cold(working, it, duals.lam, ws.request, guessing.hint)
    elif start == Start.FROM_ANSWER:
        _read_answer(ws.model, ws.answer, guessing.hint)
        take_hint(working, it, duals, guessing.hint)
    else:
        _drop_absent_limits(working)
    restart_phase_one(ws)
