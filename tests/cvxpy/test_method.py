"""`problem.solve(method="qpnorm")`, beside Clarabel where the problem is convex, and known answers where it is not."""

import gc
import tracemalloc
import weakref

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

cp = pytest.importorskip("cvxpy")

import qpnorm_fast.cvxpy  # noqa: E402, F401

rng = np.random.default_rng(0)
A, b, c, M = rng.normal(size=(6, 4)), rng.normal(size=6), rng.normal(size=4), rng.normal(size=(4, 4))
S, H, T = M @ M.T + np.eye(4), M + M.T, rng.normal(size=(3, 4))
TIGHT = {"solver": "CLARABEL", "tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-11}

OBJECTIVES = {
    "sum_squares": lambda x: cp.Minimize(cp.sum_squares(A @ x - 9 * b) + 3),
    "quad_form": lambda x: cp.Maximize(9 * c @ x - cp.quad_form(x - 1, sp.csc_array(S)) / 2),
    "product": lambda x: cp.Minimize(x @ S @ x + 30 * cp.sum(x[1:])),
    "squares": lambda x: cp.Minimize(np.arange(1, 7) @ cp.square(A @ x - 9 * b) + cp.norm(x) ** 2),
    "fractions": lambda x: cp.Minimize(cp.quad_over_lin(x - 5, 3) + cp.matrix_frac(x + c, cp.Constant(S))),
    "cumsum": lambda x: cp.Minimize(cp.sum_squares(cp.cumsum(x) - 9 * c)),
}
NORMS = {
    "none": lambda x: [],
    "norm": lambda x: [cp.norm(x) <= 0.7],
    "scaled": lambda x: [3 >= 2 * cp.norm(A @ x - 0.1 * b) + 1],
    "sum_squares": lambda x: [cp.sum_squares(x[:2] - 0.1) + 2 * cp.square(x[2]) <= 0.3],
    "quad_form": lambda x: [cp.quad_form(x - 0.1, S) <= 0.5],
    "concave": lambda x: [cp.NonNeg(0.5 - cp.quad_form(x, cp.psd_wrap(S)) + c @ x)],
}


def assert_agrees_with_clarabel(problem):
    parts = [*problem.variables(), *(constraint.dual_variables[0] for constraint in problem.constraints)]
    value = problem.solve(method="qpnorm")
    assert (problem.status, problem.value) == ("optimal", value)
    ours = [part.value for part in parts]
    assert_allclose(value, problem.solve(**TIGHT), rtol=1e-7, atol=1e-8)
    for part, found in zip(parts, ours, strict=True):
        assert np.shape(found) == np.shape(part.value) and sp.issparse(found) == sp.issparse(part.value)
        found, expected = (v.toarray() if sp.issparse(v) else v for v in (found, part.value))
        assert_allclose(found, expected, rtol=1e-3, atol=1e-4)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("norm", NORMS)
@pytest.mark.parametrize("objective", OBJECTIVES)
def test_values_and_duals_of_convex_problems(objective, norm):
    x = cp.Variable(4)
    constraints = [A[:3] @ x <= 0.4, 0.2 == cp.sum(x), x >= -0.5, *NORMS[norm](x)]
    assert_agrees_with_clarabel(cp.Problem(OBJECTIVES[objective](x), constraints))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "attributes",
    [
        {},
        {"nonneg": True},
        {"nonpos": True},
        {"symmetric": True},
        {"diag": True},
        {"bounds": [-0.1, np.abs(M)]},
        {"bounds": [None, 0.1]},
        {"sparsity": [(0, 3, 1), (2, 1, 1)]},
    ],
    ids=str,
)
def test_matrix_variables_and_attributes(attributes):
    X, t = cp.Variable((4, 4), **attributes), cp.Variable(nonneg=True)
    objective = cp.sum_squares(T @ X - T[::-1]) + cp.sum_squares(X - M) + (t - 1) ** 2
    constraints = [X[1:3, :3] <= t + 0.01 + abs(T[:2, :3]) / 9, cp.norm(X, "fro") <= 0.8, cp.trace(X) == t - 0.1]
    assert_agrees_with_clarabel(cp.Problem(cp.Minimize(objective), constraints))


