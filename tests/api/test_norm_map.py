"""‖L(x - center) - g‖, against closed forms, dense algebra and the same problem written another way."""

import tracemalloc

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from scipy.optimize import lsq_linear
from scipy.sparse.linalg import aslinearoperator

from qpnorm_fast import Solver, find_feasible_point, jit, solve, solve_many, solve_qp, trs

from .. import problems
from ..support import both_backends, yardstick
from ..truth import assert_optimal, assert_ray, infeasibility, objective

ZERO = np.zeros((2, 2))


def assert_settled(problem, result):
    if result.status == "unbounded":
        assert_ray(problem, result)
    elif result.status == "degenerate":
        assert infeasibility(problem, result.x) <= 1e-9
    else:
        assert_optimal(problem, result)


def convex(seed, largest=7):
    problem, x = problems.mapped(seed, largest)
    P = problem["P"] @ problem["P"] + 0.1 * np.eye(x.size)
    return problem | {"P": P, "r_min": 0.0, "r_max": 1.01 * problem["r_max"] + 0.01, "x0": None}


def blur(n, noise=0.011):
    K = sp.diags_array([0.1, 0.2, 0.4, 0.2, 0.1], offsets=range(-2, 3), shape=(n, n), format="csr")
    y = K @ np.sin(np.arange(n) / 9).clip(min=0) + 0.01 * np.random.default_rng(n).standard_normal(n)
    return {"P": sp.eye_array(n), "q": np.ones(n), "lb": 0, "norm_map": K, "norm_offset": y, "r_max": noise * n**0.5}


@both_backends
@pytest.mark.parametrize("largest, integer, count", [(7, False, 1200), (7, True, 1200), (25, False, 200)])
def test_maps_of_every_shape_and_rank(largest, integer, count, backend):
    statuses = set()
    for seed in range(count):
        problem, x = problems.mapped(seed, largest, integer)
        result = solve(**problem, backend=backend)
        assert_settled(problem, result)
        statuses.add(result.status)
        if problem["x0"] is not None:
            assert result.fun <= objective(problem, x) + 1e-9
    assert statuses == {"optimal", "unbounded"} | ({"degenerate"} if integer else set())


@both_backends
def test_convex_answers_are_those_of_a_penalty_with_the_same_multiplier(backend):
    """A feasible point at which the Lagrangian is least is the global minimizer, and that QP has no norm."""
    for seed in range(200):
        problem = convex(seed)
        result, L = solve(**problem, backend=backend), problem["norm_map"]
        g, linear = problem["norm_offset"] + L @ problem["center"], ("A", "b", "A_eq", "b_eq", "lb", "ub")
        P, q = problem["P"] + result.mu * L.T @ L, problem["q"] - result.mu * L.T @ g
        assert_optimal(problem, result)
        np.testing.assert_allclose(result.x, solve(P, q, **{name: problem[name] for name in linear}).x, atol=1e-7)


@both_backends
def test_units_do_not_change_the_answer(backend):
    for seed in range(200):
        p, rng = convex(seed), np.random.default_rng(seed)
        d, weight = 10 ** rng.uniform(-6, 6, p["q"].size), 10 ** rng.uniform(-6, 6)
        scaled = p | {name: p[name] * d for name in ("q", "A", "A_eq")} | {n: p[n] / d for n in ("lb", "ub", "center")}
        scaled |= {"P": p["P"] * d * d[:, None], "norm_map": weight * p["norm_map"] * d}
        scaled |= {"norm_offset": weight * p["norm_offset"], "r_max": weight * p["r_max"]}
        np.testing.assert_allclose(d * solve(**scaled, backend=backend).x, solve(**p).x, atol=1e-7)


@both_backends
def test_order_and_the_scale_of_rows_do_not_change_the_answer(backend):
    for seed in range(200):
        p, rng = convex(seed), np.random.default_rng(seed)
        order = rng.permutation(p["q"].size)
        shuffled = p | {name: p[name][order] for name in ("q", "lb", "ub", "center")} | {"P": p["P"][order][:, order]}
        for matrix, vector, decades in (("A", "b", 6), ("A_eq", "b_eq", 6), ("norm_map", "norm_offset", 0)):
            rows, scales = rng.permutation(len(p[vector])), 10 ** rng.uniform(-decades, decades, len(p[vector]))
            shuffled |= {matrix: scales[:, None] * p[matrix][rows][:, order], vector: scales * p[vector][rows]}
        np.testing.assert_allclose(solve(**shuffled, backend=backend).x, solve(**p).x[order], atol=1e-7)


