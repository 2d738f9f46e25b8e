"""Repeated solves of a problem whose data changes."""

import threading
from time import perf_counter
from typing import Any

import numpy as np

from .._data.arguments import EMPTY, Data, as_matrix, as_vector, diagnose, read_point, read_problem, read_radii
from .._data.compiled import as_dense, kernel_matrix
from .._data.labels import Orders, align, carried_over, has_labels, layout_for, order_of
from .._data.norm import NORM_KEYWORDS, PLAIN, Norm, update_norm
from .._data.pattern import Pattern
from .._data.result import STATUSES, Result
from .._engine.backend import is_sparse
from .._engine.options import Options, read_options
from .._engine.session import Session
from .._support.memory import naming_size
from ..kernels.entry.control import (
    recover,
    replace_center,
    replace_sparse_hessian,
    replace_sparse_rows,
    start_from_point,
)
from ..kernels.model.answer import NO_POINT, STANDING
from ..kernels.runtime.errors import MalformedError
from .solve import bind_arguments

_SAME: Any = object()
_ARRAYS, _RADII = Data._fields[:-2], frozenset(Data._fields[-2:])
_OWN_ATTRIBUTES = ("_orders", "_lock", "_x0", "_session")


def _own(data: Data, names: Any) -> Data:
    """The data with its own copies of the named parts, and with full vectors of bounds."""
    n = data.q.size
    lb = data.lb if data.lb.size else np.full(n, -np.inf)
    ub = data.ub if data.ub.size else np.full(n, np.inf)
    parts = data._replace(lb=lb, ub=ub)._asdict().items()
    with naming_size(8 * (data.P.size + data.A.size + data.A_eq.size), "A copy of the matrices"):
        return Data(*(part.copy() if name in names and not isinstance(part, float) else part for name, part in parts))


