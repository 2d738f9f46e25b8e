"""The active-set method as a state machine. It decides what happens next, and does no arithmetic.

`advance` is compiled. `advance.py_func` runs the same source interpreted, for a debugger.
"""

import math

from .kernels.answer import NIT
from .kernels.codes import (
    AGAIN,
    CHANGED,
    CHECK,
    DETOUR,
    FROM_ANSWER,
    FROM_POINT,
    GUESS,
    IMPATIENT,
    INTERIOR,
    ITERATION_LIMIT,
    LEAP,
    NUMERICAL_ERROR,
    OFF_COURSE,
    OPENING,
    OPTIMAL,
    PRICE,
    RESCALE,
    RESCUE,
    SEARCH,
    SETTLED,
    SPHERE,
    STATIONARY,
    STUCK,
    TIME_LIMIT,
    TO_GLOBAL,
    TO_LOCAL,
    TO_OTHER,
    UNBALANCED,
)
from .kernels.runtime.clock import expired, start_clock
from .kernels.runtime.compiler import control_flow, sealed
from .kernels.steps.arc import gradient_step
from .kernels.steps.begin import begin_again, begin_cold, begin_from_answer, try_shortcut
from .kernels.steps.finish import certify, rescale, rescue, write_unproven
from .kernels.steps.leap import leap
from .kernels.steps.line import interior_step
from .kernels.steps.load import load_changes
from .kernels.steps.pricing import price
from .kernels.steps.start import find_start, guess_working_set
from .kernels.steps.subproblem import approach_global, approach_second, detour, go_to_other, opening_step
from .kernels.workspace import Workspace


@control_flow
def act(ws: Workspace, state: int) -> int:
    """Do the work of a state, and return its outcome."""
    if state == FROM_POINT:
        begin_cold(ws)
    elif state == FROM_ANSWER:
        begin_from_answer(ws)
    elif state == AGAIN:
        begin_again(ws)
    if state <= SEARCH:
        return find_start(ws)
    if state == GUESS:
        return guess_working_set(ws)
    if state == OPENING:
        return opening_step(ws)
    if state == INTERIOR:
        return interior_step(ws)
    if state == SPHERE:
        return gradient_step(ws)
    if state == TO_GLOBAL:
        return approach_global(ws)
    if state == TO_LOCAL:
        return approach_second(ws)
    if state == TO_OTHER:
        return go_to_other(ws)
    if state == DETOUR:
        return detour(ws)
    if state == PRICE:
        return price(ws)
    if state == LEAP:
        return leap(ws)
    if state == RESCUE:
        return rescue(ws)
    if state == RESCALE:
        return rescale(ws)
    return certify(ws)


@control_flow
def follow(ws: Workspace, state: int, outcome: int) -> int:
    """The next state, or the final status."""
    if outcome == NUMERICAL_ERROR and state >= OPENING:
        return RESCUE
    if outcome <= NUMERICAL_ERROR:
        return outcome
    if outcome == SETTLED:
        return PRICE
    if outcome == STATIONARY:
        return CHECK
    if outcome == STUCK:
        return LEAP
    if outcome == UNBALANCED:
        return RESCALE
    if outcome == IMPATIENT or (outcome == CHANGED and ws.patience < 0):
        return GUESS
    if outcome == OFF_COURSE or not ws.feasible:
        return SEARCH
    if outcome == CHANGED:
        if ws.sphere:
            # After a warm start, a gradient step is seldom blocked unless the last step was.
            was_blocked = state > PRICE
            return SPHERE if was_blocked or ws.stalls > 0 or not ws.warm else TO_GLOBAL
        is_first = state == SEARCH and ws.nit == 0 and not ws.warm
        return OPENING if is_first and ws.model.norm.is_round and ws.model.r_max < math.inf else INTERIOR
    # The step was not blocked, so the working set may be right: work harder on this face.
    if state == SPHERE:
        return TO_GLOBAL
    if state == TO_GLOBAL:
        return TO_LOCAL
    return INTERIOR if state == INTERIOR else DETOUR


@sealed
def advance(ws: Workspace, max_iter: int, time_limit: float, interruptible: bool) -> int:
    """Run until a status is reached, or a limit. After a limit, the next call carries on."""
    start_clock(ws.clock, time_limit, interruptible)
    ws.nit = 0
    if ws.changes:
        load_changes(ws)
    try_shortcut(ws, max_iter)
    status, first = ws.state, True
    while status >= FROM_POINT:
        if ws.nit >= max_iter and ws.state >= OPENING:
            status = ITERATION_LIMIT
            break
        # The first iteration of a call is never cut short, so that repeated calls get somewhere.
        ws.clock.held = first and ws.state > GUESS
        ws.moved = first = False
        outcome = act(ws, ws.state)
        status = follow(ws, ws.state, outcome)
        ws.nit += ws.moved
        ws.clock.held = False
        if status != TIME_LIMIT:
            ws.state = status
        if status >= FROM_POINT and expired(ws.clock):
            status = TIME_LIMIT
    if status != OPTIMAL:
        status = write_unproven(ws, status)
    ws.answer[NIT] = ws.nit
    return status
