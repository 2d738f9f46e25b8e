"""`write_mps`."""

import gzip
import math
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._api.solve import bind_arguments
from .._input.arguments import Array, Data, Matrix, as_limits, diagnose, read_problem
from .._input.labels import align
from .._input.norm import PLAIN, update_norm
from .._input.terms import keyword_ball, read_terms
from ..kernels.problem.tolerances import INFINITY
from .squaring import Ball, with_sound_squares

FILE_INFINITY = 1e30  # which every reader knows, unlike the word
_ADVICE = "which MPS cannot hold. To keep such a problem whole, pickle a Solver"


class Row(NamedTuple):
    """It is row `source` of the linear parts, with the `square` of a norm's map if it has one."""

    name: str
    source: int
    lower: float
    upper: float
    square: Matrix | None = None

    @property
    def kind(self) -> str:
        """A range is rounded at the far limit, so the smaller limit is the side."""
        if self.lower == self.upper:
            return "E"
        return "G" if abs(self.lower) < abs(self.upper) else "L"


def write_mps(path: str | os.PathLike[str], P: Any = None, q: Any = None, *others: Any, **keywords: Any) -> None:
    """Write the problem that `solve` would get from these arguments, in free MPS. A name in .gz is gzipped.

    Starts and options are left out. Soft rows, priced norms and 1-norms raise a ValueError.
    """
    path, given = Path(path), align(bind_arguments(P, q, *others, **keywords))
    data = diagnose(read_problem(*(given[name] for name in Data._fields)))
    if data.is_priced and np.isfinite(data.soft + data.soft_quadratic).any():
        raise ValueError(f"this problem has soft rows, {_ADVICE}")
    n = data.q.size
    terms = [keyword_ball(update_norm(PLAIN, given, n), data.r_min, data.r_max, n), *read_terms(given["norms"], n)]
    if any(term.weight or term.is_kinked for term in terms):
        raise ValueError(f"this problem has a priced norm or a 1-norm, {_ADVICE}")
    data, balls = with_sound_squares(data, [term for term in terms if term.is_ball])
    if abs(data.b_eq).max(initial=0) >= INFINITY:
        raise ValueError(f"this problem has an equality or an offset of {INFINITY} or more, {_ADVICE}")
    content = "\n".join([*_lines(data, balls), ""]).encode()
    path.write_bytes(gzip.compress(content, mtime=0) if path.suffix.lower() == ".gz" else content)


def _rows(data: Data, balls: list[Ball]) -> Iterator[Row]:
    m = data.b.size
    lowers = as_limits(data.b_lower) if data.b_lower.size else np.full(m, -np.inf)
    for i, (lower, upper) in enumerate(zip(lowers.tolist(), as_limits(data.b).tolist(), strict=True)):
        yield from [Row(f"r{i}", i, lower, upper)] if lower <= upper else _sides(Row(f"r{i}", i, lower, upper))
    for i, side in enumerate(data.b_eq.tolist()):
        yield Row(f"e{i}", m + i, side, side)
    for i, ball in enumerate(balls):
        L, shift = ball.L, float(ball.g @ ball.g)
        lower = ball.r_min**2 - shift if ball.r_min else -math.inf
        row = Row(f"n{i}", m + data.b_eq.size + i, lower, ball.r_max**2 - shift, L.T @ L)
        yield from [row] if row.lower == row.upper else _sides(row)


def _sides(row: Row) -> Iterator[Row]:
    """For limits that cross, and for quadratic rows, on which other readers take no range."""
    if row.upper < math.inf:
        yield row._replace(lower=-math.inf)
    if row.lower > -math.inf:
        yield row._replace(name=f"{row.name}_low", upper=math.inf)


def _line(kind: str, first: str, second: str, value: float | None = None) -> str:
    number = "" if value is None else repr(math.copysign(FILE_INFINITY, value) if math.isinf(value) else value)
    return f" {kind:2} {first:8}  {second:8}  {number}".rstrip()


def _by_columns(M: Matrix) -> Iterator[tuple[int, int, float]]:
    order = np.lexsort(((M := M.tocoo()).row, M.col))
    return zip(*(part[order].tolist() for part in (M.row, M.col, M.data)), strict=True)


def _products(M: Matrix) -> Iterator[str]:
    return (_line("", f"x{j}", f"x{i}", value) for i, j, value in _by_columns(M) if value)


def _lines(data: Data, balls: list[Ball]) -> Iterator[str]:
    n, rows = data.q.size, list(_rows(data, balls))
    slopes = [-2 * sp.csr_array(ball.g[None]) @ ball.L for ball in balls]
    linear = sp.vstack([sp.csr_array(part) for part in (data.A, data.A_eq, *slopes)], format="csr")
    costs = sp.csr_array((data.q, np.arange(n), [0, n]))  # with its zeros, so that every variable is declared
    names = ["cost", *(row.name for row in rows)]
    yield from ("NAME          problem", "ROWS", _line("N", "cost", ""))
    yield from (_line(row.kind, row.name, "") for row in rows)
    yield "COLUMNS"
    M = sp.vstack([costs, linear[np.array([row.source for row in rows], int)]])
    yield from (_line("", f"x{j}", names[i], value) for i, j, value in _by_columns(M) if value or not i)
    yield "RHS"
    yield from (
        _line("", "rhs", row.name, side) for row in rows if (side := row.lower if row.kind == "G" else row.upper)
    )
    if ranged := [row for row in rows if -math.inf < row.lower < row.upper < math.inf]:
        yield "RANGES"
        yield from (_line("", "range", row.name, row.upper - row.lower) for row in ranged)
    yield "BOUNDS"
    yield from _bounds(as_limits(data.lb), as_limits(data.ub))
    if products := list(_products(sp.tril(data.P))):
        yield from ("QUADOBJ", *products)
    for row in rows:
        if row.square is not None:
            yield from (f"QCMATRIX   {row.name}", *_products(row.square))
    yield "ENDATA"


def _bounds(lb: Array, ub: Array) -> Iterator[str]:
    for j, (lower, upper) in enumerate(zip(lb.tolist(), ub.tolist(), strict=True)):
        if lower == -math.inf:
            yield _line("FR" if upper == math.inf else "MI", "bound", f"x{j}")
        elif lower or upper < 0:
            yield _line("LO", "bound", f"x{j}", lower)
        if upper < math.inf:
            yield _line("UP", "bound", f"x{j}", upper)
