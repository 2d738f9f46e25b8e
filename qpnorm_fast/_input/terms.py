"""The `norms` of a problem, checked, and in one form."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..kernels.problem.tolerances import INFINITY
from .arguments import (
    DOUBLE,
    EMPTY,
    Array,
    Matrix,
    as_array,
    as_matrix,
    as_nonnegative,
    as_number,
    as_vector,
    read_radii,
    require_finite,
)
from .norm import Distance, read_norm_matrix, require_squarable
from .norm_value import Norm, are_equal


class Term(NamedTuple):
    """A `Norm`. With a `matrix` C, L is a square root of C, and g is L times the offset."""

    given: Norm
    L: Matrix | None  # in any order if it is dense. None stands for a map that only picks and scales variables:
    places: Any  # its row i is `entries[i]` times variable `places[i]`, and no two rows share a variable
    entries: Array
    g: Array
    ord: int
    weight: float
    r_min: float
    r_max: float
    power: int

    @property
    def is_limited(self) -> bool:
        return self.r_min > 0 or self.r_max < math.inf

    @property
    def is_ball(self) -> bool:
        return self.ord == 2 and self.is_limited

    @property
    def is_square(self) -> bool:
        return self.power == 2 and self.weight > 0

    @property
    def is_length(self) -> bool:
        """Whether it prices a 2-norm, or its cube."""
        return self.ord == 2 and self.power != 2 and self.weight > 0

    @property
    def is_kinked(self) -> bool:
        return self.ord == 1 and (self.weight > 0 or self.is_limited)

    def map(self, n: int) -> Matrix:
        if self.L is not None:
            return self.L
        return sp.csr_array((self.entries, np.arange(n)[self.places], np.arange(self.g.size + 1)), (self.g.size, n))

    def residual(self, x: Array) -> Array:
        return (self.entries * x[self.places] if self.L is None else self.L @ x) - self.g

    def pull_back(self, y: Array, n: int) -> Array:
        """L'y."""
        if self.L is not None:
            return y @ self.L
        out = np.zeros(n)
        out[self.places] = self.entries * y
        return out

    def kinks(self) -> Array:
        """For a map of single variables, where each row is 0. A row of zeros gives 0."""
        return self.g / np.where(self.entries, self.entries, math.inf)

    def cost(self, residual: Array) -> float:
        if not self.weight:
            return 0.0
        if self.ord == 1:
            return self.weight * float(abs(residual).sum())
        return self.weight * float(residual @ residual) ** (self.power / 2) / self.power

    def in_callers_terms(self, y: Array) -> Array:
        """Multipliers of L's rows. Whoever gave C has never seen L, and gets L'y."""
        return y if self.given.matrix is None else self.entries * y if self.L is None else y @ self.L


@functools.lru_cache(16)
def _ones(n: int) -> Array:
    ones = np.ones(n)
    ones.flags.writeable = False
    return ones


def _read_map(value: Any, n: int) -> tuple[Matrix | None, Any, Array]:
    """`L`, `places` and `entries`."""
    if value is None:
        return None, slice(None), _ones(n)
    if hasattr(value, "matvec"):
        raise TypeError("map must be an array or a sparse matrix, not an operator")
    if not (type(value) is np.ndarray and value.dtype is DOUBLE):
        value = as_matrix("map", value) if sp.issparse(value) else as_array("map", value)
    if value.ndim < 2:
        entries = as_vector("map", value, n, "it is a diagonal, and the number of variables is", broadcast=True)
        require_squarable("map", entries)
        return None, slice(None), entries
    if value.ndim > 2 or value.shape[1] != n:
        raise ValueError(f"map has shape {value.shape}, but must be a matrix with {n} columns, one for each variable")
    require_squarable("map", value)
    return _as_selection(value) or (value, None, EMPTY)


def _as_selection(L: Matrix) -> tuple[None, Any, Array] | None:
    """If each row has one entry, and no two share a variable."""
    rows, n = L.shape
    if not 0 < rows <= n:
        return None
    if type(L) is np.ndarray:
        if L[0].nonzero()[0].size != 1 or (found := (L != 0).nonzero())[0].tolist() != list(range(rows)):
            return None
        places, entries = found[1], L[found]
    elif L.nnz == rows and (L.indptr == np.arange(rows + 1)).all() and L.data[:rows].all():
        places, entries = L.indices[:rows], L.data[:rows]
    else:
        return None
    return (None, places, entries) if rows == len(set(places.tolist())) else None


def _read_matrix(norm: Norm, n: int) -> tuple[Matrix | None, Any, Array]:
    if norm.map is not None:
        raise ValueError("matrix cannot be combined with map: give either C = L'L, or L")
    try:
        root = read_norm_matrix(norm.matrix, n)
    except (TypeError, ValueError) as error:
        raise type(error)(str(error).replace("norm_matrix", "matrix").replace("norm_map", "map")) from None
    return (None, slice(None), root.parts[0]) if root.cholesky is None else (root.matrix(n), None, EMPTY)


