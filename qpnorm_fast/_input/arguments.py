"""Input as people have it, turned into the arrays that kernels take, or into a clear error.

Clean input passes untouched. Values are scanned in compiled code, which only says whether all is
well; `diagnose` then finds the cause.
"""

import functools
import math
import numbers
from collections.abc import Collection
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.linalg.blas import ddot

from .._support.memory import require_memory, too_large
from ..kernels.problem.tolerances import INFINITY
from ..kernels.problem.validation import ASYMMETRY, is_asymmetry_rounding

Array: TypeAlias = NDArray[np.float64]
Matrix: TypeAlias = Any  # a C-ordered array of doubles, or SciPy's CSR in canonical form

DOUBLE = np.dtype(np.float64)
EMPTY = np.empty(0)
LARGEST_ALWAYS_DENSE = 64  # variables
SINGLE_ASYMMETRY = 1e-5  # to the largest entry: rounding in data that has passed through single precision


class Data(NamedTuple):
    """A problem, apart from its norm. Absent bounds are empty, and the last three are `EMPTY` itself if absent."""

    P: Matrix
    q: Array
    A: Matrix
    b: Array
    A_eq: Matrix
    b_eq: Array
    lb: Array
    ub: Array
    r_min: float
    r_max: float
    b_lower: Array = EMPTY
    soft: Array = EMPTY  # this and the next are absent together
    soft_quadratic: Array = EMPTY

    @property
    def is_priced(self) -> bool:
        return self.soft is not EMPTY


PRICES = ("soft", "soft_quadratic")
ROW_VECTORS = ("b", "b_lower", *PRICES)  # those with an entry for each row of A


def as_array(name: str, value: Any) -> Array:
    """Writable, C-ordered doubles. It may be the caller's own array."""
    if sp.issparse(value):
        value = value.toarray()
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries")
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} is not a rectangular array: {error}") from None
    if array.dtype.kind == "c":
        raise TypeError(f"{name} is complex; it must be real")
    if value is None or array.dtype.kind not in "biufO":
        raise TypeError(f"{name} must hold real numbers, not {'None' if value is None else array.dtype}")
    if array.size > 1 << 24 and not (array.dtype == DOUBLE and array.flags.carray):
        require_memory(8 * array.size, f"A copy of {name}")
    try:
        return np.require(array, DOUBLE, ["C", "A", "W", "E"])
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must hold real numbers: {error}") from None
    except MemoryError:
        raise too_large(f"A copy of {name}", 8 * array.size) from None


def as_vector(name: str, value: Any, size: int | None, reason: str = "", broadcast: bool = False) -> Array:
    """A vector of the given size, from a row or column too. `reason` says what sets the size."""
    if type(value) is np.ndarray and value.dtype is DOUBLE and value.ndim == 1:
        if size is None or len(value) == size:
            return value if value.flags.carray else value.copy()
    if broadcast and isinstance(value, float) and size is not None:
        (vector := np.empty(size)).fill(value)  # a small solve notices `np.full`
        return vector
    array = as_array(name, value)
    if broadcast and array.ndim == 0 and size is not None:
        return np.full(size, array)
    if array.ndim > 2 or (array.ndim == 2 and min(array.shape) > 1):
        raise ValueError(f"{name} must be a vector, but has shape {array.shape}")
    if size is not None and array.size != size:
        raise ValueError(f"{name} has {array.size} entries, but {reason} {size} (shape mismatch)")
    return array.reshape(-1)


def as_matrix(name: str, value: Any) -> Matrix:
    """A matrix, where a vector is one row."""
    if type(value) is np.ndarray and value.dtype is DOUBLE and value.ndim == 2 and value.flags.carray:
        return value
    if type(value) is sp.csr_array and value.data.dtype is DOUBLE and len(value.shape) == 2:  # `issparse` is slow
        if value.has_canonical_format:
            return value
    if sp.issparse(value):
        return _as_csr(name, value)
    array = as_array(name, value)
    if array.ndim > 2:
        raise ValueError(f"{name} must be a matrix, but has shape {array.shape}")
    return np.atleast_2d(array)