@both_backends
@pytest.mark.parametrize(
    "problem, x",
    [
        (dict(P=np.diag([0, 1]), q=[-1, -3], norm_map=[[2, 0]], norm_offset=[1], r_max=1), [1, 3]),
        (dict(P=np.diag([-1, 1]), q=[0.1, -3], norm_matrix=[4, 0], r_max=1), [-0.5, 3]),
        (dict(P=np.eye(2), q=[0.1, 0.1], norm_matrix=np.ones((2, 2)), r_min=2), [-1, -1]),
        (dict(P=[[0]], q=[-1], norm_map=[1, 0], norm_offset=[0, 3], r_max=5), [4]),
        (dict(P=ZERO, q=[-1, 0], norm_offset=[1, 2], center=[1, 1], r_max=1), [3, 3]),
        (dict(P=np.eye(2), q=[-1, -1], norm_map=np.zeros((0, 2)), r_max=0), [1, 1]),
        (dict(P=np.eye(2), q=[-1, -1], norm_map=ZERO, norm_offset=[3, 4], r_min=5, r_max=5), [1, 1]),
    ],
)
def test_closed_forms(problem, x, backend):
    result = solve(**problem, backend=backend)
    assert result.success
    np.testing.assert_allclose(result.x, x, atol=1e-12)


@both_backends
@pytest.mark.parametrize(
    "norm",
    [
        dict(norm_map=[[1, 1]], norm_offset=[2], r_max=0),
        dict(norm_map=[[1, 1], [1, 1]], norm_offset=[1, 3], r_max=2**0.5),
        dict(norm_map=[[1, 1]], r_max=2, A=[[-1, -1]], b=[-2]),
    ],
)
def test_where_the_norm_leaves_only_a_line_the_answer_is_the_least_on_it(norm, backend):
    result = solve(np.eye(2), [-5, -3], **norm, backend=backend)
    assert result.status in ("degenerate", "optimal")
    np.testing.assert_allclose(result.x, [2, 0], atol=1e-7)


@both_backends
@pytest.mark.parametrize(
    "P, q",
    [
        (ZERO, [1, -1]),
        ([[-4, -1], [-1, -2]], [0, 0]),
        ([[1, 0], [0, -1]], [-2, 2]),  # flat along the axis, and level only on the side of the start
    ],
)
def test_a_direction_that_the_norm_ignores_is_a_ray(P, q, backend):
    problem = {"P": np.array(P, float), "q": np.array(q, float), "norm_map": [[1, 1]], "r_max": 2.0}
    for x0 in (None, [1, 1]):
        assert_ray(problem, solve(**problem, x0=x0, backend=backend))


def test_rounding_from_a_large_multiplier_is_no_ray():
    norm = {"norm_map": [[-2, 2, 0], [-1, 1, -1]], "norm_offset": [0, -1], "r_max": 0.0011}
    A, b = [[1, 0, 1], [-1, 2, 0], [1, 2, 1]], [3, -4, 0]
    result = solve(np.zeros((3, 3)), [2, -2, 1], A, b, **norm, backend="sparse")
    assert result.success and result.fun == pytest.approx(1 - 0.0011 * 1.25**0.5, rel=1e-10)


@both_backends
def test_infeasible_just_when_the_least_norm_is_too_large(backend):
    for seed in range(300):
        p, x = problems.mapped(seed, 12)
        L, g = p["norm_map"], p["norm_offset"] + 1
        fit = lsq_linear(L, g, (p["lb"], p["ub"]), method="bvls", tol=1e-14)
        least = np.linalg.norm(fit.fun)
        problem = {name: p[name] for name in ("P", "q", "lb", "ub", "norm_map")} | {"norm_offset": g}
        if least > 1e-3 and abs(fit.x).max() < 1e6:  # on a singular L, SciPy can run off to 1e15
            result = solve(**problem, r_max=0.999 * least, backend=backend)
            assert result.status == "infeasible" and "the norm limit r_max" in result.message
            problem["r_max"] = 1.001 * least
            assert_settled(problem, solve(**problem, backend=backend))


