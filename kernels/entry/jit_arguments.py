"""Data from compiled callers, in arrays of any real type. A branch for an argument that is None is compiled away."""

import math
from typing import Any

import numpy as np

from ..active_set.workspace.workspace import Workspace
from ..runtime import allocating, entry, kernel, require
from .control import start_from_point
from .updates import overwrite


@kernel
def _length(v: Any) -> int:
    return 0 if v is None else v.size


@kernel
def fits(v: Any, shape: Any) -> bool:
    """Whether an array is absent or has this shape."""
    return True if v is None else v.shape == shape or v.size == shape[0] == 0


@allocating
def blank_of_sizes(n: int, m: int, m_eq: int, has_floors: bool, is_priced: bool) -> Any:
    """Return zeros and infinite limits for `open_dense`: the arrays before its radii, and those after them."""
    objective = np.zeros((n, n)), np.zeros(n)
    rows = np.zeros((m, n)), np.full(m, math.inf), np.zeros((m_eq, n)), np.zeros(m_eq)
    more = np.full(m * has_floors, -math.inf), np.zeros(m * is_priced), np.zeros(m * is_priced)
    return objective + rows + (np.full(n, -math.inf), np.full(n, math.inf)), more


@entry
def blank_data(q: Any, A: Any, b: Any, b_lower: Any, A_eq: Any, b_eq: Any, tol: float, is_priced: bool) -> Any:
    """Return blank arrays of the shapes of these, which `apply_changes` fills."""
    n, m, m_eq = q.size, _length(b_lower) if b is None else _length(b), _length(b_eq)
    require(n > 0 and 0 < tol < math.inf, "q must not be empty, and tol must be positive")
    require(m == 0 or A is not None, "b or b_lower is given without A")
    require(m_eq == 0 or A_eq is not None, "b_eq is given without A_eq")
    return blank_of_sizes(n, m, m_eq, b_lower is not None, is_priced)


@entry
def apply_changes(
    ws: Workspace,
    P: Any,
    q: Any,
    A: Any,
    b: Any,
    A_eq: Any,
    b_eq: Any,
    lb: Any,
    ub: Any,
    r_min: Any,
    r_max: Any,
    b_lower: Any,
    soft: Any,
    soft_quadratic: Any,
) -> None:
    """Check shapes, and copy the arguments that are not None over the workspace's data. Nothing is allocated."""
    old = ws.model.problem
    require(fits(P, old.P.shape), "P has the wrong shape: it needs a row and a column for each entry of q")
    require(fits(q, old.q.shape), "q has the wrong shape: it must be a vector with one entry for each variable")
    require(fits(A, old.A.shape), "A has the wrong shape: it must be len(b) by len(q)")
    require(fits(b, old.b.shape), "b has the wrong shape: it must be a vector with one entry for each row of A")
    require(fits(A_eq, old.A_eq.shape), "A_eq has the wrong shape: it must be len(b_eq) by len(q)")
    require(fits(b_eq, old.b_eq.shape), "b_eq has the wrong shape: it must be a vector, as long as A_eq has rows")
    require(fits(lb, old.q.shape), "lb has the wrong shape: it must be a vector with one entry for each variable")
    require(fits(ub, old.q.shape), "ub has the wrong shape: it must be a vector with one entry for each variable")
    require(fits(b_lower, old.b.shape), "b_lower has the wrong shape: it must be a vector, as long as A has rows")
    require(fits(soft, old.b.shape), "soft has the wrong shape: it must be a vector, as long as A has rows")
    require(fits(soft_quadratic, old.b.shape), "soft_quadratic has the wrong shape: it must be as long as A has rows")
    require(_length(b_lower) <= old.b_lower.size, "b_lower can be updated only if the workspace was made with it")
    has_room = max(_length(soft), _length(soft_quadratic)) <= old.soft.size
    require(has_room, "soft and soft_quadratic can be updated only if the workspace was made with one of them")
    no_rows, none = old.P[:0], old.q[:0]
    objective = no_rows if P is None else P, none if q is None else q
    rows = no_rows if A is None else A, none if b is None else b
    equalities = no_rows if A_eq is None else A_eq, none if b_eq is None else b_eq
    bounds = none if lb is None else lb, none if ub is None else ub
    radii = old.r_min if r_min is None else float(r_min), old.r_max if r_max is None else float(r_max)
    floors = (none if b_lower is None else b_lower,)
    prices = none if soft is None else soft, none if soft_quadratic is None else soft_quadratic
    overwrite(ws, objective + rows + equalities + bounds + radii + floors + prices, old.b.size, old.b_eq.size)


@entry
def restart(ws: Workspace, x0: Any) -> None:
    if x0.size:
        require(fits(x0, (ws.model.n,)), "x0 has the wrong shape: it must be a vector with one entry for each variable")
        start_from_point(ws, x0)
