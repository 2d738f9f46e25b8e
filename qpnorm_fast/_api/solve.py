"""The one-shot entry points."""

import inspect
import math
from collections.abc import Sequence
from time import perf_counter
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._data.result import Result
from .._engine.monitor import Observer
from .._engine.one_call import solve_in_one_call
from .._engine.options import read_options
from .._engine.session import Session
from .._input.arguments import EMPTY, PRICES, as_matrix, as_number, as_vector, read_point, read_problem, require_finite
from .._input.labels import LAYOUT, Orders, align, has_labels, have_labels
from .._input.norm import NORM_KEYWORDS, read_norm
from .._input.norm_value import INFINITE, ZERO, Norm
from .._input.terms import as_norms, read_terms
from .._norms.problem import NormProblem
from .norm_session import NormSession


def solve(
    P: Any,
    q: Any,
    A: Any = None,
    b: Any = None,
    x0: Any = None,
    *,
    r_min: float = ZERO,
    r_max: float = INFINITE,
    A_eq: Any = None,
    b_eq: Any = None,
    lb: Any = None,
    ub: Any = None,
    b_lower: Any = None,
    soft: Any = None,
    soft_quadratic: Any = None,
    center: Any = None,
    norm_matrix: Any = None,
    norm_map: Any = None,
    norm_offset: Any = None,
    norms: Sequence[Norm] | None = None,
    warm_start: Result | None = None,
    tol: float = 1e-9,
    max_iter: int | None = None,
    time_limit: float | None = None,
    callback: Observer | None = None,
    verbose: bool = False,
    backend: str = "auto",
    guess: bool = True,
    subproblem: str = "auto",
) -> Result:
    """Minimize ½x'Px + q'x, for a symmetric P of any inertia, or None for 0, subject to

        b_lower ≤ Ax ≤ b,   A_eq x = b_eq,   lb ≤ x ≤ ub,   r_min ≤ ‖L(x - center) - g‖ ≤ r_max.

    With no inequalities or bounds the answer is the global minimizer; otherwise it is a local one.
    Outcomes are reported in `Result.status`. Malformed input raises ValueError or TypeError.

    Parameters
    ----------
    x0
        If feasible, where the iterates start; the objective then never rises. Otherwise a hint.
    soft, soft_quadratic
        Prices, for all rows of A or for each. A row that misses its limits by v adds soft·v + ½ soft_quadratic·v² to
        the objective. An infinite price makes it hard, as all rows are by default.
    norm_map, norm_offset
        L, dense or sparse and of any shape and rank, and g. By default they are I and 0.
    norm_matrix
        In their place, a positive semidefinite C = L'L, or a vector for its diagonal.
    norms
        A list of `Norm`s: prices and limits on 1-norms and 2-norms.
    warm_start
        The result of a problem of the same shape, or with labels to match by. It is not used if `x0` is given.
    tol
        The most that `Result.kkt_error` may be in an optimal result.
    max_iter, time_limit
        Limits in steps and in seconds. The result then holds the best feasible point so far.
    callback
        Called after each step with `x`, `fun` and `nit`. Returning True, or raising StopIteration,
        stops the solve.
    backend
        "dense", "sparse", or "auto" to choose by size and sparsity.
    guess
        Whether a cold solve may guess its working set, instead of finding it by feasible steps.
    subproblem
        "arnoldi" solves every trust-region subproblem by the paper's eigenvalue method.
    """
    options = read_options(tol, max_iter, time_limit, callback, verbose, backend, guess, subproblem)
    unaligned = (
        P, q, A, b, A_eq, b_eq, lb, ub, r_min, r_max, b_lower, soft, soft_quadratic,
        center, norm_matrix, norm_map, norm_offset, norms if type(norms) is not list else tuple(norms),
    )  # fmt: skip
    is_plain = center is norm_matrix is norm_map is norm_offset is warm_start is None and norms is None
    if is_plain and callback is None and not verbose and backend != "sparse" and subproblem == "auto":
        result = solve_in_one_call(
            P, q, A, b, A_eq, b_eq, lb, ub, x0, r_min, r_max, b_lower, soft, soft_quadratic, options
        )
        if result is not None:
            result._given = unaligned
            return result
    given = (
        P,
        q,
        A,
        b,
        A_eq,
        b_eq,
        lb,
        ub,
        x0,
        center,
        norm_matrix,
        norm_map,
        norm_offset,
        b_lower,
        soft,
        soft_quadratic,
    )
    orders: Orders = {}
    if has_labels(*given) or (norms is not None and have_labels(norms)):
        aligned = align(dict(zip(LAYOUT, given, strict=True), norms=norms), orders=orders).values()
        P, q, A, b, A_eq, b_eq, lb, ub, x0, center, norm_matrix, norm_map, norm_offset, *rest = aligned
        b_lower, soft, soft_quadratic, norms = rest
    started = perf_counter()
    data = read_problem(P, q, A, b, A_eq, b_eq, lb, ub, r_min, r_max, b_lower, soft, soft_quadratic)
    n = len(data.q)
    norm = read_norm(center, norm_matrix, norm_map, norm_offset, n)
    start = EMPTY if x0 is None else as_vector("x0", x0, n, "the number of variables is")
    session: Session | NormSession
    if norms is not None and (terms := read_terms(norms, n)):
        require_finite("x0", start)
        session = NormSession(NormProblem(data, norm, terms), options, start, is_repeated=False)
    else:
        session = Session(data, norm, options, start)
    if warm_start is not None and x0 is None:
        session.start_from(warm_start, orders)
    result = session.run(started + session.loading)
    result._given = unaligned
    return result._labelled(orders) if orders else result