def test_a_norm_that_cannot_reach_r_min_is_named():
    assert "the norm limit r_min" in solve(ZERO, [0, 0], norm_map=ZERO, norm_offset=[1, 0], r_min=2).message


@both_backends
def test_a_singular_covariance_gives_the_answer_of_its_factor(backend):
    rng, n = np.random.default_rng(0), 90
    L = rng.standard_normal((20, n)) * 10 ** rng.uniform(-3, 3, n)
    problem = {"P": np.eye(n), "q": rng.standard_normal(n), "lb": -1, "ub": 1, "r_max": 1.0, "backend": backend}
    by_map, by_matrix = solve(**problem, norm_map=L), solve(**problem, norm_matrix=L.T @ L)
    assert by_map.success and by_matrix.success and by_map.mu > 0
    np.testing.assert_allclose(by_matrix.x, by_map.x, atol=1e-7)


def test_a_sparse_laplacian_keeps_its_null_vector():
    n = 5000
    D = sp.diags_array(np.linspace(1, 3, n - 1)) @ (sp.eye_array(n - 1, n, k=1) - sp.eye_array(n - 1, n))
    result = solve(sp.csr_array((n, n)), -np.ones(n), norm_matrix=D.T @ D, r_max=1)
    assert result.status == "unbounded"
    np.testing.assert_allclose(result.ray, n**-0.5, rtol=1e-8)
    with pytest.raises(ValueError, match="not positive semidefinite"):
        solve(sp.eye_array(n), np.ones(n), norm_matrix=D.T @ D - 1e-3 * sp.eye_array(n), r_max=1)


@pytest.mark.parametrize("form", ["norm_map", "norm_matrix"])
def test_memory_grows_with_the_nonzeros(form):
    def peak(n):
        problem = blur(n)
        if form == "norm_matrix":
            K, y = problem.pop("norm_map"), problem.pop("norm_offset")
            problem |= {"q": -y, "norm_matrix": K.T @ K}
        tracemalloc.start()
        try:
            assert solve(**problem).success
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(200)  # to compile
    assert peak(20_000) < 11 * peak(2000)


@both_backends
def test_updates_of_the_map_the_offset_and_the_radius(backend):
    for seed in range(60):
        problem, rng = convex(seed), np.random.default_rng(seed)
        L, g = problem["norm_map"], problem["norm_offset"]
        solver = Solver(**problem, backend=backend)
        solver.solve()
        for change in ({"norm_offset": g + 0.1}, {"norm_map": L + 0.1 * rng.random(L.shape)}, {"r_max": 0.0}, problem):
            change = {name: value for name, value in change.items() if name != "x0"}
            solver.update(**change)
            problem = problem | change
            warm, cold = solver.solve(), solve(**problem)
            assert warm.status == cold.status
            assert cold.x is None or np.allclose(warm.x, cold.x, atol=1e-7)


def test_a_solver_owns_its_norm_and_rejects_a_second_form():
    L, g = np.array([[2.0, 0.0], [1.0, 1.0]]), np.ones(2)
    expected = solve(ZERO, [-1, 0], norm_map=L, norm_offset=g, r_max=1).x
    solver = Solver(ZERO, [-1, 0], norm_map=L, norm_offset=g, r_max=1)
    L[:] = g[:] = np.nan
    with pytest.raises(ValueError, match="cannot be combined"):
        solver.update(norm_matrix=[1, 1])
    np.testing.assert_allclose(solver.solve().x, expected)
    solver.update(norm_matrix=[4, 1], norm_map=None, norm_offset=None)
    np.testing.assert_allclose(solver.solve().x, [0.5, 0], atol=1e-15)


@both_backends
@pytest.mark.parametrize("noise, status", [(0.011, "optimal"), (0.001, "infeasible")])
def test_deadlines_keep_points_feasible_and_get_to_the_end(noise, status, backend):
    problem = blur(60, noise)
    solver = Solver(**problem, backend=backend, time_limit=0)
    for _ in range(2000):
        result = solver.solve()
        assert result.x is None or infeasibility(problem, result.x) <= 1e-9
        if result.status != "time_limit":
            break
    assert result.status == status