@pytest.mark.parametrize(
    "sphere", [lambda x: cp.norm(x) == 1, lambda x: cp.sum_squares(x) == 1, lambda x: x @ x == 1], ids=range(3)
)
@pytest.mark.parametrize(
    "form",
    [
        lambda x: cp.quad_form(x, H),
        lambda x: (2 * M @ x) @ x,
        lambda x: cp.sum(cp.multiply(x, H @ x)),
        lambda x: cp.trace(H @ cp.outer(x, x)),
        lambda x: cp.sum_squares(M @ x + x) - cp.sum_squares(M @ x) - cp.sum_squares(x),
    ],
    ids=range(5),
)
def test_finds_extreme_eigenvalues_however_they_are_written(form, sphere):
    x, values = cp.Variable(4), np.linalg.eigvalsh(H)
    assert_allclose(cp.Problem(cp.Minimize(form(x)), [sphere(x)]).solve(method="qpnorm"), values[0])
    assert_allclose(cp.Problem(cp.Maximize(form(x)), [sphere(x)]).solve(method="qpnorm"), values[-1])


def test_products_of_matrices():
    X, C = cp.Variable((4, 3)), rng.normal(size=(3, 3))
    problem = cp.Problem(cp.Minimize(cp.sum(cp.multiply(C, X.T @ (M @ X)))), [cp.norm(X, "fro") == 1])
    assert_allclose(problem.solve(method="qpnorm"), np.linalg.eigvalsh(np.kron(C, M) + np.kron(C, M).T)[0] / 2)


@pytest.mark.parametrize(("target", "radius"), [(0.5, 1), (1.5, 1.5), (3, 2)])
def test_two_limits_on_one_norm_and_their_duals(target, radius):
    x = cp.Variable(2)
    inner, outer = cp.sqrt(cp.quad_form(x, 4 * np.eye(2))) >= 2, cp.sum_squares(x) <= 4
    cp.Problem(cp.Minimize(cp.sum_squares(x - [target, 0])), [inner, outer]).solve(method="qpnorm")
    assert_allclose(x.value, [radius, 0], atol=1e-12)
    assert_allclose([inner.dual_value, *outer.dual_value], [max(radius - target, 0), max(target - radius, 0) / 2])


@pytest.mark.filterwarnings("ignore:.*DPP")
def test_parameters_anywhere_are_read_afresh_and_the_solve_is_warm():
    x, gamma, radius = cp.Variable(4, nonneg=True), cp.Parameter(nonneg=True), cp.Parameter(nonneg=True)
    mean, covariance, rows = cp.Parameter(4), cp.Parameter((4, 4), PSD=True), cp.Parameter((2, 4))
    problem = cp.Problem(
        cp.Maximize(mean @ x - gamma * cp.quad_form(x, covariance)), [rows @ x <= 1, cp.norm(x) <= radius**2]
    )
    with pytest.raises(cp.error.ParameterError, match="has no value"):
        problem.solve(method="qpnorm")
    for k in range(3):
        gamma.value, radius.value, mean.value = k / 2, 1 + k / 9, 3 + c * k
        covariance.value, rows.value = S + k * np.eye(4), A[k : k + 2]
        assert_agrees_with_clarabel(problem)
    steps = [(problem.solve(method="qpnorm", **start), problem.solver_stats.num_iters)[1] for start in ({}, {})]
    assert steps[1] == 0
    problem.solve(method="qpnorm", warm_start=False, guess=False)
    assert problem.solver_stats.num_iters > 0 and problem.solver_stats.extra_stats.is_global


def test_a_value_that_the_user_sets_is_the_start():
    x = cp.Variable(2, bounds=[-1, 1])
    problem = cp.Problem(cp.Maximize(cp.sum_squares(x)))
    for corner in ([1, -1], [-1, 1]):
        x.value = np.array(corner) / 2
        problem.solve(method="qpnorm")
        assert_allclose(x.value, corner)
    problem.solve(method="qpnorm", x0=[-0.5, -0.5])
    assert_allclose(x.value, -1)


