"""Repeated solves of a problem whose data changes."""

import inspect
import math
import threading
from time import perf_counter
from typing import Any, NoReturn

import numpy as np

from .._data.arguments import EMPTY, Data, as_matrix, as_vector, diagnose, read_point, read_problem, read_radii
from .._data.compiled import kernel_matrix
from .._data.norm import NORM_KEYWORDS, PLAIN, Norm, update_norm
from .._data.result import Result
from .._engine.backend import is_sparse
from .._engine.options import Options, read_options
from .._engine.session import Session
from ..kernels.entry.control import (
    recover,
    replace_center,
    replace_hessian,
    replace_sparse_rows,
    replace_vectors,
    start_from_point,
)
from ..kernels.model.answer import HAS_X
from ..kernels.runtime.errors import MalformedError
from .solve import solve

_QUICK = frozenset(("q", "b", "b_eq", "r_min", "r_max"))
_SIZE = "it must keep its size of"


def _own(data: Data, names: Any) -> Data:
    """The data with its own copies of the named parts, and with full vectors of bounds."""
    n = data.q.size
    lb = data.lb if data.lb.size else np.full(n, -np.inf)
    ub = data.ub if data.ub.size else np.full(n, np.inf)
    parts = data._replace(lb=lb, ub=ub)._asdict().items()
    return Data(*(part.copy() if name in names and not isinstance(part, float) else part for name, part in parts))


class Solver:
    """A problem that is solved again and again, each time from the last working set and factors.

    It takes the arguments of `solve`, and copies the data. Limits apply to each `solve` call, and
    the call after one that met a limit carries on from there.
    """

    def __init__(self, P: Any, q: Any, A: Any = None, b: Any = None, x0: Any = None, **keywords: Any) -> None:
        arguments = inspect.signature(solve).bind(P, q, A, b, x0, **keywords)
        arguments.apply_defaults()
        given = arguments.arguments
        data = _own(diagnose(read_problem(*(given[name] for name in Data._fields))), Data._fields)
        options, n = read_options(*(given[name] for name in Options._fields)), data.q.size
        norm = update_norm(PLAIN, given, n)
        self._lock = threading.RLock()  # the kernels release the GIL
        self._x0 = EMPTY if x0 is None else read_point("x0", x0, n).copy()
        self._session = Session(data, norm, options, self._x0)
        if given["warm_start"] is not None and x0 is None:
            self._session.start_from(given["warm_start"])

    def __reduce__(self) -> NoReturn:
        raise TypeError("a Solver cannot be copied or pickled; make another, with warm_start set to its last Result")

    def solve(self, x0: Any = None) -> Result:
        """Solve from `x0` if it is given, and else from where the last solve ended."""
        started = perf_counter()
        with self._lock:
            session = self._session
            if x0 is not None:
                x0 = read_point("x0", x0, session.data.q.size)
                start_from_point(session.ws, x0)
            try:
                return session.run(started)
            except BaseException:
                recover(session.ws)
                raise

    def update(self, **changes: Any) -> None:
        """Replace any of P, q, A, b, A_eq, b_eq, lb, ub, r_min, r_max, center, norm_matrix, norm_map and norm_offset.

        Shapes must stay the same. If the update is rejected, nothing changes.
        """
        with self._lock:
            if changes.keys() <= _QUICK:
                try:
                    return self._update_quickly(**changes)
                except MalformedError:
                    pass  # the general path names the cause
            self._update(changes)

    def _update_quickly(self, q: Any = EMPTY, b: Any = EMPTY, b_eq: Any = EMPTY, **radii: Any) -> None:
        """The workspace reads the session's own vectors, so one compiled call does everything."""
        session = self._session
        data = session.data
        r_min = r_max = math.nan
        if radii:
            r_min, r_max = read_radii(radii.get("r_min", data.r_min), radii.get("r_max", data.r_max))
        replace_vectors(
            session.ws,
            q if q is EMPTY else as_vector("q", q, len(data.q), _SIZE),
            b if b is EMPTY else as_vector("b", b, len(data.b), _SIZE),
            b_eq if b_eq is EMPTY else as_vector("b_eq", b_eq, len(data.b_eq), _SIZE),
            EMPTY,
            EMPTY,
            r_min,
            r_max,
        )
        if radii:
            session.data = Data(*data[:-2], r_min, r_max)

    def _update(self, changes: dict[str, Any]) -> None:
        session = self._session
        data, norm = self._read_changes(changes)
        has_rows = "A" in changes or "A_eq" in changes
        stays_sparse = has_rows and session.sparse and is_sparse(data, norm, session.options.backend)
        if "norm_matrix" in changes or "norm_map" in changes or (has_rows and not stays_sparse):
            self._reopen(data, norm)
            return
        if has_rows:
            replace_sparse_rows(session.ws, kernel_matrix(data.A, True), kernel_matrix(data.A_eq, True))
        if "P" in changes:
            replace_hessian(session.ws, kernel_matrix(data.P, session.sparse))
        if "center" in changes or "norm_offset" in changes:
            replace_center(session.ws, *norm.offsets())
        replace_vectors(session.ws, data.q, data.b, data.b_eq, data.lb, data.ub, data.r_min, data.r_max)
        replaced = {name: getattr(data, name) for name in ("P", "A", "A_eq", "r_min", "r_max")}
        session.data, session.norm = session.data._replace(**replaced), norm

    def _read_changes(self, changes: dict[str, Any]) -> tuple[Data, Norm]:
        old, norm = self._session.data, self._session.norm
        for name in changes.keys() - Data._fields - set(NORM_KEYWORDS):
            raise TypeError(f"update() cannot change {name!r}, only {', '.join([*Data._fields, *NORM_KEYWORDS])}")
        for name in changes.keys() & {"P", "A", "A_eq"}:
            shape, needed = as_matrix(name, changes[name]).shape, getattr(old, name).shape
            if shape != needed and not (old.q.size == 1 and shape[::-1] == needed):
                raise ValueError(f"{name} has shape {shape}, but must keep its shape of {needed}")
        merged = old._asdict() | changes
        data = _own(diagnose(read_problem(*(merged[name] for name in Data._fields)), changes), changes)
        return data, update_norm(norm, changes, old.q.size)

    def _reopen(self, data: Data, norm: Norm) -> None:
        """A new workspace, which starts where the old one was."""
        old = self._session
        session = Session(data, norm, old.options, EMPTY if old.answer[HAS_X] else self._x0)
        session.start_from(old.result(old.code, perf_counter()))
        self._session = session