def test_the_other_entry_points():
    p = problems.convex(6) | {"r_max": 1.0}
    norm = {"norm_map": p["A"][:4], "norm_offset": 0.2 * p["b"][:4]}
    expected = solve(**p, **norm)
    assert_optimal(p | norm, expected)
    assert expected.mu > 0 and solve(**p, **norm, warm_start=expected).nit == 0
    data = [p[name] for name in "PqAb"]
    x, code = jit.solve(*data, None, 0.0, 1.0, **norm)
    assert code == jit.OPTIMAL
    for other in (x, solve_many([p | norm])[0].x, solve_qp(*data, r_max=1.0, **norm)):
        np.testing.assert_allclose(other, expected.x, atol=1e-10)
    assert infeasibility(p | norm, find_feasible_point(p["A"], p["b"], 0.0, 1.0, **norm).x) <= 1e-9


def test_a_compiled_workspace_takes_a_new_norm():
    p = problems.convex(6) | {"r_max": 1.0}
    L, g = p["A"][:4], 0.2 * p["b"][:4]
    ws = jit.workspace(*(p[name] for name in "PqAb"), r_max=1.0, norm_map=L, norm_offset=g)
    for L_new, g_new in ((L, g), (np.eye(4, 6), -g)):
        jit.update(ws, norm_map=L_new, norm_offset=g_new)
        with pytest.raises(ValueError, match="norm_map has the wrong shape"):
            jit.update(ws, norm_map=p["A"], norm_offset=g)
        assert jit.run(ws) == jit.OPTIMAL
        np.testing.assert_allclose(jit.x(ws), solve(**p, norm_map=L_new, norm_offset=g_new).x, atol=1e-10)


@pytest.mark.parametrize("form", [np.asarray, aslinearoperator])
def test_trs_is_global_or_unbounded(form):
    for seed in range(300):
        p, x = problems.mapped(seed)
        P, L, g = p["P"], p["norm_map"], p["norm_offset"]
        rows = {"A_eq": p["A_eq"], "b_eq": p["b_eq"], "norm_map": L, "norm_offset": g}
        r = np.linalg.norm(L @ x - g) + 0.1
        result, Z = trs(form(P), p["q"], r, **rows), scipy.linalg.null_space(np.vstack([p["A_eq"], 0 * x]))
        if result.status == "unbounded":
            assert_ray({"P": P, "q": p["q"], "r_max": r} | rows, result)
            continue
        z = L @ result.x - g
        assert result.success and result.mu >= 0 and result.mu * abs(np.linalg.norm(z) - r) <= 1e-9 * (1 + result.mu)
        np.testing.assert_allclose(Z.T @ (P @ result.x + p["q"] + result.mu * L.T @ z), 0, atol=1e-7)
        assert np.linalg.eigvalsh(Z.T @ (P + result.mu * L.T @ L) @ Z).min(initial=0) >= -1e-9 * (1 + result.mu)


def test_the_applications_are_solved_and_tight_limits_are_proved_infeasible():
    judge = yardstick("judge")
    for problem in yardstick("applications").general_norms():
        if problem.q.size <= 2000:
            result = solve(**problem.arguments())
            assert result.success and judge.kkt_errors(problem, result)[1] <= 1e-9
            if problem.name.startswith(("risk", "misfit")):
                assert solve(**problem.arguments() | {"r_max": problem.r_max / 10}).status == "infeasible"


@pytest.mark.parametrize("apart", [3e-7, 1e-7, 1e-8, 1e-10])
def test_a_conflict_that_is_found_far_out_yields_to_a_feasible_point(apart):
    problem = {"P": np.zeros((2, 2)), "q": [-2, 2], "norm_map": [[3, 3], [3, 3 + apart]], "norm_offset": [1, 0]}
    result = solve(**problem, r_min=8.3, r_max=11.2, lb=[-3, -np.inf], ub=[np.inf, 1])
    assert (
        result.status in ("optimal", "numerical_error") and result.x is not None
    )  # its answer is where L has no digits left
