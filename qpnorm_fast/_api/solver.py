"""Repeated solves of a problem whose data changes."""

import threading
from math import inf
from time import perf_counter
from typing import Any

import numpy as np

from .._data.result import Result
from .._engine.options import Options, read_max_iter, read_options
from .._engine.session import SAME, Session
from .._engine.updating import has_room, overwrite_session, room_for
from .._input.arguments import (
    EMPTY,
    PRICES,
    ROW_VECTORS,
    Data,
    as_nonnegative,
    diagnose,
    read_point,
    read_problem,
    read_radii,
)
from .._input.changes import new_row_counts, own, read_changes, uniform_parts
from .._input.labels import (
    Orders,
    align,
    carried_over,
    has_labels,
    have_labels,
    layout_for,
    order_of,
    parts_of_norms,
    without_carriers,
)
from .._input.norm import PLAIN, update_norm
from .._input.parts import ARGUMENTS, outline
from .._input.pattern import Pattern
from .._input.terms import read_terms
from .._norms.problem import NormProblem
from ..kernels.runtime.errors import MalformedError
from .norm_session import NormSession
from .solve import bind_arguments

_RADII = frozenset(("r_min", "r_max"))
_ARRAYS = [name for name in Data._fields if name not in _RADII]
_OWN_ATTRIBUTES = ("_orders", "_lock", "_x0", "_session", "_uniform", "_filled", "_given")


