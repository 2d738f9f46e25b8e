"""Nonconvex problems with two balls, beside Ipopt at its defaults. Its set-up is not timed."""

import statistics
import timeit
from collections.abc import Callable

import casadi
import numpy as np

from qpnorm_fast import solve

from ..bench_norms import checked
from ..norm_models import two_balls
from ..problems import Problem

SEEDS, SAME = 10, 1e-6  # objectives nearer than SAME, relatively, are of one local minimizer


def ipopt(problem: Problem) -> Callable[[], float]:
    """The call returns the objective. The derivatives are written out."""
    (region, limit), symbol, n = problem["norms"], casadi.MX.sym, problem["q"].size
    P, J = casadi.DM(problem["P"]), casadi.DM(limit.map)
    x, none, sigma, mu = symbol("x", n), symbol("parameters", 0), symbol("sigma"), symbol("mu", 2)
    objective, residual = casadi.dot(x, P @ x / 2 + problem["q"]), J @ x - limit.offset
    rows = casadi.vertcat(casadi.sumsqr(x), casadi.sumsqr(residual)) / 2
    hessian = sigma * casadi.triu(P) + mu[0] * casadi.DM.eye(n) + mu[1] * casadi.triu(J.T @ J)
    options = {
        "grad_f": casadi.Function("gradient", [x, none], [objective, P @ x + problem["q"]]),
        "jac_g": casadi.Function("jacobian", [x, none], [rows, casadi.vertcat(x.T, residual.T @ J)]),
        "hess_lag": casadi.Function("hessian", [x, none, sigma, mu], [hessian]),
        "print_time": False,
        "ipopt.print_level": 0,
        "ipopt.sb": "yes",
    }
    solver = casadi.nlpsol("solver", "ipopt", {"x": x, "f": objective, "g": rows}, options)
    squares = np.square([region.r_max, limit.r_max]) / 2
    return lambda: float(solver(lbx=problem["lb"], ubx=problem["ub"], ubg=squares)["f"])


def measure(problem: Problem) -> tuple[float, float, float]:
    """Our milliseconds and Ipopt's, and the relative excess of our objective."""
    theirs = ipopt(problem)
    excess = (checked(problem, solve(**problem)).fun - theirs()) / abs(theirs())
    own, other = (1e3 * min(timeit.repeat(call, number=1, repeat=5)) for call in (lambda: solve(**problem), theirs))
    return own, other, excess


if __name__ == "__main__":
    print(f"{'n':>4}{'our ms':>9}{'Ipopt':>9}{'ratio':>8}{'ours lower':>12}{'higher':>8}")
    for n in (5, 10, 20, 50):
        *times, excess = np.transpose([measure(two_balls(n, False, seed)) for seed in range(SEEDS)])
        own, other = map(statistics.geometric_mean, times)
        print(f"{n:4}{own:9.2f}{other:9.2f}{other / own:8.1f}{sum(excess < -SAME):12}{sum(excess > SAME):8}")
