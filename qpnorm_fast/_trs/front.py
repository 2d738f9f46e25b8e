"""The entry point."""

import math
from typing import Any

import numpy as np

from .._data.result import Status
from .._input.arguments import Array, as_choice, as_nonnegative, as_vector, read_square, read_tolerance
from .._input.labels import align, has_labels
from .._input.norm import read_norm
from ..kernels.entry.trs import solve_dense
from ..kernels.problem.tolerances import EXTREME, INFINITY
from .driver import solve_problem
from .problem import Operator, Problem
from .result import TrsResult

METHODS = ("auto", "direct", "lanczos", "arnoldi")
_LABELLED = ("P", "q", "A_eq", "b_eq", "norm_matrix", "norm_map", "norm_offset")
_OPTIMAL = Status.OPTIMAL  # a small solve notices the lookup


def trs(
    P: Any,
    q: Any,
    r: float,
    *,
    A_eq: Any = None,
    b_eq: Any = None,
    norm_matrix: Any = None,
    norm_map: Any = None,
    norm_offset: Any = None,
    boundary: bool = False,
    local: bool = False,
    method: str = "auto",
    tol: float = 1e-9,
) -> TrsResult:
    """Find the global minimizer of ½x'Px + q'x subject to ‖x‖ ≤ r and A_eq x = b_eq.

    Outcomes are reported in `TrsResult.status`. Malformed input raises ValueError or TypeError.

    Parameters
    ----------
    P
        Symmetric, of any inertia: an array, a sparse matrix or a LinearOperator.
    A_eq, b_eq
        Equalities, dense or sparse. Their rows may depend on each other.
    norm_matrix
        A positive semidefinite C, or a vector for its diagonal, so that ‖x‖² = x'Cx.
    norm_map, norm_offset
        Instead, any matrix L and a vector g, so that the norm is ‖Lx - g‖.
    boundary
        Whether the constraint is ‖x‖ = r.
    local
        Whether to look also for the local minimizer that is not global. There is at most one.
    method
        "direct" factors P. "lanczos" and "arnoldi" need only its products, and fall back on
        factoring if they fail. "auto" chooses for speed.
    tol
        The most that `TrsResult.kkt_error` may be in an optimal result.
    """
    is_bare = A_eq is b_eq is norm_matrix is norm_map is norm_offset is None
    if not (is_bare and type(P) is np.ndarray) and has_labels(P, q, A_eq, b_eq, norm_matrix, norm_map, norm_offset):
        given = dict(zip(_LABELLED, (P, q, A_eq, b_eq, norm_matrix, norm_map, norm_offset), strict=True))
        P, q, A_eq, b_eq, norm_matrix, norm_map, norm_offset = align(given).values()
    P = Operator(P) if type(P) is not np.ndarray and hasattr(P, "matvec") else read_square("P", P)
    q = as_vector("q", q, P.shape[0], "the order of P is")
    boundary, local = bool(boundary), bool(local)
    r, method, tol = _read_radius(r, boundary), as_choice("method", method, METHODS), read_tolerance(tol)
    if is_bare and type(P) is np.ndarray and 1 / EXTREME < r < math.inf and method in ("auto", "direct"):
        result = _solve_plain(P, q, r, boundary, local, method == "auto", tol)
        if result is not None:
            return result
    norm = read_norm(None, norm_matrix, norm_map, norm_offset, len(q))
    return solve_problem(Problem(P, q, r, A_eq, b_eq, norm, boundary), local, method, tol)


def _read_radius(r: Any, boundary: bool) -> float:
    r = as_nonnegative("r", r)
    if r >= INFINITY and boundary:
        raise ValueError(f"r must be finite (below {INFINITY}) with boundary=True, not {r}")
    return r if r < INFINITY else math.inf


def _solve_plain(
    P: Array, q: Array, r: float, boundary: bool, local: bool, may_iterate: bool, tol: float
) -> TrsResult | None:
    """The commonest problem in one compiled call. Anything amiss is left to the general path."""
    points = np.empty((2, len(q)))
    count, error, fun, mu, hard_case, mu_local, products, factored = solve_dense(
        P, q, r, boundary, local, may_iterate, points
    )
    if not error <= tol:
        return None
    result = TrsResult(_OPTIMAL, points[0], fun, mu, error)
    result.n_matvec, result.method = products, "direct" if factored else "lanczos"
    if hard_case:
        result.x_other = points[1]
    elif count == 2:
        result.x_local, result.mu_local = points[1], mu_local
    return result
