"""Several limits on 2-norms, and prices on a length or on its cube."""

from dataclasses import replace

from qpnorm_fast import Solver, solve

from .bench_norms import POINTS, checked
from .norm_models import cubic_step, group_lasso, risk_limits, steered_mass, two_balls

MODELS = {
    "two_balls": two_balls,
    "nonconvex": lambda size: two_balls(size, convex=False),
    "risk_limits": lambda size: risk_limits(10 * size),
    "steered_mass": steered_mass,
    "group_lasso": lambda size: group_lasso(100, size),
    "easy_cubic": lambda size: cubic_step(size, False),
    "hard_cubic": lambda size: cubic_step(size, True),
}


class Cold:
    params, param_names = [list(MODELS), [10, 50, 200]], ["kind", "size"]

    def setup(self, kind: str, size: int) -> None:
        self.problem = MODELS[kind](size)
        checked(self.problem, solve(**self.problem))

    def time_solve(self, kind: str, size: int) -> None:
        solve(**self.problem)


class Warm:
    """A whole sequence, in which the last ball grows."""

    params, param_names = ["two_balls", "risk_limits"], ["kind"]

    def setup(self, kind: str) -> None:
        self.problem = MODELS[kind](50)
        first, last = self.problem["norms"]
        self.sequence = [[first, replace(last, r_max=last.r_max * (1 + k / 100))] for k in range(POINTS)]
        checked(self.problem | {"norms": self.sequence[-1]}, self.time_sequence(kind).solve())

    def time_sequence(self, kind: str) -> Solver:
        solver = Solver(**self.problem)
        for norms in self.sequence:
            solver.update(norms=norms)
            solver.solve()
        return solver
