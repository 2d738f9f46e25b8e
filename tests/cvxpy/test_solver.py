"""`solver=QPNORM()` and the convex models of `method="qpnorm"`, against Clarabel and cvxpy's own standard tests."""

import copy
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

cp = pytest.importorskip("cvxpy")

from qpnorm_fast._cvxpy import solver  # noqa: E402
from qpnorm_fast.cvxpy import QPNORM  # noqa: E402

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
rng = np.random.default_rng(0)
A, b, c, w = rng.normal(size=(9, 5)), rng.normal(size=9), 3 * rng.normal(size=5), rng.uniform(0.5, 2, 5)
S = A.T @ A / 9
TIGHT = {"solver": "CLARABEL", "tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-11}
WAYS = {"solver": {"solver": QPNORM()}, "method": {"method": "qpnorm"}}


def through_epigraph(atom, most):
    t = cp.Variable(nonneg=True)
    return 2 * t, [atom <= t, t <= most]


def with_slacks(x):
    s = cp.Variable(9, nonneg=True)
    return cp.sum(s) + cp.sum_squares(s), [A @ x <= b + s]


TERMS = {  # each with the constraints that it needs
    "none": lambda x: (0, []),
    "lasso": lambda x: (cp.sum_squares(A @ x - b) + 2 * cp.norm1(x), []),
    "costs": lambda x: (w @ cp.abs(x - 0.1) + cp.norm1(cp.diff(x)), []),
    "deviations": lambda x: (cp.norm1(A @ x - b), []),
    "hinge": lambda x: (cp.sum(cp.pos(1 - A @ x)) + cp.sum_squares(cp.neg(x)), []),
    "maximum": lambda x: (cp.max(A @ x) + cp.sum(cp.maximum(x, 2 * x - 1)) + cp.norm_inf(x - 1), []),
    "huber": lambda x: (cp.sum(cp.huber(A @ x - b, 0.5)), []),
    "largest": lambda x: (cp.sum_largest(A @ x, 3), []),
    "length": lambda x: (2 * cp.norm(A @ x - b) + 0 * cp.norm(x), []),
    "groups": lambda x: (cp.sum(cp.norm(cp.reshape(x[:4], (2, 2), order="F"), axis=0)) + cp.norm(x[3:]) ** 2, []),
    "epigraph": lambda x: through_epigraph(cp.norm(x - 1), 2.4),
    "squares' epigraph": lambda x: through_epigraph(cp.sum_squares(x - 1) + cp.norm1(x), np.inf),
    "slacks": with_slacks,
}
LIMITS = {
    "rows": lambda x: [A[:3] @ x <= 0.3, cp.sum(x) == 0.5, x >= -0.6],
    "balls": lambda x: [cp.norm(x) <= 1, cp.norm(A @ x - 0.1 * b) <= 1.5, cp.norm(x[:2]) ** 2 <= 0.3],
    "squares": lambda x: [cp.sum_squares(x[:2]) + 2 * cp.sum(cp.square(x[2:])) <= 0.5, cp.quad_form(x, S) <= 0.3],
    "turnover": lambda x: [cp.norm1(x - 0.1) <= 1, w[:2] @ cp.abs(x[:2]) <= 0.3],
    "entries": lambda x: [cp.abs(x) <= w / 3, cp.square(A[:2] @ x) <= [0.1, 0.13], cp.norm_inf(A @ x) <= 0.9],
    "cone": lambda x: [cp.SOC(cp.Constant(0.8), x - 0.1), cp.max(x) <= 0.4],
}


def model(term, limit):
    x = cp.Variable(5)
    cost, constraints = TERMS[term](x)
    return cp.Problem(cp.Minimize(cp.sum_squares(x - c) / 2 + cost), constraints + LIMITS[limit](x))


def values_of(problem):
    duals = (dual.value for constraint in problem.constraints for dual in constraint.dual_variables)
    return [*(variable.value for variable in problem.variables()), *duals]


@pytest.mark.parametrize("limit", LIMITS)
@pytest.mark.parametrize("term", TERMS)
def test_values_and_duals_agree_with_clarabel(term, limit):
    problem = model(term, limit)
    value, truth = problem.solve(**TIGHT), values_of(problem)
    for way in WAYS.values():
        problem = model(term, limit)
        assert_allclose([problem.solve(**way), problem.solution.opt_val], value, rtol=1e-8)
        assert problem.status == "optimal"
        for found, expected in zip(values_of(problem), truth, strict=True):
            assert np.shape(found) == np.shape(expected)
            assert_allclose(found, expected, rtol=1e-3, atol=2e-4)


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize(
    ("term", "limit", "is_soft", "norms"),
    [
        ("costs", "turnover", False, [(1, 1)] * 4),
        ("hinge", "rows", True, []),
        ("slacks", "rows", True, []),
        ("length", "rows", False, [(2, 1)]),
    ],
)
def test_soft_rows_and_norms_are_passed_on_as_such(term, limit, is_soft, norms, way, monkeypatch):
    calls, solve = [], solver.solve
    monkeypatch.setattr(solver, "solve", lambda **keywords: calls.append(keywords) or solve(**keywords))
    model(term, limit).solve(**WAYS[way])
    (call,) = calls
    assert (call["q"].size, "soft" in call, [(norm.ord, norm.power) for norm in call["norms"]]) == (5, is_soft, norms)


@pytest.mark.parametrize(
    "conflict",
    [
        lambda x: [x >= 1, x[2] <= 0.5],
        lambda x: [x >= 1, cp.sum(x) == 1],
        lambda x: [x[0] >= 2, cp.norm(x) <= 1],
        lambda x: [cp.sum_squares(x) <= 1, cp.norm(x - 1) <= 1],
        lambda x: [cp.sum(x) >= 2, cp.norm1(x) <= 1],
        lambda x: [cp.sum(x) >= 9, cp.sum(cp.square(x)) <= 1, cp.square(x) <= 4],
        lambda x: [cp.norm(x) <= -1],
        lambda x: [cp.norm1(x) <= -1],
        lambda x: [0 * x[0] >= 1],
    ],
    ids=range(9),
)
@pytest.mark.parametrize("term", ["none", "lasso", "hinge", "epigraph"])
def test_the_proof_of_infeasibility_holds_for_cvxpys_own_cone_program(term, conflict):
    x = cp.Variable(5)
    cost, constraints = TERMS[term](x)
    problem = cp.Problem(cp.Minimize(cost), constraints + conflict(x))
    data, _, _ = problem.get_problem_data(QPNORM())
    z, dims = QPNORM().solve_via_data(data, False, False, {})[0].z, data["dims"]
    assert abs(z @ data["A"]).max() <= 1e-9 * abs(z).max() and z @ data["b"] < -1e-3 * abs(z).max()
    _, signed, *cones = np.split(z, np.cumsum([dims.zero, dims.nonneg, *dims.soc])[:-1])
    assert (signed >= -1e-12).all() and all(np.linalg.norm(cone[1:]) <= cone[0] + 1e-9 for cone in cones)
    assert problem.solve(solver=QPNORM()) == np.inf and problem.constraints[-1].dual_value is not None


STANDARD = [("LPs", f"lp_{k}") for k in range(7)] + [("QPs", "qp_0"), ("QPs", "qp_parameter_update")]
STANDARD += [("InfeasibleProblems", name) for name in ("lp_ineq_constraints", "lp_eq_constraints", "soc")]
STANDARD += [("SOCPs", f"socp_{k}") for k in (0, 1, "3ax0", "3ax1")]


@pytest.mark.parametrize(("group", "name"), STANDARD)
def test_cvxpys_standard_tests(group, name):
    helpers = pytest.importorskip("cvxpy.tests.solver_test_helpers")
    if not (test := getattr(getattr(helpers, f"StandardTest{group}", None), f"test_{name}", None)):
        pytest.skip("this cvxpy has no such test")
    test(solver=QPNORM())


@pytest.mark.parametrize(
    ("objective", "words"),
    [
        (lambda x: cp.sum(cp.exp(x)), "ExpCone"),
        (lambda x: cp.lambda_max(cp.diag(x)), "PSD"),
        (lambda x: cp.pnorm(x, 3), "SOC"),
        (lambda x: cp.maximum(cp.norm(x), x[0] + 1), "SOC"),
        (lambda x: cp.Variable(integer=True), "integer"),
    ],
)
def test_other_cones_are_refused_by_name(objective, words):
    with pytest.raises(cp.SolverError, match=words):
        cp.Problem(cp.Minimize(objective(cp.Variable(2)))).solve(solver=QPNORM())


def test_a_new_object_keeps_the_compilation_and_starts_warm():
    x, target = cp.Variable(5), cp.Parameter(5, value=c)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x) - target @ x), [A @ x <= 0.1])
    problem.solve(solver=QPNORM())
    compiled, steps, target.value = problem._cache.param_prog, problem.solver_stats.num_iters, 1.01 * c
    problem.solve(solver=QPNORM(), tol=1e-10)
    stats = problem.solver_stats
    assert problem._cache.param_prog is compiled and steps > stats.num_iters == 0
    assert stats.solver_name == "QPNORM" and stats.solve_time > 0 and stats.setup_time > 0 and stats.extra_stats.success
    problem.solve(solver=QPNORM(), warm_start=False)
    assert problem.solver_stats.num_iters == steps
    with pytest.raises(TypeError, match="no option eps_abs"):
        problem.solve(solver=QPNORM(), eps_abs=1)


