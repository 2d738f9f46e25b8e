"""Least squares as a quadratic program, in one of three forms, of which none loses digits to R'R."""

import math
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from .._api.solve import solve
from .._data.arguments import (
    Array,
    Matrix,
    as_limits,
    as_matrix,
    as_vector,
    read_bound,
    read_point,
    read_rows,
    require_finite,
)
from .._data.compiled import as_dense
from .._data.labels import LAYOUT, VARIABLES, align, has_labels, layout_for
from .._data.norm import NORM_KEYWORDS, read_norm, square_root
from ..kernels.problem.tolerances import EPS

MILD_CONDITION = 1e4  # of R'R with a unit diagonal: up to this, forming it costs digits that nobody misses
MOST_DENSE_WORK = 1e10  # operations, for sparse data
SLAB = 1 << 22  # entries of R that are factored at a time
MOST_REFINEMENTS = 5
SETTLED = 1e-8  # to x: after so small a correction, the next would be rounding
_LAYOUT = {"R": ("residuals", VARIABLES), "s": ("residuals",), "W": ("residuals", "residuals"), **LAYOUT}


class Region(NamedTuple):
    """The constraints, as keywords of `solve`. The norm is ‖Lx - g‖, and is None if it has no radius."""

    A: Matrix
    b: Array
    A_eq: Matrix
    b_eq: Array
    lb: Array
    ub: Array
    norm_map: Matrix | None
    norm_offset: Array | None


def solve_least_squares(**given: Any) -> Array | None:
    """It takes R, s and W in place of the P and q of `solve`."""
    if has_labels(*given.values()):
        given = align(given, layout_for(given.get("norm_map"), _LAYOUT))
    R, s = _read_objective(given.pop("R"), given.pop("s"), given.pop("W"))
    m, n = R.shape
    region, x0, earlier = _take_region(given, n), given.pop("x0"), given.pop("warm_start", None)
    x0 = getattr(earlier, "x", None) if x0 is None else x0
    x0 = None if x0 is None else read_point("x0", x0, n)
    rows = m + n + region.b.size + region.b_eq.size
    if sp.issparse(R) and rows * n * n > MOST_DENSE_WORK:
        return _by_residuals(R, s, region, x0, given)
    if m >= n and _is_mild(P := as_dense(sp.csr_array(R.T @ R)) if sp.issparse(R) else R.T @ R):
        result = solve(P, -(s @ R), x0=x0, **region._asdict(), **given)
        return np.array(result.x) if result.success else None
    return _by_triangle(R, s, region, x0, given)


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
        R, s = root @ R, root @ s
    unit = math.ldexp(1.0, math.frexp(max(R.max(), -R.min()))[1] - 1)
    return R / unit, s / unit


def _take_region(given: dict[str, Any], n: int) -> Region:
    A, b = read_rows("A", given.pop("A"), "b", given.pop("b"), n)
    A_eq, b_eq = read_rows("A_eq", given.pop("A_eq"), "b_eq", given.pop("b_eq"), n)
    lb, ub = given.pop("lb"), given.pop("ub")
    lb, ub = read_bound("lb", -np.inf if lb is None else lb, n), read_bound("ub", np.inf if ub is None else ub, n)
    for name, part in zip(Region._fields, (A, b, A_eq, b_eq, lb, ub), strict=False):
        require_finite(name, part, allow_infinite=name in ("b", "lb", "ub"))
    norm, L, g = read_norm(n=n, **{name: given.pop(name, None) for name in NORM_KEYWORDS}), None, None
    if "r_min" in given or "r_max" in given:
        center, g = norm.offsets()
        L = sp.eye_array(n, format="csr") if norm.map is None else norm.map.matrix(n)
        g = (g if g.size else np.zeros(L.shape[0])) + (L @ center if center.size else 0)
    return Region(A, as_limits(b), A_eq, b_eq, as_limits(lb), as_limits(ub), L, g)


def _is_mild(P: Array) -> bool:
    roots = np.sqrt(P.diagonal())
    if not roots.min() > 1e-100:
        return False
    scaled = P / roots / roots[:, None]
    factor, failed = scipy.linalg.lapack.dpotrf(scaled)
    return not failed and scipy.linalg.lapack.dpocon(factor, abs(scaled).sum(axis=0).max())[0] * MILD_CONDITION > 1


