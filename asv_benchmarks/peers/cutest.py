"""CUTEst problems as arguments of `scipy.optimize.minimize`, from the S2MPJ collection in the optiprofiler package."""

import csv
from importlib import resources
from typing import Any

import numpy as np
from optiprofiler.problem_libs.s2mpj import s2mpj_load
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint


def hock_schittkowski() -> list[str]:
    """Those with nonlinear constraints, apart from HS25NE, on which SLSQP crashes."""
    table = resources.files("optiprofiler.problem_libs.s2mpj").joinpath("probinfo_python.csv").read_text()
    names = (row["problem_name"] for row in csv.DictReader(table.splitlines()) if row["ptype"] == "n")
    return [name for name in names if name.startswith("HS") and name != "HS25NE"]


class Cutest:
    def __init__(self, name: str) -> None:
        self.problem = s2mpj_load(name)

    def violation(self, x: np.ndarray) -> float:
        return float(self.problem.maxcv(x))

    def arguments(self, derivatives: int) -> dict[str, Any]:
        """With derivatives up to this order."""
        p = self.problem
        constraints: list[Any] = [
            LinearConstraint(A, lower, b) for A, lower, b in ((p.aub, -np.inf, p.bub), (p.aeq, p.beq, p.beq)) if b.size
        ]
        for count, fun, jac, hessians, lower in (
            (p.m_nonlinear_ub, p.cub, p.jcub, p.hcub, -np.inf),
            (p.m_nonlinear_eq, p.ceq, p.jceq, p.hceq, 0),
        ):
            given = {"jac": jac, "hess": lambda x, v, hessians=hessians: np.tensordot(v, hessians(x), 1)}
            if count:
                constraints.append(NonlinearConstraint(fun, lower, 0, **dict(list(given.items())[:derivatives])))
        given = dict([("jac", p.grad), ("hess", p.hess)][:derivatives])
        return {"fun": p.fun, "x0": p.x0, "bounds": Bounds(p.xl, p.xu), "constraints": constraints, **given}