class Solver:
    """A problem that is solved again and again, each time from the last working set and factors.

    It takes the arguments of `solve`, and copies the data. Limits apply to each `solve` call, and
    the call after one that met a limit carries on from there.
    """

    def __init__(self, P: Any, q: Any, A: Any = None, b: Any = None, x0: Any = None, **keywords: Any) -> None:
        self._orders: Orders = {}
        unaligned = bind_arguments(P, q, A, b, x0, **keywords)
        given, self._given = align(unaligned, orders=self._orders), [outline(unaligned[name]) for name in ARGUMENTS]
        data = own(diagnose(read_problem(*(given[name] for name in Data._fields))), Data._fields)
        options, n = read_options(*(given[name] for name in Options._fields)), data.q.size
        norm = update_norm(PLAIN, given, n)
        self._lock = threading.RLock()  # the kernels release the GIL
        self._x0 = EMPTY if x0 is None else read_point("x0", given["x0"], n).copy()
        self._session: Any  # a `Session`, or with `norms` a `NormSession`
        if terms := read_terms(given["norms"], n):
            self._session = NormSession(NormProblem(data, norm, terms, is_checked=True), options, self._x0, True)
        else:
            self._session = Session(data, norm, options, self._x0, room_for(data))
            self._session.prepare()
        self._note_uniform(uniform_parts(given))
        if given["warm_start"] is not None and x0 is None:
            self._session.start_from(given["warm_start"], self._orders)

    def _note_uniform(self, uniform: dict[str, Any]) -> None:
        """`_filled` has a full-length vector for each uniform part that the kernels hold."""
        self._uniform, self._filled = uniform, {}
        if self._session.terms:
            return
        stored, defaults = self._session.stored, {"b": np.inf} | dict.fromkeys(PRICES, 0.0)
        held = {name: value for name, value in uniform.items() if name == "b" or getattr(stored, name) is not EMPTY}
        self._filled = {name: np.full(stored.b.size, defaults[name] if v is None else v) for name, v in held.items()}

    def __getstate__(self) -> dict[str, Any]:
        """The arguments that make it again. No factor is kept, and nothing of the workspace's layout."""
        with self._lock:
            session = self._session
            data = own(session.data, Data._fields)  # which an update would overwrite
            arguments = data._asdict() | self._uniform | session.norm.keywords(session.n) | session.options._asdict()
            if session.terms:
                arguments["norms"] = [term.given for term in session.terms]
            if session.has_point:
                arguments["warm_start"] = session.last_point()
            elif self._x0.size:
                arguments["x0"] = self._x0
            labels = {axis: (list(order.labels), order.carriers) for axis, order in self._orders.items()}
            attributes = {name: value for name, value in vars(self).items() if name not in _OWN_ATTRIBUTES}
            return {"arguments": arguments, "labels": labels, "attributes": attributes}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Solver.__init__(self, **state["arguments"])
        self._orders = {axis: order_of(*stored) for axis, stored in state["labels"].items()}
        vars(self).update(state["attributes"])

    def solve(self, x0: Any = None, *, time_limit: float | None = None, max_iter: int | None = None) -> Result:
        """Solve from `x0` if it is given, and else from where the last solve ended. Limits are for this call alone."""
        if not time_limit is max_iter is None:
            return self._solve_within(x0, time_limit, max_iter)
        started = perf_counter()
        with self._lock:
            session = self._session
            if x0 is not None:
                if type(x0) is not np.ndarray:
                    x0 = align({"x0": x0}, orders=dict(self._orders))["x0"]
                session.start_at(read_point("x0", x0, session.n))
            try:
                if session.is_plain and session.time_limit == inf:  # `run` with less to do, which a small solve notices
                    result = session.result(session.advance(session.ws, session.max_iter, inf, True), started)
                else:
                    result = session.run(started)
                result._given = self._given
                return result._labelled(self._orders) if self._orders else result
            except BaseException:
                session.recover()
                raise

    def _solve_within(self, x0: Any, time_limit: Any, max_iter: Any) -> Result:
        with self._lock:
            session = self._session
            usual = session.time_limit, session.max_iter
            seconds = usual[0] if time_limit is None else as_nonnegative("time_limit", time_limit)
            steps = usual[1] if max_iter is None else read_max_iter(max_iter)
            try:
                session.time_limit, session.max_iter = seconds, steps
                return Solver.solve(self, x0)
            finally:
                session.time_limit, session.max_iter = usual

    def update(
        self,
        *,
        P: Any = SAME,
        q: Any = SAME,
        A: Any = SAME,
        b: Any = SAME,
        A_eq: Any = SAME,
        b_eq: Any = SAME,
        lb: Any = SAME,
        ub: Any = SAME,
        b_lower: Any = SAME,
        soft: Any = SAME,
        soft_quadratic: Any = SAME,
        **others: Any,
    ) -> None:
        """Replace any of these, and of r_min, r_max, center, norm_matrix, norm_map, norm_offset and norms.

        A and A_eq may change their number of rows, if every vector that goes with them is given too. Other shapes must
        stay the same, and so must each norm's `ord` and `power`. If the update is rejected, nothing changes.
        """
        with self._lock:
            session = self._session
            if session.terms:
                return self._update((P, q, A, b, A_eq, b_eq, lb, ub, b_lower, soft, soft_quadratic), others)
            m, m_eq, is_resized = session.m, session.m_eq, False
            hessian, rows, equalities = P, A, A_eq
            if not P is A is A_eq is SAME:
                if session.sparse:
                    hessian, rows, equalities = self._values("P", P), self._values("A", A), self._values("A_eq", A_eq)
                elif not self._orders:
                    try:
                        if A is not SAME and len(A) != m:
                            m, is_resized = len(A), True
                        if A_eq is not SAME and len(A_eq) != m_eq:
                            m_eq, is_resized = len(A_eq), True
                    except TypeError:
                        pass  # it is no array, which the kernels will find too
            high, low = b, b_lower
            linear, quadratic = soft, soft_quadratic
            if self._filled:
                high, low, linear, quadratic = self._complete(m, b, b_lower, soft, soft_quadratic)
            try:
                if not others or others.keys() <= _RADII:
                    r_min, r_max = session.radii
                    if others:
                        r_min, r_max = read_radii(others.get("r_min", r_min), others.get("r_max", r_max))
                    session.overwrite(
                        session.ws, SAME, m, m_eq, hessian, q, rows, high, equalities, b_eq, lb, ub, r_min, r_max,
                        low, linear, quadratic,
                    )  # fmt: skip
                    if is_resized:
                        session.note_rows(m, m_eq)
                    if others:
                        session.replace(r_min=r_min, r_max=r_max)
                        self._note_given(others)
                    if not P is A is A_eq is lb is ub is b_lower is soft is soft_quadratic is SAME or (
                        b is not SAME and session.stored.b_lower is not EMPTY
                    ):
                        session.save_again(hessian, rows, high, equalities, lb, ub, low, linear, quadratic)
                        self._note_arrays(P, A, b, A_eq, b_eq, lb, ub, b_lower, soft, soft_quadratic)
                    return
            except MalformedError:
                pass  # the general path converts the data, or names its fault
            self._update((P, q, A, b, A_eq, b_eq, lb, ub, b_lower, soft, soft_quadratic), others)

    def _note_given(self, changes: dict[str, Any]) -> None:
        """Gradients take the shapes of the arguments. Earlier results keep the old list."""
        given = self._given = self._given.copy()
        for name, part in changes.items():
            given[ARGUMENTS.index(name)] = part if type(part) is float else outline(part)

    def _note_arrays(
        self, P: Any, A: Any, b: Any, A_eq: Any, b_eq: Any, lb: Any, ub: Any, b_lower: Any, soft: Any, quadratic: Any
    ) -> None:
        """The same for the parts that the kernels have taken as they are, with no loop."""
        given = self._given = self._given.copy()  # in the order of ARGUMENTS
        if not P is A is b is SAME:
            given[0], given[2] = given[0] if P is SAME else P, given[2] if A is SAME else A
            given[3] = given[3] if b is SAME else b
        if not lb is ub is SAME:
            given[6], given[7] = given[6] if lb is SAME else lb, given[7] if ub is SAME else ub
        if not A_eq is b_eq is SAME:
            given[4], given[5] = given[4] if A_eq is SAME else A_eq, given[5] if b_eq is SAME else b_eq
        if not b_lower is soft is quadratic is SAME:
            given[10], given[11] = given[10] if b_lower is SAME else b_lower, given[11] if soft is SAME else soft
            given[12] = given[12] if quadratic is SAME else quadratic

    def _complete(self, m: int, *vectors: Any) -> list[Any]:
        """For the kernels: the uniform parts if the rows change, and None for any that the general path must note."""
        completed = list(vectors)
        for name, filled in self._filled.items():
            k = ROW_VECTORS.index(name)
            completed[k] = None if vectors[k] is not SAME else SAME if m == self._session.m else filled[:m]
        return completed

    def _values(self, name: str, M: Any) -> Any:
        """Those of a new matrix, in the pattern of the sparse back end's. If it does not fit that, None."""
        if M is SAME:
            return M
        patterns = self._session.patterns
        if name not in patterns:
            old = getattr(self._session.data, name)
            patterns[name] = None if type(old) is np.ndarray else Pattern(old)
        return (pattern := patterns[name]) and pattern.values_of(M)

    def _align(self, changes: dict[str, Any], resized: dict[str, int]) -> tuple[dict[str, Any], Orders]:
        """Labels follow those of the data that stays."""
        if not (self._orders or has_labels(*changes.values()) or have_labels(changes.get("norms"))):
            return changes, {}
        data, norm = self._session.data, self._session.norm
        layout = layout_for(changes.get("norm_map", norm.map))
        parts = data._asdict() | norm.keywords(data.q.size)
        kept = {name: part for name, part in parts.items() if name not in changes}
        of_norms, their_layout = parts_of_norms([] if "norms" in changes else [t.given for t in self._session.terms])
        orders = carried_over(
            self._orders, changes, kept | of_norms, {**layout, **their_layout}, [layout[name][0] for name in resized]
        )
        return align(changes, layout, orders), orders

    def _update(self, arrays: tuple[Any, ...], others: dict[str, Any]) -> None:
        given = {name: part for name, part in zip(_ARRAYS, arrays, strict=True) if part is not SAME} | others
        old, earlier = self._session, None
        resized = new_row_counts(old.data, given)
        changes, orders = self._align(given, resized)
        data, uniform = read_changes(old.data, self._uniform, changes, resized)
        norm = update_norm(old.norm, changes, old.n)
        terms = read_terms(changes["norms"], old.n, old.terms) if "norms" in changes else old.terms
        fits = not resized if terms else has_room(old, data, norm, changes.keys())
        keeps_order = all(new.labels.equals(self._orders.get(axis, new).labels) for axis, new in orders.items())
        if old.has_point and not (fits and keeps_order):
            earlier = old.last_point()._labelled(self._orders)
        if terms:
            old.replace(NormProblem(data, norm, terms, is_checked=True))
        elif fits:
            overwrite_session(old, data, norm, changes.keys())
        else:
            x0 = EMPTY if old.has_point else self._x0
            session = Session(data, norm, old.options, x0, room_for(data, old.stored))
            session.prepare()
            self._session = session
        self._orders = {axis: without_carriers(order, uniform) for axis, order in orders.items()}
        self._note_uniform(uniform)
        self._note_given(given)
        if earlier is not None:
            self._session.start_from(earlier, orders, may_resize=True)
