"""The ways into a solve: cold, from an earlier answer, and after a change of data."""

import math

from ..check import HEAD, MU
from ..codes import AGAIN, OPTIMAL, SEARCH
from ..guess import NEVER, patience
from ..model import NONE
from ..runtime.compiler import kernel
from ..shortcut import take_shortcut
from ..vectors import copy, fill
from ..workspace import Workspace
from .iterate import evaluate, release
from .start import begin_search, hold_equalities, take_back, take_hint


@kernel
def _reset(ws: Workspace, warm: bool) -> None:
    ws.state, ws.warm, ws.fun_at_last_drop, ws.longest = SEARCH, warm, math.inf, 0.0
    ws.stalls = ws.detours = ws.polishes = ws.retries = 0
    ws.answer_is_newer, ws.refuge_fun = False, math.inf
    ws.carried = ws.guessing = ws.feasible = ws.incumbent.exists = False
    ws.patience = patience(ws.guesser, warm) if ws.may_guess else NEVER


@kernel
def begin_cold(ws: Workspace) -> None:
    """Start from `hint.x`, holding the bounds that the gradient presses on."""
    model, x, side = ws.model, ws.x, ws.face.side
    _reset(ws, False)
    fill(model.size, 0, side)
    fill(model.size, 0.0, x)
    for j in range(model.n):
        x[j] = min(max(ws.hint.x[j], model.lower[j]), model.upper[j]) if model.conflict == NONE else 0.0
    evaluate(ws)
    for j in range(model.n):
        side[j] = 1 if x[j] == model.upper[j] and ws.g[j] < 0 else -1 if x[j] == model.lower[j] and ws.g[j] > 0 else 0
    ws.sphere, ws.longest = 0, 0.0
    hold_equalities(ws)
    begin_search(ws)


@kernel
def begin_from_answer(ws: Workspace) -> None:
    """Start from an answer to a problem of the same shape."""
    model, hint, answer = ws.model, ws.hint, ws.answer
    n, lam = model.n, answer[HEAD + model.n :]
    _reset(ws, True)
    copy(n, answer[HEAD:], hint.x)
    copy(n, lam, hint.lam)
    for c in range(n, model.size):
        j, multiplier = model.column[c - n], lam[c] * model.weight[c]
        hint.lam[c] = multiplier if j == NONE else 0.0
        if j != NONE:
            hint.lam[j] += multiplier
    hint.mu = answer[MU]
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
    steps = take_shortcut(ws.shortcut, ws.face.side[: 0 if ws.answer_is_newer else ws.model.size], ws.tol, ws.answer)
    if steps != NONE:
        ws.state, ws.nit, ws.answer_is_newer = OPTIMAL, steps, True