def _as_csr(name: str, value: Any) -> Matrix:
    if value.ndim == 1:
        value = value.reshape(1, -1)
    if value.format == "csr" and value.data.dtype is DOUBLE and value.has_canonical_format:
        return value
    if value.dtype.kind == "c":
        raise TypeError(f"{name} is complex; it must be real")
    matrix = without_duplicates(value)
    matrix.eliminate_zeros()
    return matrix


def without_duplicates(value: Any) -> Matrix:
    """A CSR copy in doubles. Duplicates add up with no overflow, but True and True make 1, as in `toarray`."""
    entries = value if value.format == "coo" else value.copy().tocoo(copy=False)  # which leaves notes on its source
    values = entries.data if entries.dtype == bool else entries.data.astype(DOUBLE, copy=False)
    return sp.csr_array((values, (entries.row, entries.col)), entries.shape).astype(DOUBLE, copy=False)


def as_number(name: str, value: Any) -> float:
    if (type(value) is int and abs(value) < 1 << 63) or (type(value) is np.float64 and value == value):
        return float(value)
    if type(value) is not float:
        array = as_array(name, value)
        if array.size != 1:
            raise ValueError(f"{name} must be one number, but has shape {array.shape}")
        value = array.item()
    if value != value:
        raise ValueError(f"{name} is NaN")
    return value


def as_nonnegative(name: str, value: Any) -> float:
    number = as_number(name, value)
    if number < 0:
        raise ValueError(f"{name} is negative ({number})")
    return number


def as_count(name: str, value: Any, least: int = 0) -> int:
    whole = isinstance(value, numbers.Integral) or (isinstance(value, float) and value.is_integer())
    if not whole or isinstance(value, bool):
        raise TypeError(f"{name} must be an integer, not {value!r}")
    if value < least:
        raise ValueError(f"{name} must be at least {least}, not {value}")
    return int(value)