def test_statuses():
    x = cp.Variable(5)
    assert cp.Problem(cp.Maximize(c @ x - cp.norm1(x))).solve(solver=QPNORM()) == np.inf
    problem = cp.Problem(cp.Minimize(c @ x), [cp.abs(A @ x) <= 1])
    problem.solve(solver=QPNORM(), max_iter=1, guess=False)
    assert problem.status == "user_limit" and abs(A @ x.value).max() <= 1 + 1e-9


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("limit", ["rows", "balls", "squares"])
def test_a_solved_problem_can_be_copied_and_pickled(limit, way):
    problem = model("none", limit)
    value = problem.solve(**WAYS[way])
    copied, loaded = copy.deepcopy(problem), pickle.loads(pickle.dumps(problem))
    assert copied.value == loaded.value == value
    assert_allclose([copied.solve(method="qpnorm"), loaded.solve(**WAYS[way])], value)


def test_the_method_takes_cvxpys_own_arguments():
    problem = model("lasso", "rows")
    value = problem.solve(None, True, False, method="qpnorm", gp=False, qcp=False, requires_grad=False)
    assert value == pytest.approx(problem.solve(**TIGHT))
    with pytest.raises(cp.SolverError, match="gp=True"):
        problem.solve(method="qpnorm", gp=True)


