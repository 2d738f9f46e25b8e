"""Solving a batch, a chunk of members at a time. What the compiled loop cannot take, or refuses, goes to `solve`."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._api.solve import solve
from .._data.result import WITH_CERTIFICATE
from .._engine.backend import dense_data, is_sparse
from .._engine.session import load_backend
from .._input.parts import Parts
from .._support.progress import ProgressBar
from .._support.threads import in_chunks
from ..kernels.problem.status import StatusCode
from .answers import NO_STATUS, Answers
from .lifting import Lifting
from .reading import Stack, Template, read_template, stand_in, with_numbers
from .starts import Starts
from .watch import Watch

_INFEASIBLE = StatusCode.INFEASIBLE.value
_NEED_NO_PROOF = [code.value for code in (StatusCode.OPTIMAL, StatusCode.ITERATION_LIMIT, StatusCode.TIME_LIMIT)]


def blank_answers(stack: Stack) -> Answers:
    parts, (data, distance) = stack.parts, stack.template
    norm_rows = [term.g.size if term.given.matrix is None else parts.n for term in stack.terms]
    proof_size = parts.n if distance.map is None or distance.map.C is not None else distance.map.rows
    return Answers(stack.count, parts.n, parts.m, parts.m_eq, data.is_priced, norm_rows, proof_size)


def _has_members_axis(name: str, part: Any) -> bool:
    return part.ndim == (3 if name in ("P", "A", "A_eq", "norm_map", "norm_matrix") else 2)


class Run:
    def __init__(self, stack: Stack, starts: Starts, watch: Watch | None) -> None:
        self.stack, self.starts, self.watch, self.answers = stack, starts, watch, blank_answers(stack)
        self.lifting = Lifting(stack) if stack.terms else None

    def _suits_loop(self, parts: Parts) -> bool:
        stack, options, (data, distance) = self.stack, self.stack.options, self.stack.template
        has_own_options = stack.stacks.keys() & {"tol", "max_iter", "time_limit"}
        if options.callback or options.verbose or options.subproblem != "auto" or has_own_options:
            return False
        first = {name: parts.values[name][0] for name in ("P", "A", "A_eq") if name in parts.stacked}
        is_liftable = self.lifting is None or self.lifting.is_possible
        return is_liftable and not is_sparse(data._replace(**first), distance, options.backend)

    def _loop_template(self) -> tuple[Template, set[str]]:
        """Of the problem that the loop sees, and the names of its stacked parts."""
        template, stacked = self.stack.template, set(self.stack.parts.stacked)
        if self.lifting:
            values = self.lifting.lift(self.stack.parts.of(slice(1)))
            stacked = {name for name, part in values.items() if _has_members_axis(name, part)}
            values |= {name: stand_in(name, values[name]) for name in stacked}
            template = read_template(with_numbers(values), stacked)
        return Template(dense_data(*template), template.distance), stacked

    def solve_alone(self, k: int) -> None:
        arguments = self.stack.member(k, warm_start=self.starts.result(k))
        try:
            self.answers.put(k, solve(**arguments))
        except (TypeError, ValueError) as error:
            if isinstance(error, MemoryError) or (arguments["callback"] and self._is_valid(k)):
                raise
            self.answers.put_error(k, error)

    def _is_valid(self, k: int) -> bool:
        """After an error, which may have been the callback's own."""
        try:
            solve(**self.stack.member(k, callback=None, verbose=False, time_limit=0.0))
        except (TypeError, ValueError):
            return False
        return True

    def _solve_in_loop(self, worker: Any, values: dict[str, Any], some: slice, stamps: Any) -> None:
        answers, lifting, (x0, earlier) = self.answers, self.lifting, self.starts.arrays(some)
        codes = answers.codes[some]
        if lifting is None:
            certificates = worker.solve(values, x0, earlier, answers.table[some], codes, stamps)
        else:
            lifted = np.zeros((len(codes), worker.size))
            earlier = None if earlier is None else lifting.lift_answers(earlier)
            certificates = worker.solve(lifting.lift(values), x0, earlier, lifted, codes, None)
            lifting.lower(values, lifted, answers, some)
        if not codes.any():
            return
        if lifting:
            codes[~np.isin(codes, _NEED_NO_PROOF)] = NO_STATUS
        elif "norm_matrix" in values:  # whose proof is in terms of a root that only `solve` has
            codes[codes == _INFEASIBLE] = NO_STATUS
        for k in np.flatnonzero(certificates.any(axis=1) & np.isin(codes, list(WITH_CERTIFICATE))).tolist():
            size = answers.proof_size if codes[k] == _INFEASIBLE else answers.n
            answers.certificates[some.start + k] = certificates[k, :size].copy()

    def solve(self, workers: int | None, bar: ProgressBar) -> None:
        stack, parts, options = self.stack, self.stack.parts, self.stack.options
        with np.errstate(all="ignore"):
            plan = self._loop_template() if stack.count and self._suits_loop(parts) else None
        if plan:
            from .worker import Worker  # only those who need the compiled loop load it

            load_backend(False, plan[0].data.is_priced)

        def begin() -> Callable[[slice], None]:
            worker = plan and Worker(*plan, options, stack.takes_any_square)

            def solve_some(some: slice) -> None:
                values = parts.of(some)
                stamps = self.watch and self.watch.stamp(values, some, bool(worker and not self.lifting))
                if worker:
                    with np.errstate(all="ignore"):  # a bad member is found by its values
                        self._solve_in_loop(worker, values, some, stamps)
                for k in (self.answers.codes[some] == NO_STATUS).nonzero()[0].tolist():
                    self.solve_alone(some.start + k)
                bar.advance(some.stop - some.start)

            return solve_some

        rows = plan[0].data.b.size + parts.m_eq if plan else None
        is_watched = options.callback is not None or options.verbose
        in_chunks(
            begin, stack.count, None if rows is None else parts.n * (parts.n + rows), 1 if is_watched else workers
        )