class Solver:
    """A problem that is solved again and again, each time from the last working set and factors.

    It takes the arguments of `solve`, and copies the data. Limits apply to each `solve` call, and
    the call after one that met a limit carries on from there.
    """

    def __init__(self, P: Any, q: Any, A: Any = None, b: Any = None, x0: Any = None, **keywords: Any) -> None:
        self._orders: Orders = {}
        given = align(bind_arguments(P, q, A, b, x0, **keywords), orders=self._orders)
        data = _own(diagnose(read_problem(*(given[name] for name in Data._fields))), Data._fields)
        options, n = read_options(*(given[name] for name in Options._fields)), data.q.size
        norm = update_norm(PLAIN, given, n)
        self._lock = threading.RLock()  # the kernels release the GIL
        self._x0 = EMPTY if x0 is None else read_point("x0", given["x0"], n).copy()
        self._session = Session(data, norm, options, self._x0)
        self._session.prepare()
        if given["warm_start"] is not None and x0 is None:
            self._session.start_from(given["warm_start"])

    def __getstate__(self) -> dict[str, Any]:
        """The arguments that make it again. No factor is kept, and nothing of the workspace's layout."""
        with self._lock:
            session = self._session
            data = _own(session.data, Data._fields)  # which an update would overwrite
            arguments = data._asdict() | session.norm.keywords(session.n) | session.options._asdict()
            if session.answer[STANDING] != NO_POINT:
                arguments["warm_start"] = Result(
                    STATUSES[session.code], session.answer.copy(), session.n, session.m, 0.0
                )
            elif self._x0.size:
                arguments["x0"] = self._x0
            labels = {axis: (list(order.labels), order.carriers) for axis, order in self._orders.items()}
            attributes = {name: value for name, value in vars(self).items() if name not in _OWN_ATTRIBUTES}
            return {"arguments": arguments, "labels": labels, "attributes": attributes}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Solver.__init__(self, **state["arguments"])
        self._orders = {axis: order_of(*stored) for axis, stored in state["labels"].items()}
        vars(self).update(state["attributes"])

    def solve(self, x0: Any = None) -> Result:
        """Solve from `x0` if it is given, and else from where the last solve ended."""
        started = perf_counter()
        with self._lock:
            session = self._session
            if x0 is not None:
                if type(x0) is not np.ndarray:
                    x0 = align({"x0": x0}, orders=dict(self._orders))["x0"]
                x0 = read_point("x0", x0, session.data.q.size)
                start_from_point(session.ws, x0)
            try:
                result = session.run(started)
                return result._labelled(self._orders) if self._orders else result
            except BaseException:
                recover(session.ws)
                raise

    def update(
        self,
        *,
        P: Any = _SAME,
        q: Any = _SAME,
        A: Any = _SAME,
        b: Any = _SAME,
        A_eq: Any = _SAME,
        b_eq: Any = _SAME,
        lb: Any = _SAME,
        ub: Any = _SAME,
        **others: Any,
    ) -> None:
        """Replace any of P, q, A, b, A_eq, b_eq, lb, ub, r_min, r_max, center, norm_matrix, norm_map and norm_offset.

        Shapes must stay the same. If the update is rejected, nothing changes.
        """
        with self._lock:
            session = self._session
            if session.lent and not P is A_eq is _SAME:
                session.recall_matrices()
            hessian, rows, equalities = P, A, A_eq
            if session.sparse and not P is A is A_eq is _SAME:
                hessian, rows, equalities = self._values("P", P), self._values("A", A), self._values("A_eq", A_eq)
            try:
                old = session.data
                if not others:
                    return session.overwrite(
                        session.ws, _SAME, hessian, q, rows, b, equalities, b_eq, lb, ub, old.r_min, old.r_max
                    )
                if others.keys() <= _RADII:
                    radii = read_radii(others.get("r_min", old.r_min), others.get("r_max", old.r_max))
                    session.overwrite(session.ws, _SAME, hessian, q, rows, b, equalities, b_eq, lb, ub, *radii)
                    session.data = Data(*old[:-2], *radii)
                    return None
            except MalformedError:
                pass  # the general path converts the data, or names its fault
            parts = zip(_ARRAYS, (P, q, A, b, A_eq, b_eq, lb, ub), strict=True)
            changes, orders = self._align({name: part for name, part in parts if part is not _SAME} | others)
            self._update(changes)
            self._orders = orders

    def _values(self, name: str, M: Any) -> Any:
        """Those of a new matrix, in the pattern of the sparse back end's. If it does not fit that, None."""
        if M is _SAME:
            return M
        patterns = self._session.patterns
        if name not in patterns:
            old = getattr(self._session.data, name)
            patterns[name] = None if type(old) is np.ndarray else Pattern(old)
        return (pattern := patterns[name]) and pattern.values_of(M)

    def _align(self, changes: dict[str, Any]) -> tuple[dict[str, Any], Orders]:
        """Labels follow those of the data that stays."""
        if not (self._orders or has_labels(*changes.values())):
            return changes, {}
        data, norm = self._session.data, self._session.norm
        layout = layout_for(changes.get("norm_map", norm.map))
        parts = data._asdict() | norm.keywords(data.q.size)
        kept = {name: part for name, part in parts.items() if name not in changes}
        orders = carried_over(self._orders, changes, kept, layout)
        return align(changes, layout, orders), orders

    def _update(self, changes: dict[str, Any]) -> None:
        session = self._session
        data, norm = self._read_changes(changes)
        has_rows = "A" in changes or "A_eq" in changes
        turns_dense = has_rows and session.sparse and not is_sparse(data, norm, session.options.backend)
        if "norm_matrix" in changes or "norm_map" in changes or turns_dense:
            self._reopen(data, norm)
            return
        parts = {name: getattr(data, name) if name in changes else _SAME for name in _ARRAYS}
        matrices = {name: parts[name] for name in ("P", "A", "A_eq") if name in changes}
        parts |= {name: _SAME if session.sparse else as_dense(M) for name, M in matrices.items()}
        session.overwrite(session.ws, _SAME, *parts.values(), data.r_min, data.r_max)
        if session.sparse and has_rows:
            replace_sparse_rows(session.ws, kernel_matrix(data.A, True), kernel_matrix(data.A_eq, True))
        if session.sparse and "P" in changes:
            replace_sparse_hessian(session.ws, kernel_matrix(data.P, True))
        if "center" in changes or "norm_offset" in changes:
            replace_center(session.ws, *norm.offsets())
        given = {*matrices, *(("A", "A_eq") if has_rows else ())}  # the rest was copied into the session's own arrays
        kept = {name: getattr(data, name) for name in given} if session.sparse else {}
        session.patterns = {name: pattern for name, pattern in session.patterns.items() if name not in kept}
        session.data, session.norm = session.data._replace(r_min=data.r_min, r_max=data.r_max, **kept), norm

    def _read_changes(self, changes: dict[str, Any]) -> tuple[Data, Norm]:
        old, norm = self._session.data, self._session.norm
        for name in changes.keys() - Data._fields - set(NORM_KEYWORDS):
            raise TypeError(f"update() cannot change {name!r}, only {', '.join([*Data._fields, *NORM_KEYWORDS])}")
        for name in changes.keys() & {"P", "A", "A_eq"}:
            shape, needed = as_matrix(name, changes[name]).shape, getattr(old, name).shape
            if shape != needed and not (old.q.size == 1 and shape[::-1] == needed):
                raise ValueError(f"{name} has shape {shape}, but must keep its shape of {needed}")
        for name in changes.keys() & {"q", "b", "b_eq"}:
            if changes[name] is not None or getattr(old, name).size:
                as_vector(name, changes[name], getattr(old, name).size, "it must keep its size of")
        merged = old._asdict() | changes
        data = _own(diagnose(read_problem(*(merged[name] for name in Data._fields)), changes), changes)
        return data, update_norm(norm, changes, old.q.size)

    def _reopen(self, data: Data, norm: Norm) -> None:
        """A new workspace, which starts where the old one was."""
        old = self._session
        session = Session(data, norm, old.options, EMPTY if old.answer[STANDING] != NO_POINT else self._x0)
        session.prepare()
        session.start_from(old.result(old.code, perf_counter()))
        old.recall_matrices()  # the new session shares them
        self._session = session
