"""Least squares, as accurate as R allows."""

import math
from time import perf_counter
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._api.solve import bind_arguments, solve
from .._data.arguments import Array, Matrix, as_matrix, as_vector, read_point, require_finite
from .._data.compiled import as_dense, widen
from .._data.labels import LAYOUT, VARIABLES, align, has_labels, layout_for
from .._data.norm import square_root
from .._data.result import Status
from .._engine.options import Options, read_options
from .._support.floats import is_mild, power_of_two
from .._support.memory import naming_size
from ..kernels.problem.tolerances import CANCELLATION_ERROR, EPS
from .orthogonal import minimize_residual
from .region import Region, take_region

MILD_CONDITION = 1e4  # of R'R with a unit diagonal: up to this, forming it costs digits that nobody misses
MOST_DENSE_WORK = 1e10  # operations, for sparse data
RAN_TO_ITS_END = (Status.OPTIMAL, Status.UNBOUNDED, Status.NUMERICAL_ERROR)
MOST_REFINEMENTS = 5
SETTLED = 1e-8  # to x: after so small a correction, the next would be rounding
_DEFAULTS = bind_arguments(None, None)
_LAYOUT = {"R": ("residuals", VARIABLES), "s": ("residuals",), "W": ("residuals", "residuals"), **LAYOUT}


def solve_least_squares(**given: Any) -> Array | None:
    """It takes R, s and W in place of the P and q of `solve`."""
    if has_labels(*given.values()):
        given = align(given, layout_for(given.get("norm_map"), _LAYOUT))
    R, s = _read_objective(given.pop("R"), given.pop("s"), given.pop("W"))
    m, n = R.shape
    region, x0, earlier = take_region(given, n), given.pop("x0"), given.pop("warm_start", None)
    x0 = getattr(earlier, "x", None) if x0 is None else x0
    x0 = None if x0 is None else read_point("x0", x0, n)
    rows = m + n + region.b.size + region.b_eq.size
    if sp.issparse(R) and rows * n * n > MOST_DENSE_WORK:
        return _by_residuals(R, s, region, x0, given)
    with naming_size(8 * n * (3 * n + region.b.size + region.b_eq.size), f"Least squares with {n:,} variables"):
        return _by_dense_factors(R, s, region, x0, given)


def _read_objective(R: Any, s: Any, W: Any) -> tuple[Matrix, Array]:
    """With the weights taken in, and of a size that can be squared."""
    R = as_matrix("R", R)
    if 0 in R.shape:
        raise ValueError(f"R is empty: it has shape {R.shape}")
    m, s = R.shape[0], as_vector("s", s, R.shape[0], "the number of rows of R is")
    require_finite("R", R)
    require_finite("s", s)
    if W is not None:
        if as_matrix("W", W).shape not in ((m, m), (1, m), (m, 1)):
            raise ValueError(f"W has shape {np.shape(W)}, but must be {m} by {m}, as R has {m} rows")
        try:
            root = square_root(W, m)
        except ValueError as error:
            raise ValueError(str(error).partition(". If it should")[0].replace("norm_matrix", "W")) from None
        R, s = _weigh(root, R), root @ s
    unit = power_of_two(max(R.max(), -R.min()))
    return R / unit, s / unit


def _weigh(root: Matrix, R: Matrix) -> Matrix:
    """Where W is singular, a column may cancel. What rounding leaves of it would look like data in small units."""
    product = root @ R
    is_real = abs(product).sum(axis=0) > CANCELLATION_ERROR * (abs(root).sum(axis=0) @ abs(R))
    return product if is_real.all() else product @ sp.diags_array(np.ravel(is_real) * 1.0, format="csr")


