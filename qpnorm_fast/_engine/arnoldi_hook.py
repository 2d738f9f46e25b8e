"""`solve(..., subproblem="arnoldi")`: the state machine calls back here for each subproblem."""

from typing import Any

from .._input.arguments import EMPTY
from .._krylov.arnoldi import ArnoldiMethod
from .._krylov.lanczos import LanczosMethod, product_budget
from .._krylov.method import NotConverged, Point
from ..kernels.entry.external_subproblem import accept, delegate, fall_back, posed
from ..kernels.runtime.callback import Callback
from ..kernels.trs.lanczos import ABSENT, FOUND
from ..kernels.trs.operator import LOCAL_NONGLOBAL, ON_SPHERE
from .machine import advance


class _Subproblems:
    def __init__(self, ws: Any) -> None:
        self.ws = ws
        self.method: ArnoldiMethod | None = None

    def solve(self, kind: int) -> int:
        try:
            point = self._find(kind)
        except NotConverged:
            self.method = None
            return FOUND if fall_back(self.ws, kind) else ABSENT
        if point is None:
            return ABSENT
        accept(self.ws, point.y, point.mu, EMPTY if point.mirror is None else point.mirror)
        return FOUND

    def _find(self, kind: int) -> Point | None:
        # The local-nonglobal minimizer is asked for straight after the global one, so Arnoldi resumes.
        if kind != LOCAL_NONGLOBAL or self.method is None:
            H, run, g, radius = posed(self.ws)
            self.method = ArnoldiMethod(LanczosMethod(H, run, g, radius, product_budget(g.size)))
        return self.method.find_local() if kind == LOCAL_NONGLOBAL else self.method.find_global(kind == ON_SPHERE)


def advance_with_arnoldi(ws: Any, max_iter: int, time_left: float) -> int:
    """`advance`, with every trust-region subproblem solved by the paper's Algorithm 1."""
    with Callback(_Subproblems(ws).solve) as callback:
        delegate(ws, callback.address)
        try:
            return advance(ws, max_iter, time_left, True)
        finally:
            delegate(ws, 0)