def _compress(R: Matrix, s: Array) -> Array:
    """[R s] with no more rows than columns, and the same residual at every x."""
    m, n = R.shape
    top, height = np.empty((0, n + 1)), max(SLAB // n, 2 * n)
    for first in range(0, m, height):
        slab = np.c_[as_dense(R[first : first + height]), s[first : first + height]]
        top = scipy.linalg.qr(np.vstack([top, slab]), mode="raw", check_finite=False)[1]
    return top


def _by_triangle(R: Matrix, s: Array, region: Region, x0: Array | None, keywords: dict[str, Any]) -> Array | None:
    """Pivoting gives R = QDU, with U well conditioned. In z = Ux the Hessian is D², which rounding cannot harm."""
    n, top = R.shape[1], _compress(R, s)
    Q, T, order = scipy.linalg.qr(top[:, :n], mode="economic", pivoting=True)
    is_real = abs(T.diagonal()) > 4 * math.sqrt(n) * EPS * np.linalg.norm(T, axis=0)[: len(T)]
    rank = np.flatnonzero(is_real).max(initial=-1) + 1
    D, c, U, X = np.zeros(n), np.zeros(n), np.eye(n), np.empty((n, n))
    D[:rank], c[:rank] = T.diagonal()[:rank], top[:, n] @ Q[:, :rank]
    U[:rank] = T[:rank] / D[:rank, None]
    X[order] = scipy.linalg.solve_triangular(U, np.eye(n))  # so that x = Xz

    low, high = np.flatnonzero(region.lb > -np.inf), np.flatnonzero(region.ub < np.inf)
    A, b = np.vstack([-X[low], X[high], region.A @ X]), np.r_[-region.lb[low], region.ub[high], region.b]
    if (callback := keywords.get("callback")) is not None and callable(callback):
        keywords["callback"] = lambda iterate: callback(iterate._replace(x=X @ iterate.x))
    if region.norm_map is not None:
        keywords |= {"norm_map": region.norm_map @ X, "norm_offset": region.norm_offset}
    z0 = None if x0 is None else U @ x0[order]
    result = solve(np.diag(D * D), -D * c, A, b, z0, A_eq=region.A_eq @ X, b_eq=region.b_eq, **keywords)
    if not result.success:
        return None
    x, is_active = X @ result.x, result.lam_ineq > 0
    for bound, held in ((region.lb, low[is_active[: low.size]]), (region.ub, high[is_active[low.size :][: high.size]])):
        x[held] = bound[held]
    return x.clip(region.lb, region.ub)


def _by_residuals(R: Matrix, s: Array, region: Region, x0: Array | None, keywords: dict[str, Any]) -> Array | None:
    """Minimize ‖y‖² with y = Rx - s, which stays sparse. Solving again for the correction to x regains its digits."""
    (m, n), started = R.shape, perf_counter()
    A, b, A_eq, b_eq, lb, ub, L, g = region
    callback, time_limit, free = keywords.get("callback"), keywords.get("time_limit"), np.full(m, np.inf)

    def widen(M: Matrix) -> Matrix:
        return sp.hstack([sp.csr_array(M), sp.csr_array((M.shape[0], m))], format="csr")

    def correct(x: Array, slack: Array, miss: Array, start: Array | None) -> Any:
        if callable(callback):
            keywords["callback"] = lambda iterate: callback(iterate._replace(x=x + iterate.x[:n]))
        return solve(
            sp.diags_array(np.r_[np.zeros(n), np.ones(m)]),
            np.zeros(n + m),
            widen(A),
            slack,
            None if start is None else np.r_[start, R @ (x + start) - s],
            A_eq=sp.vstack([widen(A_eq), sp.hstack([R, -sp.eye_array(m)])], format="csr"),
            b_eq=np.r_[miss, s - R @ x],
            lb=np.r_[lb - x, -free],
            ub=np.r_[ub - x, free],
            **({} if L is None else {"norm_map": widen(L), "norm_offset": g - L @ x}),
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