@pytest.mark.parametrize(("sense", "sign"), [(cp.Minimize, 1), (cp.Maximize, -1)])
def test_statuses(sense, sign):
    x = cp.Variable(2)
    for constraints, status, value in (
        ([x >= 1, cp.norm(x) <= 1], "infeasible", np.inf),
        ([cp.norm(x) <= -1], "infeasible", np.inf),
        ([cp.norm(x) <= 1, cp.norm(x) >= 2], "infeasible", np.inf),
        ([cp.Constant(1) <= 0], "infeasible", np.inf),
        ([cp.norm(x) >= 1], "unbounded", -np.inf),
    ):
        x.value, problem = np.ones(2), cp.Problem(sense(x[0]), constraints)
        assert (problem.solve(method="qpnorm"), problem.status, x.value) == (sign * value, status, None)
    problem = cp.Problem(sense(x[0]), [cp.norm(x) <= 1, cp.norm(x) >= -1, x <= np.inf, x >= [-np.inf, -5]])
    assert_allclose(problem.solve(method="qpnorm"), -sign)
    with pytest.warns(UserWarning, match="inaccurate"):
        problem.solve(method="qpnorm", max_iter=0, x0=[0, 0])
    assert problem.status == "user_limit"
    assert cp.Problem(sense(2)).solve(method="qpnorm") == 2


def test_sparse_data_stays_sparse_even_with_dense_factors():
    n = 20_000
    x, F, y = cp.Variable(n), np.random.default_rng(0).normal(size=(2, n)) / 100, np.sin(np.arange(n) / 99)
    objective = cp.quad_form(x - y, cp.psd_wrap(sp.eye_array(n, format="csc"))) + cp.sum_squares(F @ x - 1)
    problem = cp.Problem(cp.Minimize(objective), [cp.norm(cp.diff(x)) <= 1, x >= -2])
    qpnorm_fast.solve([[1.0]], [1.0], backend="sparse")  # so that no compilation is traced
    tracemalloc.start()
    value = problem.solve(method="qpnorm")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.1 * 8 * n * n
    assert_allclose(value, problem.solve(solver="CLARABEL"), rtol=1e-6)


@pytest.mark.parametrize("origin", [1e8, 1.7e9])
def test_a_line_is_fitted_to_raw_timestamps(origin):
    z, steps = cp.Variable(2), np.arange(100.0)
    cp.Problem(cp.Minimize(cp.sum_squares(z[0] + z[1] * (origin + steps) - steps))).solve(method="qpnorm")
    assert_allclose(z.value, [-origin, 1])


x = cp.Variable(3, name="x")


@pytest.mark.parametrize(
    ("objective", "constraints", "words"),
    [
        (cp.sum(cp.exp(x)), [], r"exp\(x\)"),
        (-cp.norm1(x), [], r"norm1\(x\).*convex"),
        (cp.sum(x**3), [], r"\(x, 3"),
        (cp.square(x[0]) * x[1], [], r"x\[1\].*convex"),
        (x[0] / x[1], [], r"x\[0\] / x\[1\]"),
        (cp.sum(cp.real(1j * x)), [], "complex"),
        (0, [cp.norm(x) <= x[0]], "second-order cones"),
        (0, [cp.norm(x) >= x[0]], "only with a constant"),
        (0, [cp.square(x) >= 1], "neither one limit"),
        (0, [cp.quad_form(x, np.diag([1, -1, 1])) <= 1], "indefinite"),
        (0, [cp.square(x[0]) >= x[1]], "paraboloid"),
        (x[1], [cp.SOC(x[0] + x[1], x[1:])], "SOC"),
        (cp.Variable(integer=True, name="k"), [], "k: it is declared integer"),
        (cp.trace(cp.Variable((2, 2), PSD=True)), [], "declared PSD"),
    ],
)
def test_other_problems_are_refused_by_name(objective, constraints, words):
    with pytest.raises(cp.SolverError, match=words) as caught:
        cp.Problem(cp.Minimize(objective), constraints).solve(method="qpnorm")
    assert isinstance(caught.value, ValueError)


def test_an_unknown_keyword_is_refused_and_a_problem_is_not_kept_alive():
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x)))
    with pytest.raises(TypeError, match="no keyword r_max"):
        problem.solve(method="qpnorm", r_max=1)
    assert problem.solve(method="qpnorm", tol=1e-10) == 0
    reference = weakref.ref(problem)
    del problem
    gc.collect()
    assert reference() is None
