"""Problems that are degenerate, badly scaled or nearly singular."""

import numpy as np
import pytest
import scipy.sparse as sp

from qpnorm_fast import Solver, solve

from .. import problems
from ..support import both_backends
from ..truth import assert_optimal, infeasibility, objective


def nearly_linear(n, seed):
    """Convex and degenerate, on banded equalities whose bases are nearly singular. Returns its minimum too."""
    rng, m, columns = np.random.default_rng(seed), n // 2, np.repeat(np.arange(n), 4)
    values = rng.choice([-1, 1, 2, 0.1, 30], 4 * n)
    A = sp.csr_array((values, ((columns // 2 + rng.integers(-15, 15, 4 * n)) % m, columns)), shape=(m, n))
    x, y = 100 * rng.random(n) * (rng.random(n) < 0.4), rng.normal(size=m)
    z, curvatures = (x == 0) * (rng.random(n) > 0.3) * rng.random(n), 1.0 * (rng.random(n) < 0.03)
    problem = {"P": sp.diags_array(curvatures), "q": A.T @ y + z - curvatures * x, "A_eq": A, "b_eq": A @ x, "lb": 0}
    return problem, objective(problem, x)


@both_backends
@pytest.mark.parametrize("seed", [1914, 3297, 4158, 4642, 10833, 13848, 19185])
def test_exactly_singular_reduced_hessians(seed, backend):
    problem, _ = problems.degenerate(seed)
    assert_optimal(problem, solve(**problem, backend=backend))


@pytest.mark.parametrize("seed", [1, 2, 3, 5])
@pytest.mark.parametrize("distance", [0, 1e6])
def test_the_sparse_guess_is_right_from_any_distance(seed, distance):
    problem, least = nearly_linear(300, seed)
    result = solve(**problem, x0=np.full(300, distance), backend="sparse")
    assert_optimal(problem, result)
    assert result.fun == pytest.approx(least, rel=1e-9)
    assert result.nit < 30


@both_backends
@pytest.mark.parametrize("seed", [0, 3])
def test_nearly_singular_faces_do_not_lose_the_point(seed, backend):
    problem, least = nearly_linear(500, seed)
    result = solve(**problem, max_iter=1000 if backend == "dense" else 200, backend=backend)
    assert infeasibility(problem, result.x) <= 1e-9
    assert result.fun == pytest.approx(least, rel=1e-4)


@both_backends
@pytest.mark.parametrize("stretched", [False, True])
def test_singular_convex_problems_are_unbounded_just_when_a_ray_exists(stretched, backend):
    """An impure flat direction would lead to a point so far out that its slope passes for rounding."""
    for seed in (*range(80), 224, 780, 1656):
        problem, status = problems.singular_convex(seed, 30)
        norm_matrix = np.linspace(0.5, 2, problem["q"].size) if stretched else None
        assert solve(**problem, norm_matrix=norm_matrix, backend=backend).status == status


@pytest.mark.parametrize("seed", [146, 193, 222])
def test_a_ray_that_cannot_be_resolved_does_not_end_in_an_optimum(seed):
    problem, status = problems.singular_convex(seed, 120)
    result = solve(**problem, backend="sparse")
    assert status == "unbounded" and result.status in (status, "numerical_error")
    assert solve(**problem, x0=result.x, backend="dense").status == status


def test_a_minimizer_that_is_truly_far_is_still_optimal():
    Q = np.linalg.qr(np.random.default_rng(0).normal(size=(4, 4)))[0]
    P = Q * [1, 1, 1, 1e-9] @ Q.T
    result = solve(P, Q[:, 3])
    assert result.success and result.fun == pytest.approx(-5e8, rel=1e-6)


@both_backends
def test_a_narrow_valley_on_the_sphere(backend):
    for seed in range(10):
        rng = np.random.default_rng(seed)
        problem = problems.ball(8, seed, P=np.diag(np.logspace(-2, 6, 8) * rng.choice([-1e-6, 1], 8)), r_max=1e3)
        problem |= {"A": problem["A"][:3], "b": 100 * problem["b"][:3]}
        result = solve(**problem, backend=backend)
        assert_optimal(problem, result)
        assert result.nit < 100


def test_a_dense_column_does_not_spoil_a_warm_start():
    """A minimax fit: every row holds the last variable."""
    n, rng = 300, np.random.default_rng(0)
    A = sp.hstack([sp.eye_array(n) + sp.eye_array(n, k=1) / 2, -np.ones((n, 1))], format="csr")
    problem = {"P": sp.eye_array(n + 1), "q": np.r_[-2 * np.ones(n), n], "A": A, "b": rng.random(n)}
    first = solve(**problem, backend="sparse")
    assert_optimal(problem, first)
    again = solve(**problem, warm_start=first, backend="sparse")
    assert again.nit == 0 and again.fun == pytest.approx(solve(**problem, backend="dense").fun, rel=1e-10)


def test_short_deadlines_get_past_dependent_rows():
    problem, least = nearly_linear(200, 0)
    solver = Solver(**problem, time_limit=0, backend="sparse")
    for _ in range(5000):
        if (result := solver.solve()).status != "time_limit":
            break
    assert result.success and result.fun == pytest.approx(least, rel=1e-9)