def test_the_method_takes_kinks_and_several_norms_beside_a_nonconvex_quadratic():
    x = cp.Variable(2)
    inner, outer = cp.norm(x - [0, 0.1]) >= 0.2, cp.sum_squares(x) <= 4
    problem = cp.Problem(cp.Minimize(x[1] ** 2 - x[0] ** 2 + cp.norm1(x) + cp.pos(-x[0]) * 9), [inner, outer])
    assert problem.solve(method="qpnorm", x0=[1, 0]) == pytest.approx(-2)
    assert_allclose([inner.dual_value, *outer.dual_value], [0, 0.75], atol=1e-9)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("goal", "arguments"),
    [
        ("min_volatility", ()),
        ("max_sharpe", ()),
        ("efficient_risk", (0.12,)),
        ("efficient_return", (0.1,)),
        ("max_quadratic_utility", (3,)),
    ],
)
def test_pyportfolioopt(goal, arguments):
    pypfopt, generator = pytest.importorskip("pypfopt"), np.random.default_rng(1)
    F, returns = generator.normal(0, 0.1, (3, 20)), generator.uniform(0.02, 0.15, 20)

    def weights(**keywords):
        frontier = pypfopt.EfficientFrontier(
            returns, F.T @ F + 0.05 * np.eye(20), weight_bounds=(-0.05, 0.3), **keywords
        )
        if goal != "max_sharpe":
            frontier.add_objective(pypfopt.objective_functions.transaction_cost, w_prev=np.full(20, 0.05), k=0.003)
            frontier.add_objective(pypfopt.objective_functions.L2_reg, gamma=0.01)
        getattr(frontier.deepcopy(), goal)(*arguments)
        return list(getattr(frontier, goal)(*arguments).values())

    options = {name: value for name, value in TIGHT.items() if name != "solver"}
    assert_allclose(weights(solver=QPNORM()), weights(solver="CLARABEL", solver_options=options), atol=1e-5)


def near_targets(limits):
    x = cp.Variable(3)
    return cp.Problem(cp.Minimize(cp.sum_squares(x - [1, 2, 3])), [limits(x)])


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("size", [cp.norm1, cp.norm, cp.abs])
def test_a_budget_that_is_used_up_is_not_infeasible(size, way):
    assert near_targets(lambda x: size(x) <= 0.3 - 0.1 - 0.2).solve(**WAYS[way]) == pytest.approx(14)
    assert near_targets(lambda x: size(x) <= -1e-8).solve(**WAYS[way]) == np.inf


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("unit", [1, 1e-13, -1e-13])
def test_bounds_that_cross_are_infeasible_in_any_units(unit, way):
    x, (low, high) = cp.Variable(), sorted([unit, 2 * unit])
    assert cp.Problem(cp.Minimize(x), [x >= high, x <= low]).solve(**WAYS[way]) == np.inf


NESTED = {
    "mixed norm": lambda x, t, _: (cp.mixed_norm(cp.vstack([x, x - 1]), 2, 1), [x[0] <= 0.1]),
    "fixed radius": lambda x, t, _: (0, [cp.norm(x) <= t, t == 1]),
    "squared radius": lambda x, t, _: (t**2 + t, [cp.norm(x) <= 2 * t - 1]),
    "squared radius with a sign": lambda x, _, t: (t**2, [cp.norm(x) <= t]),
    "many 1-norms": lambda x, t, _: (0, [cp.norm1(x - k / 50) <= 1 + k / 40 for k in range(12)]),
}


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("kind", NESTED)
def test_one_atom_inside_another(kind, way):
    answers = []
    for keywords in (WAYS[way], TIGHT):
        cost, limits = NESTED[kind](x := cp.Variable(3), cp.Variable(), cp.Variable(nonneg=True))
        value = cp.Problem(cp.Minimize(cp.sum_squares(x - [1, 2, 3]) + cost), limits).solve(**keywords)
        answers.append(np.hstack([value, x.value, *(limit.dual_value for limit in limits)]))
    assert_allclose(*answers, atol=1e-4)
