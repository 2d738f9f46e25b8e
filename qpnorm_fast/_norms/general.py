"""The general solver, on the lifted problem. Through updates it keeps its workspace while the shape stays."""

from typing import Any

from .._data.result import Iterate, Result
from .._engine.one_call import solve_in_one_call
from .._engine.options import Options
from .._engine.session import Session, load_backend
from .._engine.updating import has_room, overwrite_session
from .._input.arguments import EMPTY, LARGEST_ALWAYS_DENSE, Array, Data
from .._input.changes import own
from .._input.norm import PLAIN, Distance
from .layout import Layout
from .lifting import Lifting, lift_point, lift_result
from .lowering import lower_iterate, lower_result
from .problem import NormProblem
from .request import Request
from .squares import Products


def solve_plain(data: Data, distance: Distance, options: Options, x0: Array, request: Request) -> Result:
    """A problem without `norms`, once."""
    options = options._replace(time_limit=request.time_limit, max_iter=request.max_iter)
    is_usual = options.callback is None and not options.verbose and options.subproblem == "auto"
    if distance is PLAIN and is_usual and options.backend != "sparse" and data.q.size <= LARGEST_ALWAYS_DENSE:
        request.started += load_backend(False, data.is_priced)
        given = {name: None if part is EMPTY else part for name, part in data._asdict().items()}
        if result := solve_in_one_call(**given, x0=x0 if x0.size else None, options=options):
            return result
    session = Session(data, distance, options, x0)
    request.started += session.loading
    return session.run(request.started)


class GeneralSolver:
    def __init__(self, options: Options, is_repeated: bool) -> None:
        self.callback, self.is_repeated = options.callback, is_repeated
        self.options = options if options.callback is None else options._replace(callback=self._call_back)
        self.products = Products()
        self.lifting: Any = None
        self.session: Session | None = None
        self.has_last_point = False  # whether the session's workspace is where the next solve should start

    def _call_back(self, iterate: Iterate) -> Any:
        return self.callback and self.callback(lower_iterate(self.lifting.layout, iterate))

    def folds_all(self, problem: NormProblem) -> bool:
        """Whether every square is so well conditioned that it joins P. Otherwise QR is faster than soft rows."""
        maps = [term.L for term in problem.terms if term.is_square and term.L is not None]
        return all(self.products.of(L) is not None for L in maps)

    def lift(self, problem: NormProblem) -> Lifting:
        """A log shows the lifted objective, from which a folded square would leave out a constant."""
        old = self.lifting
        if old is None or old.layout.problem is not problem:
            self.lifting = Lifting(
                Layout(problem, None if self.options.verbose else self.products, old and old.layout), old
            )
            session, self.session = self.session, None  # in case of Ctrl-C
            self.session = session if session and self._overwrite(session, self.lifting) else None
        return self.lifting

    @staticmethod
    def _overwrite(session: Session, lifting: Lifting) -> bool:
        names = lifting.changed | {"q", "lb", "ub"} | ({"center"} if lifting.layout.problem.has_ball else set())
        if not (lifting.keeps_shape and has_room(session, lifting.data, lifting.distance, names)):
            return False
        overwrite_session(session, lifting.data, lifting.distance, names)
        return True

    def _open(self, lifting: Lifting, request: Request) -> Session:
        data = own(lifting.data, Data._fields) if self.is_repeated else lifting.data
        session, self.has_last_point = Session(data, lifting.distance, self.options, EMPTY), False
        request.started += session.loading
        if self.is_repeated:
            request.leave_out(session.prepare)
        return session

    def run(self, problem: NormProblem, x0: Array, earlier: Result | None, request: Request) -> Result:
        lifting = self.lift(problem)
        layout, start = lifting.layout, lift_point(lifting.layout, x0) if x0.size else EMPTY
        if earlier is None and not self.is_repeated:
            return lower_result(layout, solve_plain(lifting.data, lifting.distance, self.options, start, request))
        session = self.session = self.session or self._open(lifting, request)
        if not self.has_last_point and start.size:
            session.start_at(start)
        elif not self.has_last_point and earlier is not None:
            session.start_from(lift_result(layout, earlier))
        usual, self.has_last_point = session.max_iter, True
        session.time_limit = request.time_limit
        session.max_iter = usual if request.max_iter is None else request.max_iter
        try:
            return lower_result(layout, session.run(request.started))
        finally:
            session.max_iter = usual
