"""`read_mps`."""

import os
import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._input.arguments import Array, Matrix, as_count, as_limits
from .lines import LineError, fixed_fields, lines_of, quoted, unpack
from .quadratic_rows import Shell, as_shell, merged, norm_keywords
from .sections import Entries, Sections

MAX_BYTES = 1 << 28


@dataclass(frozen=True, eq=False)
class MpsModel:
    """`solve(**arguments).fun + constant` is the file's objective, or its negative if the file is to `maximize`.

    `variables` names the entries of x. `rows` names those of A, and then any quadratic rows.
    """

    name: str
    arguments: dict[str, Any] = field(repr=False)
    constant: float
    maximize: bool
    variables: list[str] = field(repr=False)
    rows: list[str] = field(repr=False)


def read_mps(path: str | os.PathLike[str], *, max_bytes: int = MAX_BYTES) -> MpsModel:
    """Read an MPS or QPS file, in the fixed or the free format, gzipped or not.

    A fault raises a ValueError with its line's number. A file that unpacks to more than `max_bytes` is refused.
    """
    try:
        sections = _read_sections(unpack(os.fspath(path), as_count("max_bytes", max_bytes)))
        model = _as_model(sections)
    except LineError as error:
        raise ValueError(f"{path}, line {error.line}: {error.reason}") from None
    for (section, name), line in sections.skipped.items():
        warnings.warn(f"{path}, line {line}: only the first set of {section} is read, not {quoted(name)}", stacklevel=2)
    return model


def _read_sections(content: bytes) -> Sections:
    """No file says which format it has. If neither fits, the one that reads further has found the fault."""
    try:
        return Sections(lines_of(content))
    except LineError as free:
        try:
            return Sections(lines_of(content), fixed_fields)
        except LineError as fixed:
            raise (fixed if fixed.line > free.line else free) from None


def _as_model(file: Sections) -> MpsModel:
    n, objective, sign = len(file.columns), file.objective, -1.0 if file.maximize else 1.0
    M, (lower, upper) = file.entries.matrix((len(file.rows), n)), _row_limits(file)
    is_linear, shells = np.array(file.kinds, "U1") != "N", dict[int, Shell]()
    if objective is not None:
        is_linear[objective] = False
    for row, entries in file.quadratics.items():
        if row is not None and any(entries.values):
            shells[row], is_linear[row] = _read_shell(entries, M[row : row + 1], lower[row], upper[row]), False
    linear, limits = np.flatnonzero(is_linear), merged(list(shells.values()))
    A, b_lower, b = M[linear], lower[linear], upper[linear]
    if empty := [row for row, shell in shells.items() if shell.is_empty]:  # no radii can say that, but 0 ≤ -1 does
        A, limits = sp.vstack([A, sp.csr_array((len(empty), n))], format="csr"), [s for s in limits if not s.is_empty]
        b_lower, b = np.r_[b_lower, np.full(len(empty), -np.inf)], np.r_[b, np.full(len(empty), -1.0)]
    P, q = _hessian(file.quadratics.get(None), n), np.zeros(n) if objective is None else M[[objective]].toarray()[0]
    arguments = {"P": None if P is None else sign * P, "q": sign * q, "A": A, "b_lower": b_lower, "b": b}
    arguments |= _bounds(file) | norm_keywords(limits)
    constant = 0.0 if objective is None else 0.0 - sign * file.sides.get(objective, 0.0)
    names, order = list(file.rows), dict.fromkeys([*linear.tolist(), *empty, *shells])
    return MpsModel(file.name, arguments, constant, file.maximize, list(file.columns), [names[row] for row in order])


def _read_shell(entries: Entries, linear: Matrix, lower: float, upper: float) -> Shell:
    variables = np.unique(np.concatenate([entries.rows, entries.columns, linear.indices]))
    Q, a = entries.among(variables), np.zeros(variables.size)
    a[np.searchsorted(variables, linear.indices)] = linear.data
    try:
        return as_shell(Q, a, lower, upper, variables, linear.shape[1])
    except ValueError as error:
        raise LineError(entries.line, str(error)) from None


def _filled(size: int, default: float, values: dict[int, float]) -> Array:
    vector = np.full(size, default)
    vector[list(values)] = list(values.values())
    return as_limits(vector)


def _row_limits(file: Sections) -> tuple[Array, Array]:
    """A range opens a row away from its side. For an equality, its sign says which way."""
    kinds, side = np.array(file.kinds, "U1"), _filled(len(file.rows), 0.0, file.sides)
    width = _filled(side.size, np.nan, file.ranges)
    opens_down, opens_up = (
        (kinds == "L") | ((kinds == "E") & (width < 0)),
        (kinds == "G") | ((kinds == "E") & (width > 0)),
    )
    is_limited = np.isfinite(width)
    width = np.where(is_limited, abs(width), 0.0)
    below, above = np.where(is_limited, side - width, -np.inf), np.where(is_limited, side + width, np.inf)
    return np.where(opens_down, below, side), np.where(opens_up, above, side)


def _bounds(file: Sections) -> dict[str, Array]:
    """By the format's custom, a negative upper bound takes away the default lower bound of 0."""
    n, freed = len(file.columns), {column: -np.inf for column, value in file.upper.items() if value < 0}
    return {"lb": _filled(n, 0.0, freed | file.lower), "ub": _filled(n, np.inf, file.upper)}


def _hessian(entries: Entries | None, n: int) -> Matrix | None:
    if entries is None or not (P := entries.matrix((n, n))).nnz:
        return None
    if not entries.is_triangle:
        is_lopsided = ~np.isclose(entries.values, P[np.array(entries.columns), np.array(entries.rows)], atol=0)
        if is_lopsided.any():
            reason = "QMATRIX takes both triangles, but this entry's mirror image differs. QUADOBJ takes one"
            raise LineError(entries.lines[is_lopsided.argmax()], reason)
    return P if entries.is_triangle else sp.csr_array(P / 2 + P.T / 2)
