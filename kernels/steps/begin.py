"""The ways into a solve: cold, from an earlier answer, and after a change of data."""

import math

from ..answer import HEAD, MU, mu_unit
from ..codes import AGAIN, OPTIMAL, SEARCH
from ..guess import NEVER, patience
from ..model import NONE
from ..runtime.compiler import kernel
from ..shortcut import take_shortcut
from ..vectors import fill
from ..workspace import Workspace
from .iterate import evaluate, release
from .start import begin_search, hold_equalities, take_back, take_hint


@kernel
def forget_progress(ws: Workspace) -> None:
    """Clear all that was learnt from the iterates so far."""
    ws.milestone_fun = ws.refuge_fun = ws.finest_length = ws.finest_slope = math.inf
    ws.stalls = ws.detours = ws.polishes = ws.retries = ws.refinements = 0
    ws.longest = 0.0


@kernel
def _reset(ws: Workspace, warm: bool) -> None:
    forget_progress(ws)
    ws.state, ws.warm = SEARCH, warm
    ws.answer_is_newer = ws.carried = ws.guessing = ws.feasible = ws.incumbent.exists = False
    ws.patience = patience(ws.guesser, warm) if ws.may_guess else NEVER


@kernel
def begin_cold(ws: Workspace) -> None:
    """Start from the caller's point or the centre, holding the bounds that the gradient presses on."""
    model, x, side = ws.model, ws.x, ws.face.side
    _reset(ws, False)
    fill(model.size, 0, side)
    fill(model.size, 0.0, x)
    fill(model.size, 0.0, ws.lam)
    for j in range(model.n):
        ws.hint.x[j] = ws.start[j] / model.weight[j] if ws.has_start else model.norm.center[j]
        x[j] = min(max(ws.hint.x[j], model.lower[j]), model.upper[j]) if model.conflict == NONE else 0.0
    evaluate(ws)
    for j in range(model.n):
        side[j] = 1 if x[j] == model.upper[j] and ws.g[j] < 0 else -1 if x[j] == model.lower[j] and ws.g[j] > 0 else 0
    ws.sphere, ws.longest, ws.rescalings = 0, 0.0, 0
    hold_equalities(ws)
    begin_search(ws)


@kernel
def begin_from_answer(ws: Workspace) -> None:
    """Start from an answer to a problem of the same shape."""
    model, hint, answer = ws.model, ws.hint, ws.answer
    n, lam = model.n, answer[HEAD + model.n :]
    _reset(ws, True)
    for j in range(n):
        hint.x[j], hint.lam[j] = answer[HEAD + j] / model.weight[j], lam[j] * model.weight[j] * model.scaling.cost
    for c in range(n, model.size):
        j, multiplier = model.column[c - n], lam[c] * model.weight[c] * model.scaling.cost
        hint.lam[c] = multiplier if j == NONE else 0.0
        if j != NONE:
            hint.lam[j] += multiplier
    hint.mu = answer[MU] / mu_unit(model)
    take_hint(ws)


@kernel
def begin_again(ws: Workspace) -> None:
    """Start from the present point, working set and factors, after the model has changed."""
    model, side = ws.model, ws.face.side
    if ws.answer_is_newer:
        begin_from_answer(ws)
        return
    if ws.incumbent.exists:
        take_back(ws)
    _reset(ws, True)
    for c in range(model.size):
        if side[c] and math.isinf(model.upper[c] if side[c] > 0 else model.lower[c]):
            release(ws, c)
    begin_search(ws)


@kernel
def try_shortcut(ws: Workspace, max_iter: int) -> None:
    """After new data, and unless a sphere was active or the caller is watching each step."""
    if ws.state != AGAIN or ws.sphere or max_iter <= 4 * ws.model.n + 10:
        return
    side = ws.face.side[: 0 if ws.answer_is_newer else ws.model.size]
    steps = take_shortcut(ws.shortcut, side, ws.check, ws.answer)
    if steps != NONE:
        ws.state, ws.nit, ws.answer_is_newer = OPTIMAL, steps, True