def _by_dense_factors(R: Matrix, s: Array, region: Region, x0: Array | None, keywords: dict[str, Any]) -> Array | None:
    """As a quadratic program if R'R loses few digits, and otherwise by orthogonal factors of R.

    These know nothing of a norm, a callback or `max_iter`, so with any of those they start from that program's answer.
    """
    (m, n), started = R.shape, perf_counter()
    options = read_options(*(keywords.get(name, _DEFAULTS[name]) for name in Options._fields))
    is_plain = not options.verbose and all(
        part is None for part in (region.norm_map, options.callback, options.max_iter)
    )
    P = None if is_plain and m < n else as_dense(sp.csr_array(R.T @ R)) if sp.issparse(R) else R.T @ R
    is_accurate, found = P is not None and is_mild(P, MILD_CONDITION), None
    if is_plain and not is_accurate:
        start = _feasible_point(region, x0, keywords)
    else:
        result = solve(P, -(s @ R), x0=x0, **region._asdict(), **keywords)
        start, found = result.x, np.array(result.x) if result.success else None
        if (is_accurate and result.success) or result.status not in RAN_TO_ITS_END or result.mu:
            return found
    if start is None or (x := minimize_residual(R, s, region, start, started + options.time_limit)) is None:
        return None
    radii = keywords.get("r_min", 0.0), keywords.get("r_max", math.inf)
    return x if region.has_rows_met(x, start) and region.has_norm_between(x, *radii) else found


def _feasible_point(region: Region, x0: Array | None, keywords: dict[str, Any]) -> Array | None:
    """The nearest to x0, or to 0."""
    n, lb, ub = region.lb.size, region.lb, region.ub
    target = np.zeros(n) if x0 is None else x0
    if region.b.size + region.b_eq.size:
        return solve(sp.eye_array(n, format="csr"), -target, **region._asdict(), **keywords).x
    x = target.clip(lb, ub)
    return x if (lb <= ub).all() and np.isfinite(x).all() else None


def _by_residuals(R: Matrix, s: Array, region: Region, x0: Array | None, keywords: dict[str, Any]) -> Array | None:
    """Minimize ‖y‖² with y = Rx - s, which stays sparse. Solving again for the correction to x regains its digits."""
    (m, n), started = R.shape, perf_counter()
    A, b, A_eq, b_eq, lb, ub, L, g = region
    callback, time_limit, free = keywords.get("callback"), keywords.get("time_limit"), np.full(m, np.inf)

    P, wide_A = sp.diags_array(np.r_[np.zeros(n), np.ones(m)]), widen(A, n + m)
    equalities = sp.vstack([widen(A_eq, n + m), sp.hstack([R, -sp.eye_array(m)])], format="csr")

    def correct(x: Array, slack: Array, miss: Array, start: Array | None) -> Any:
        if callable(callback):
            keywords["callback"] = lambda iterate: callback(iterate._replace(x=x + iterate.x[:n]))
        return solve(
            P,
            np.zeros(n + m),
            wide_A,
            slack,
            None if start is None else np.r_[start, R @ (x + start) - s],
            A_eq=equalities,
            b_eq=np.r_[miss, s - R @ x],
            lb=np.r_[lb - x, -free],
            ub=np.r_[ub - x, free],
            **({} if L is None else {"norm_map": widen(L, n + m), "norm_offset": g - L @ x}),
            **keywords,
        )

    first = correct(np.zeros(n), b, b_eq, x0)
    if not first.success:
        return None
    x = first.x[:n].copy()
    for _ in range(MOST_REFINEMENTS):
        if time_limit is not None:
            keywords["time_limit"] = max(time_limit - (perf_counter() - started), 0.0)
        result = correct(x, (b - A @ x).clip(min=0), np.zeros_like(b_eq), np.zeros(n))  # x's rounding is forgiven
        step = np.zeros(n) if result.x is None else result.x[:n]
        is_settled = abs(step).max() <= SETTLED * abs(x).max() or abs(R @ step).max() <= EPS * abs(s).max()
        if not result.success:
            return x if is_settled else None
        x = np.where(step <= lb - x, lb, np.where(step >= ub - x, ub, (x + step).clip(lb, ub)))
        if is_settled:
            return x
    return None