_DEFAULTS = {name: parameter.default for name, parameter in inspect.signature(solve).parameters.items()}


def bind_arguments(P: Any, q: Any, A: Any = None, b: Any = None, x0: Any = None, **keywords: Any) -> dict[str, Any]:
    """All of `solve`'s, by name, with its defaults for those that are not given."""
    for name in keywords.keys() - _DEFAULTS.keys():
        raise TypeError(f"got an unexpected keyword argument {name!r}")
    return _DEFAULTS | keywords | {"P": P, "q": q, "A": A, "b": b, "x0": x0}


def solve_boundary(P: Any, q: Any, A: Any, b: Any, r: float, x0: Any = None, **keywords: Any) -> Result:
    """`solve` on the sphere where the norm is r."""
    r = as_number("r", r)
    if not 0 <= r < math.inf:
        raise ValueError(f"r must be finite and not negative, not {r}")
    if "r_min" in keywords or "r_max" in keywords:
        raise TypeError("solve_boundary takes one radius, r; for r_min and r_max, use solve")
    return solve(P, q, A, b, x0, r_min=r, r_max=r, **keywords)


def find_feasible_point(A: Any, b: Any = None, r_min: float = 0.0, r_max: float = math.inf, **keywords: Any) -> Result:
    """`solve` with no objective. With no `r_min`, the point is the one nearest to `x0`, or else to the centre.

    If the soft rows cannot all be met, the point is one where they cost least.
    """
    n = _count_variables(A, keywords)
    terms = read_terms(keywords.get("norms"), n)
    for place in (place for place, term in enumerate(terms) if term.weight):
        raise ValueError(f"norms[{place}].weight is not 0, but find_feasible_point has no objective; use solve")
    orders: Orders = {}
    keywords = align(keywords | {"A": A, "b": b, "r_min": r_min, "r_max": r_max}, orders=orders)
    if as_number("r_min", r_min) == 0 and not any(term.r_min for term in terms) and keywords.get("warm_start") is None:
        nearest = _project(n, keywords | dict.fromkeys(PRICES))
        if nearest.x is not None:
            keywords["x0"] = nearest.x
        elif all(keywords.get(name) is None for name in PRICES):
            return nearest._labelled(orders)
    result = solve(None, np.zeros(n), **keywords)
    del result._given  # the point is an arbitrary one, and has no derivative
    return result._labelled(orders)


def _project(n: int, keywords: dict[str, Any]) -> Result:
    """The solver's own start is nearest only in its own units."""
    center, norm_matrix, norm_map, norm_offset = map(keywords.get, NORM_KEYWORDS)
    norm, x0 = read_norm(center, norm_matrix, norm_map, norm_offset, n), keywords.get("x0")
    C = np.ones(n) if norm.map is None or norm.map.C is None else norm.map.C
    C = sp.diags_array(C, format="csr") if C.ndim == 1 else C
    target = norm.offsets()[0] if x0 is None else read_point("x0", x0, n)
    unwatched: dict[str, Any] = {**keywords, "callback": None, "verbose": False}
    return solve(C, -(C @ target) if target.size else np.zeros(n), **unwatched)


def _count_variables(A: Any, keywords: dict[str, Any]) -> int:
    for name, value in (("A", A), *((name, keywords.get(name)) for name in ("A_eq", "norm_map"))):
        if value is not None and (columns := as_matrix(name, value).shape[1]):
            return columns
    for name in ("x0", "center", "norm_matrix", "norm_offset", "lb", "ub"):
        if np.ndim(keywords.get(name, 0)):
            return max(np.shape(keywords[name]))
    for norm in as_norms(keywords.get("norms")):
        for part in (norm.map, norm.matrix, norm.offset):
            if np.ndim(part):
                return np.shape(part)[-1]
    raise ValueError("the number of variables is unknown: give A, A_eq, or a vector for x0, center, lb or ub")