def _read_choice(name: str, value: Any, choices: tuple[int, ...]) -> int:
    if type(value) is int and value in choices:
        return value
    if isinstance(value, bool) or not isinstance(value, int | float | np.number) or value not in choices:
        raise ValueError(f"{name} must be {', '.join(map(str, choices[:-1]))} or {choices[-1]}, not {value!r}")
    return int(value)


def _read_scalars(norm: Norm) -> tuple[int, float, float, float, int]:
    order, power = _read_choice("ord", norm.ord, (1, 2)), _read_choice("power", norm.power, (1, 2, 3))
    weight = as_nonnegative("weight", norm.weight)
    r_min, r_max = read_radii(as_number("r_min", norm.r_min), as_number("r_max", norm.r_max))
    if weight >= INFINITY:
        raise ValueError(f"weight must be finite (below {INFINITY}), not {weight}")
    if order == 1:
        for name, is_set in (("power", power != 1), ("r_min", r_min > 0), ("matrix", norm.matrix is not None)):
            if is_set:
                raise ValueError(
                    f"{name} needs ord=2" if name != "power" else f"power must be 1 where ord=1, not {power}"
                )
    return order, weight, r_min, r_max if r_max < INFINITY else math.inf, power


def _is_unchanged(new: Any, old: Any) -> bool:
    """A pandas object cannot be made read-only, so one that is given again may have been edited."""
    return not (new is old and hasattr(new, "axes")) and are_equal(new, old)


def _read_term(norm: Norm, n: int, old: Term | None) -> Term:
    scalars = _read_scalars(norm)
    if old is not None and _is_unchanged(norm.map, old.given.map) and _is_unchanged(norm.matrix, old.given.matrix):
        L, places, entries = old[1:4]  # the same objects, so that what was made from them is kept
    else:
        L, places, entries = _read_map(norm.map, n) if norm.matrix is None else _read_matrix(norm, n)
    rows = entries.size if L is None else L.shape[0]
    if norm.offset is None:
        return Term(norm, L, places, entries, np.zeros(rows), *scalars)
    size, counted = (n, "variables") if norm.map is None else (rows, "rows of map")
    g = as_vector("offset", norm.offset, size, f"the number of {counted} is", broadcast=True)
    require_finite("offset", g)
    g = g if norm.matrix is None else entries * g[places] if L is None else L @ g
    return Term(norm, L, places, entries, g, *scalars)


def _require_same_kind(new: Term, old: Term) -> None:
    for name in ("ord", "power"):
        if getattr(new.given, name) != getattr(old.given, name):
            raise ValueError(f"{name} is {getattr(new.given, name)}, but must stay {getattr(old.given, name)}")
    if (new.given.matrix is None) != (old.given.matrix is None):
        raise ValueError("matrix must be given if it was before, and only then")
    if new.given.matrix is None and new.g.size != old.g.size:
        raise ValueError(f"map has {new.g.size} rows, but must keep its shape, with {old.g.size}")


def as_norms(norms: Any) -> list[Norm]:
    if not isinstance(norms, list | tuple | None):
        hint = ": put it in brackets" if isinstance(norms, Norm) else ""
        raise TypeError(f"norms must be a list of Norm, not {type(norms).__name__}{hint}")
    for place, norm in enumerate(norms or ()):
        if not isinstance(norm, Norm):
            raise TypeError(f"norms[{place}] must be a Norm, not {type(norm).__name__}")
    return list(norms or ())


def read_terms(norms: Any, n: int, old: list[Term] | None = None) -> list[Term]:
    """`old` are the terms that they replace in an update."""
    given, terms = as_norms(norms), []
    if old is not None and len(given) != len(old):
        raise ValueError(f"norms has {len(given)} entries, but must keep its length of {len(old)}")
    for place, norm in enumerate(given):
        try:
            terms.append(_read_term(norm, n, old[place] if old else None))
            if old:
                _require_same_kind(terms[place], old[place])
        except (TypeError, ValueError) as error:
            error.args = (f"norms[{place}].{error}",)
            raise
    return terms


def keyword_ball(distance: Distance, r_min: float, r_max: float, n: int) -> Term:
    """The norm that the keywords of `solve` limit."""
    (center, g), own = distance.offsets(), distance.map
    L, size = (None, n) if own is None else (own.matrix(n), max(own.rows, 1))
    r_max = r_max if r_max < INFINITY else math.inf
    term = Term(Norm(), L, slice(None), np.ones(n), np.zeros(size), 2, 0.0, r_min, r_max, 1)
    return term._replace(g=(term.residual(center) if center.size else term.g) + (g if g.size else 0.0))
