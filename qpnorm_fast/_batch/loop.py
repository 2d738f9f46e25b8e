"""The compiled loop over the members of a batch.

No answer may depend on which members a worker has solved before. The dual method leaves nothing behind but P⁻¹ and its
products with the rows, so its workspace is used again. The primal method's is replaced.
"""

import math
from typing import Any

from .._engine.machine import advance
from .._engine.one_call import priced_as
from ..kernels.active_set.workspace.workspace import Workspace
from ..kernels.entry.dense import open_dense
from ..kernels.entry.members import (
    can_share_factors,
    fetch_matrices,
    forget_member,
    stamp_matrices,
    start_member,
    take_data,
    take_norm,
    write_member,
)
from ..kernels.problem.status import StatusCode
from ..kernels.runtime import Struct, allocating, kernel, sealed
from ..kernels.runtime.borrowing import Borrowed, borrow, borrow_indices
from ..kernels.runtime.compiler import by_address
from ..kernels.scaling.choice import rows_suit_units

_open, _advance = by_address(open_dense), by_address(advance)


class Worker(Struct):
    """Both workspaces read the same `Problem`."""

    shared: Any  # it takes each member's data, and runs only the dual method, on the factors of the shared matrices
    own: Any  # for a member that is solved from the start, as `solve` would
    max_iter: int
    time_limit: float
    has_factors: bool  # whether `shared` is of use
    is_clean: bool  # whether `own` is a workspace of its own, which the primal method has not used


@sealed
def make_worker(ws: Workspace, max_iter: int, time_limit: float, may_share: bool) -> Worker:
    """`ws` holds the shared parts, with zeros for the rest and no radii, so that no member has a say in the scaling."""
    worker, ws.request.is_dual_only = Worker(ws, ws, max_iter, time_limit), True
    if may_share:
        _advance(ws, max_iter, math.inf, False)
        worker.has_factors = can_share_factors(ws)
    return worker


@allocating
def _replace_workspace(worker: Worker) -> None:
    old = worker.shared
    model, p = old.model, old.model.problem
    data = p.P, p.q, p.A, p.b, p.A_eq, p.b_eq, p.lb, p.ub, p.r_min, p.r_max, p.b_lower, p.soft, p.soft_quadratic
    norm_rows, may_guess = model.size - model.linear, old.guessing.is_allowed
    worker.own = _open(data, norm_rows, p.q[:0], model.tol, may_guess, old.answer, priced_as(model))
    worker.own.model.problem = p


@kernel
def _solve_each(
    worker: Worker, first: int, stacks: Any, norm: Any, starts: Any, outputs: Any, interruptible: bool
) -> None:
    (L, g, center), (x0, earlier), (answers, certificates, codes, stamps) = norm, starts, outputs
    shared, has_own_rows = worker.shared, stacks[2].size > 0 or stacks[4].size > 0
    for k in range(first, codes.size):
        if stamps.size:
            stamps[k] = stamp_matrices(stacks, k, stamps[k])
        take_data(shared, stacks, k)
        take_norm(shared, L, g, center, k)
        fetch_matrices(stacks, k + 1)
        ws, code = shared, StatusCode.STOPPED.value
        if worker.has_factors and (not has_own_rows or rows_suit_units(ws.model.scaling, ws.model.problem)):
            start_member(ws, x0, earlier, k)
            code = _advance(ws, worker.max_iter, worker.time_limit, False)
        if code != StatusCode.OPTIMAL.value:
            if not worker.is_clean:
                _replace_workspace(worker)
            ws, worker.is_clean = worker.own, False
            forget_member(ws)
            start_member(ws, x0, earlier, k)
            code = _advance(ws, worker.max_iter, worker.time_limit, interruptible)
            worker.is_clean = ws.answer_is_newer
        write_member(ws, code, answers[k], certificates[k])
        codes[k] = code


@sealed
def solve_members(
    worker: Worker,
    none: Borrowed,
    first: int,
    count: int,
    P: Borrowed,
    q: Borrowed,
    A: Borrowed,
    b: Borrowed,
    A_eq: Borrowed,
    b_eq: Borrowed,
    lb: Borrowed,
    ub: Borrowed,
    r_min: Borrowed,
    r_max: Borrowed,
    b_lower: Borrowed,
    soft: Borrowed,
    soft_quadratic: Borrowed,
    L: Borrowed,
    g: Borrowed,
    center: Borrowed,
    x0: Borrowed,
    earlier: Borrowed,
    answers: Borrowed,
    certificates: Borrowed,
    codes: Borrowed,
    stamps: Borrowed,
    interruptible: bool,
) -> None:
    """Solve the members from `first` on. One with bad values raises MalformedError, and its code is not written."""
    ws = worker.shared
    problem, n, size = ws.model.problem, ws.model.n, ws.answer.size
    m, m_eq, per_variable = problem.b.size, problem.b_eq.size, (count, n)
    objective = borrow(P, none, (count, n, n)), borrow(q, none, per_variable)
    rows = borrow(A, none, (count, m, n)), borrow(b, none, (count, m))
    equalities = borrow(A_eq, none, (count, m_eq, n)), borrow(b_eq, none, (count, m_eq))
    bounds = borrow(lb, none, per_variable), borrow(ub, none, per_variable)
    radii = borrow(r_min, none, (count,)), borrow(r_max, none, (count,))
    prices = borrow(soft, none, (count, m)), borrow(soft_quadratic, none, (count, m))
    stacks = objective + rows + equalities + bounds + radii + (borrow(b_lower, none, (count, m)),) + prices
    offsets = borrow(g, none, (count, problem.g.size)), borrow(center, none, per_variable)
    norm = (borrow(L, none, (count, problem.L.values.size)),) + offsets
    starts = borrow(x0, none, per_variable), borrow(earlier, none, (count, size - problem.soft.size))
    proofs = borrow(certificates, none, (count, max(n, problem.L.starts.size - 1)))
    marks = borrow_indices(codes, none, (count,)), borrow_indices(stamps, none, (count,))
    outputs = (borrow(answers, none, (count, size)), proofs) + marks
    _solve_each(worker, first, stacks, norm, starts, outputs, interruptible)
