"""The solvers in the comparison. Each is set up on a sequence of problems, and returns the call to be timed.

A peer's time leaves out the building of its input. Ours is that of whole calls.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import casadi
import clarabel as clarabel_library
import daqp as daqp_library
import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds, minimize

import qpnorm_fast

from ..problems import Problem

DAQP_INFINITY = 1e30
SLSQP_NO_DESCENT = 8  # how it often ends at a minimizer, short of so tight a tolerance


class Claim(NamedTuple):
    """What a peer says of its answer."""

    x: np.ndarray
    success: bool


Call: TypeAlias = Callable[[], list[Any]]


def ours(problems: list[Problem]) -> Call:
    """A sequence, in which q and b change, is warm-started."""

    def in_sequence() -> list[qpnorm_fast.Result]:
        solver, results = qpnorm_fast.Solver(**problems[0]), []
        for problem in problems:
            solver.update(q=problem["q"], b=problem["b"])
            results.append(solver.solve())
        return results

    return in_sequence if len(problems) > 1 else lambda: [qpnorm_fast.solve(**problems[0])]


def daqp(problems: list[Problem]) -> Call:
    """Likewise warm-started. It takes only convex problems, without a norm constraint."""
    P, q, A, b, lb = (problems[0][name] for name in ("P", "q", "A", "b", "lb"))
    lower = np.r_[lb, np.full(b.size, -DAQP_INFINITY)]
    steps = [(problem["q"], np.r_[problem["ub"], problem["b"]]) for problem in problems]

    def in_sequence() -> list[Claim]:
        model, outcomes = daqp_library.Model(), []
        model.setup(P, q, A, steps[0][1], lower)
        for linear, upper in steps:
            model.update(f=linear, bupper=upper)
            outcomes.append(model.solve())
        return [Claim(x, flag > 0) for x, _, flag, _ in outcomes]

    return in_sequence


def _each_cold(prepare: Callable[[Problem], Callable[[], Claim]]) -> Callable[[list[Problem]], Call]:
    def prepare_all(problems: list[Problem]) -> Call:
        calls = [prepare(problem) for problem in problems]
        return lambda: [call() for call in calls]

    return prepare_all


def _radii(problem: Problem) -> tuple[float, float]:
    return problem.get("r_min", 0.0), problem.get("r_max", np.inf)


def _start(problem: Problem) -> np.ndarray:
    """If there is none, a point on the inner sphere: from the origin, no method could find which way is out."""
    n = problem["q"].size
    return problem.get("x0", np.full(n, _radii(problem)[0] * n**-0.5))


@_each_cold
def slsqp(problem: Problem) -> Callable[[], Claim]:
    """With exact gradients, and a tolerance near ours."""
    P, q, b, negated = problem["P"], problem["q"], problem["b"], -problem["A"]
    r_min, r_max = _radii(problem)
    constraints = [{"type": "ineq", "fun": lambda x: b + negated @ x, "jac": lambda x: negated}]
    if r_max < np.inf:
        kind = "eq" if r_min == r_max else "ineq"
        constraints.append({"type": kind, "fun": lambda x: (r_max**2 - x @ x) / 2, "jac": np.negative})
    if 0 < r_min < r_max:
        constraints.append({"type": "ineq", "fun": lambda x: (x @ x - r_min**2) / 2, "jac": np.positive})
    settings = {
        "bounds": Bounds(problem["lb"], problem["ub"]) if "lb" in problem else None,
        "constraints": constraints,
        "options": {"ftol": 1e-9, "maxiter": 2000},
    }

    def objective(x: np.ndarray) -> tuple[float, np.ndarray]:
        Px = P @ x
        return x @ (Px / 2 + q), Px + q

    def call() -> Claim:
        result = minimize(objective, _start(problem), method="SLSQP", jac=True, **settings)
        return Claim(result.x, result.status in (0, SLSQP_NO_DESCENT))

    return call


@_each_cold
def ipopt(problem: Problem) -> Callable[[], Claim]:
    """At its defaults. The derivatives are written out, so that it does not pay for automatic differentiation."""
    q, b = problem["q"], problem["b"]
    P, A = (casadi.DM(sp.csc_matrix(problem[name])) for name in "PA")
    r_min, r_max = _radii(problem)
    has_norm = r_max < np.inf
    symbol = casadi.MX.sym
    x, parameters, sigma = symbol("x", q.size), symbol("parameters", 0), symbol("sigma")
    multipliers = symbol("multipliers", b.size + has_norm)
    objective = casadi.dot(x, P @ x / 2 + q)
    rows, jacobian, hessian = A @ x, casadi.MX(A), sigma * casadi.triu(P)
    lower, upper = np.full(b.size, -np.inf), b
    if has_norm:
        rows, jacobian = casadi.vertcat(rows, casadi.dot(x, x) / 2), casadi.vertcat(jacobian, x.T)
        hessian += multipliers[-1] * casadi.DM.eye(q.size)
        lower, upper = np.append(lower, r_min**2 / 2 if r_min else -np.inf), np.append(upper, r_max**2 / 2)
    options = {
        "grad_f": casadi.Function("gradient", [x, parameters], [objective, P @ x + q]),
        "jac_g": casadi.Function("jacobian", [x, parameters], [rows, jacobian]),
        "hess_lag": casadi.Function("hessian", [x, parameters, sigma, multipliers], [hessian]),
        "no_nlp_grad": True,
        "calc_lam_p": False,
        "print_time": False,
        "ipopt.print_level": 0,
        "ipopt.sb": "yes",
    }
    solver = casadi.nlpsol("solver", "ipopt", {"x": x, "f": objective, "g": rows}, options)
    limits = {"lbx": problem.get("lb", -np.inf), "ubx": problem.get("ub", np.inf), "lbg": lower, "ubg": upper}
    inputs = {name: casadi.DM(value) for name, value in (limits | {"x0": _start(problem)}).items()}
    return lambda: Claim(solver(**inputs)["x"].full().ravel(), solver.stats()["success"])


@_each_cold
def clarabel(problem: Problem) -> Callable[[], Claim]:
    """At its defaults, with the norm as a cone. Its ordering is timed, as ours is. It takes lower bounds alone."""
    n, L = problem["q"].size, problem["norm_map"]
    rows = sp.csc_matrix(sp.vstack([problem["A"], -sp.eye_array(n), sp.csr_array((1, n)), L]))
    sides = np.r_[problem["b"], -problem["lb"], problem["r_max"], problem["norm_offset"]]
    cones = [
        clarabel_library.NonnegativeConeT(problem["b"].size + n),
        clarabel_library.SecondOrderConeT(L.shape[0] + 1),
    ]
    P, settings = sp.csc_matrix(sp.triu(problem["P"])), clarabel_library.DefaultSettings()
    settings.verbose = False

    def call() -> Claim:
        answer = clarabel_library.DefaultSolver(P, problem["q"], rows, sides, cones, settings).solve()
        return Claim(np.array(answer.x), str(answer.status) in ("Solved", "AlmostSolved"))

    return call


OURS = "qpnorm_fast"
SOLVERS = {OURS: ours, "Ipopt": ipopt, "SLSQP": slsqp, "DAQP": daqp, "Clarabel": clarabel}