def as_choice(name: str, value: Any, choices: tuple[str, ...]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
    return value


def sum_of_squares(values: Array) -> float:
    """The quickest pass over a small array. It is NaN only if an entry is, and may overflow in silence."""
    flat = values.ravel("K")
    return ddot(flat, flat) if 0 < flat.size < 1 << 31 else 0.0 if flat.size == 0 else math.nan


def as_limits(values: Array) -> Array:
    if sum_of_squares(values) < INFINITY:
        return values.copy()
    return np.where(abs(values) >= INFINITY, np.copysign(np.inf, values), values)


def read_tolerance(tol: Any) -> float:
    tol = as_number("tol", tol)
    if not 0 < tol < math.inf:
        raise ValueError(f"tol must be positive and finite, not {tol}")
    return tol


def read_radii(r_min: Any, r_max: Any) -> tuple[float, float]:
    if type(r_min) is type(r_max) is float and 0 <= r_min <= r_max and r_min < INFINITY:
        return r_min, r_max
    r_min, r_max = as_number("r_min", r_min), as_number("r_max", r_max)
    if r_min < 0 or r_max < 0:
        raise ValueError(f"{'r_min' if r_min < 0 else 'r_max'} is negative ({min(r_min, r_max)})")
    if r_min > r_max:
        raise ValueError(f"r_min ({r_min}) is greater than r_max ({r_max})")
    if r_min >= INFINITY:
        raise ValueError(f"r_min must be finite (below {INFINITY}), not {r_min}")
    return r_min, r_max


def read_square(name: str, value: Any) -> Matrix:
    matrix = as_matrix(name, value)
    rows, columns = matrix.shape
    if rows != columns or rows == 0:
        raise ValueError(f"{name} must be square and not empty, but has shape {matrix.shape}")
    return matrix


@functools.lru_cache(16)
def _no_rows(n: int) -> Array:
    return np.empty((0, n))


def read_rows(name: str, A: Any, side_name: str, b: Any, n: int, needs_side: bool = True) -> tuple[Matrix, Array]:
    """A set of constraints, which may be absent or empty. A side that is not needed is ∞ by default."""
    if A is None:
        if b is not None and np.size(b):
            raise ValueError(f"{side_name} is given without {name}")
        return _no_rows(n), EMPTY
    A = as_matrix(name, A)
    rows, columns = A.shape
    if columns != n or rows == 0:
        if rows * columns == 0:
            A, rows = _no_rows(n), 0
        elif n == 1 and rows == 1:  # with one variable, a vector can only be a column
            A, rows = as_array(name, A).reshape(-1, 1), columns
        else:
            raise ValueError(f"{name} has shape {A.shape}, but needs {n} columns, one for each variable")
    if b is None:
        if rows and needs_side:
            raise ValueError(f"{name} is given without {side_name}")
        return A, np.full(rows, np.inf)
    return A, as_vector(side_name, b, rows, f"the number of rows of {name} is")


def read_point(name: str, value: Any, n: int) -> Array:
    point = as_vector(name, value, n, "the number of variables is")
    if not np.isfinite(point).all():
        require_finite(name, point)
    return point


def read_bound(name: str, value: Any, n: int) -> Array:
    return EMPTY if value is None else as_vector(name, value, n, "the number of variables is", broadcast=True)


def zero_hessian(n: int) -> Matrix:
    return np.zeros((n, n)) if n <= LARGEST_ALWAYS_DENSE else sp.csr_array((n, n))


def _read_per_row(name: str, value: Any, rows: int) -> Array:
    vector = as_vector(name, value, rows, "the number of rows of A is", broadcast=True)
    if name in PRICES and vector is not value and np.asarray(value).dtype == bool:  # False would make a row free
        raise TypeError(f"{name} takes prices, not True or False. A hard row has the price inf")
    return vector


def read_problem(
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
    b_lower: Any = None,
    soft: Any = None,
    soft_quadratic: Any = None,
) -> Data:
    """Check types and shapes."""
    if P is None and not (n := as_vector("q", q, None).size):
        raise ValueError("q must not be empty")
    P = zero_hessian(n) if P is None else read_square("P", P)
    n = P.shape[0]
    q = as_vector("q", q, n, "the order of P is")
    if A is None and b_lower is not None and np.size(b_lower):
        raise ValueError("b_lower is given without A")
    A, b = read_rows("A", A, "b", b, n, b_lower is None)
    A_eq, b_eq = read_rows("A_eq", A_eq, "b_eq", b_eq, n)
    lb, ub = read_bound("lb", lb, n), read_bound("ub", ub, n)
    r_min, r_max = read_radii(r_min, r_max)
    b_lower = EMPTY if b_lower is None else _read_per_row("b_lower", b_lower, b.size)
    if soft is soft_quadratic is None:
        soft = soft_quadratic = EMPTY
    else:
        soft = _read_per_row("soft", 0.0 if soft is None else soft, b.size)
        soft_quadratic = _read_per_row("soft_quadratic", 0.0 if soft_quadratic is None else soft_quadratic, b.size)
    parts = P, q, A, b, A_eq, b_eq, lb, ub, r_min, r_max, b_lower, soft, soft_quadratic
    return tuple.__new__(Data, parts)  # a small solve notices `Data(...)`


def require_finite(name: str, value: Matrix, allow_infinite: bool = False) -> None:
    values = value if type(value) is np.ndarray or not sp.issparse(value) else value.data
    if values.size == 0 or (values.dtype is DOUBLE and sum_of_squares(values) < math.inf):
        return
    bad = np.isnan(values) if allow_infinite else ~np.isfinite(values)
    if bad.any():
        first = int(bad.argmax())
        where: tuple[Any, ...]
        if sp.issparse(value):
            where = (np.searchsorted(value.indptr, first, side="right") - 1, value.indices[first])
        else:
            where = np.unravel_index(first, values.shape)
        kind = "NaN" if np.isnan(values.flat[first]) else "an infinite value"
        raise ValueError(f"{name} contains {kind}, at [{', '.join(map(str, where))}]; it must be finite")


def equals_transpose(M: Matrix) -> bool:
    """Of an array, or of a canonical CSR matrix, whose pattern must then be symmetric too."""
    if type(M) is np.ndarray:
        return (len(M) <= LARGEST_ALWAYS_DENSE and M.tobytes() == M.tobytes("F")) or np.array_equal(M, M.T)
    T = M.tocsc()
    return all(map(np.array_equal, (M.indptr, M.indices, M.data), (T.indptr, T.indices, T.data)))


def symmetrize(name: str, M: Matrix) -> Matrix:
    """The symmetric part of a finite matrix whose asymmetry is only rounding."""
    if equals_transpose(M):
        return M
    differences = sp.coo_array(M - M.T) if sp.issparse(M) else M - M.T
    gap, roots = abs(differences).max(), np.sqrt(abs(M.diagonal()))
    if gap == 0:
        return as_matrix(name, M / 2 + M.T / 2)  # which drops an explicit zero that has no mirror
    with np.errstate(all="ignore"):
        if sp.issparse(M):
            values, entrywise = M.data, abs(differences.data) / roots[differences.row] / roots[differences.col]
        else:
            values, entrywise = M, abs(differences) / roots / roots[:, None]
        single = np.array_equal(values.astype(np.float32), values) and not np.array_equal(values.round(), values)
    rows, columns = M.nonzero()
    is_upper, is_lower = bool((rows <= columns).all()), bool((rows >= columns).all())
    normwise = gap / abs(values).max() * (ASYMMETRY / SINGLE_ASYMMETRY if single else 1.0)
    if is_asymmetry_rounding(normwise, np.nanmax(entrywise), is_upper or is_lower):
        return as_matrix(name, M / 2 + M.T / 2)
    if is_upper or is_lower:
        half = "upper" if is_upper else "lower"
        raise ValueError(
            f"{name} is not symmetric: it is {half} triangular. If that is half of a symmetric matrix, "
            f"complete it with {name} + {name}.T - diag({name}.diagonal())"
        )
    raise ValueError(
        f"{name} is not symmetric: it differs from its transpose by up to {gap:.3g}. "
        f"If that is intended, pass ({name} + {name}.T) / 2, which has the same quadratic form"
    )


def _require_prices(data: Data) -> None:
    for name in PRICES:
        prices = getattr(data, name)
        for row in np.flatnonzero(~(prices >= 0))[:1]:
            fault = "NaN" if np.isnan(prices[row]) else "negative"
            raise ValueError(
                f"{name} is {fault} in row {row} ({name}[{row}] = {prices[row]}); a price must be at least 0"
            )
    is_soft = np.maximum(data.soft, data.soft_quadratic) < INFINITY
    for name, limits in (("b", -data.b), ("b_lower", data.b_lower))[: 2 if data.b_lower.size else 1]:
        for row in np.flatnonzero(is_soft & (limits >= INFINITY))[:1]:
            raise ValueError(
                f"{name} is infinite on the wrong side in row {row}, which is soft, so every x would cost ∞"
            )


def diagnose(data: Data, names: Collection[str] = Data._fields) -> Data:
    """Raise an error for the first bad value in the named parts, or else return P exactly symmetric."""
    for name in ("P", "q", "A", "b", "A_eq", "b_eq", "lb", "ub", "b_lower"):
        if name in names and (part := getattr(data, name)).size:
            require_finite(name, part, allow_infinite=name in ("b", "lb", "ub", "b_lower"))
    if data.soft.size:
        _require_prices(data)
    P = symmetrize("P", data.P) if "P" in names else data.P
    return data if P is data.P else data._replace(P=P)
