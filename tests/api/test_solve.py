"""`solve` on both back ends, against known answers and independent checks."""

import itertools

import numpy as np
import pytest
import scipy.sparse as sp

from qpnorm_fast import find_feasible_point, solve, solve_boundary

from .. import problems
from ..truth import assert_optimal, infeasibility, objective

pytestmark = pytest.mark.parametrize("backend", ["dense", "sparse"])
I2, O2, ZERO = np.eye(2), np.zeros((2, 2)), np.zeros(2)

KNOWN = {
    "hard case": (dict(P=np.diag([-3.0, 2]), q=[0, 2], r_max=1), -1.9),
    "inner sphere": (dict(P=np.diag([1.0, 4]), q=ZERO, r_min=2, r_max=3), 2),
    "one variable": (dict(P=np.eye(1), q=[1], r_min=2, r_max=2, x0=[2]), 0),
    "local-nonglobal": (dict(P=np.diag([-2.0, 1]), q=[0.3, 0], A=[[-1, 0]], b=[-0.5], r_min=1, r_max=1), -0.7),
    "start at a saddle": (dict(P=np.array([[2.0, 7], [7, 2]]), q=ZERO, lb=-1, ub=1, x0=ZERO), -5),
    "multipliers vanish": (dict(P=-I2, q=ZERO, lb=0, r_max=1, x0=ZERO), -0.5),
    "two weak bounds must go together": (dict(P=I2 - 1, q=ZERO, lb=0, ub=1, x0=ZERO), -1),
    "row tangent to the sphere": (dict(P=O2, q=[-1, -1], A=[[1, 0]], b=[1], r_max=1, x0=[1, 0]), -(2**0.5)),
    "equality as two rows": (dict(P=-I2, q=ZERO, A=[[1, -1], [-1, 1]], b=[0, 0], r_max=3), -4.5),
    "zero row with rounding": (dict(P=I2, q=[-1, 0], A=[[0, 0], [1, 1]], b=[-1e-17, 3]), -0.5),
    "tiny curvature is not flat": (dict(P=np.diag([1, 1e-13]), q=[0, 1e-3]), -5e6),
    "zero radius": (dict(P=-I2, q=[0, 0], r_max=0), 0),
}


@pytest.mark.parametrize("name", KNOWN)
def test_known_answers(name, backend):
    problem, value = KNOWN[name]
    problem = problem | {"q": np.array(problem["q"], float)}
    result = solve(**problem, backend=backend)
    assert_optimal(problem, result)
    assert result.fun == pytest.approx(value, rel=1e-9, abs=1e-12)


@pytest.mark.parametrize("family", [problems.ball, problems.convex, problems.sphere, problems.banded])
@pytest.mark.parametrize("n", [4, 17, 60])
@pytest.mark.parametrize("guess", [True, False])
def test_families_and_their_disguises(family, n, guess, backend):
    for seed in range(2):
        problem = family(n, seed)
        for version in (problem, problems.disguised(problem, seed)):
            result = solve(**version, backend=backend, guess=guess)
            if family is problems.sphere and n < 20 and not result.success:
                assert result.status in ("infeasible", "no_feasible_point")
            else:
                assert_optimal(version, result)


def test_tiny_degenerate_problems(backend):
    seen = set()
    for seed in range(1500):
        problem, witness = problems.degenerate(seed)
        result = solve(**problem, backend=backend)
        seen.add(result.status)
        if result.status == "unbounded":
            far = result.x + 1e4 * result.ray
            assert infeasibility(problem | {"lb": problem["lb"] - 1e-7, "ub": problem["ub"] + 1e-7}, far) < 1e-7
            assert objective(problem, far) < result.fun - 1
        elif result.status == "degenerate":
            assert np.allclose(result.x, witness, atol=1e-6) or problem["r_min"] > 0
        else:
            assert_optimal(problem, result)
        if problem["x0"] is not None:
            assert result.fun <= objective(problem, witness) + 1e-12
    assert seen == {"optimal", "unbounded", "degenerate"}


def test_convex_problems_match_enumeration(backend):
    for seed in range(20):
        problem, best = problems.convex(3, seed), np.inf
        P, q, A, b = (problem[name] for name in "PqAb")
        for rows in itertools.chain(*(itertools.combinations(range(6), k) for k in range(4))):
            W = A[list(rows)]
            x = np.linalg.solve(np.block([[P, W.T], [W, np.zeros((len(W),) * 2)]]), np.r_[-q, b[list(rows)]])[:3]
            if (A @ x <= b + 1e-9).all():
                best = min(best, objective(problem, x))
        assert solve(**problem, backend=backend).fun == pytest.approx(best, rel=1e-10)


@pytest.mark.parametrize("radii", [(0, 1), (1, 1), (2, 5), (0, 30)])
def test_without_inequalities_the_answer_is_global(radii, backend):
    for seed in range(30):
        rng = np.random.default_rng(seed)
        n = rng.integers(2, 9)
        P = problems.symmetric(rng, n) + rng.choice([0, 4]) * np.eye(n)
        problem = dict(P=P, q=rng.standard_normal(n) * rng.choice([0, 0.1, 3]), r_min=radii[0], r_max=radii[1])
        result = solve(**problem, x0=rng.standard_normal(n), backend=backend)
        assert_optimal(problem, result)
        assert np.linalg.eigvalsh(P)[0] + result.mu >= -1e-9


@pytest.mark.parametrize("cost, length", list(itertools.product([1e-12, 1, 1e12], [1e-8, 1, 1e8])))
def test_scale_does_not_matter(cost, length, backend):
    for seed in range(5):
        problem = problems.ball(8, seed, r_min=0.5 * (seed % 2))
        weights = 10.0 ** np.random.default_rng(seed).integers(-8, 9, 16)
        scaled = solve(
            problem["P"] * cost / length**2,
            problem["q"] * cost / length,
            problem["A"] * weights[:, None],
            problem["b"] * weights * length,
            r_min=problem["r_min"] * length,
            r_max=length,
            backend=backend,
        )
        assert scaled.success
        np.testing.assert_allclose(scaled.x / length, solve(**problem, backend=backend).x, atol=1e-8)


def test_badly_scaled_variables_on_the_sphere(backend):
    """Stiff variables are tiny at the answer, and must be accurate relative to themselves."""
    rng = np.random.default_rng(0)
    problem = problems.ball(12, P=np.diag(np.r_[rng.uniform(1, 30, 8), np.full(4, 1e12)]))
    problem |= {"q": 50 * problem["q"], "A": problem["A"][:6], "b": problem["b"][:6]}
    result = solve(**problem, backend="auto" if backend == "sparse" else backend)
    assert result.mu > 0
    assert_optimal(problem, result)


@pytest.mark.parametrize("kind", ["center", "diagonal", "full", "sparse"])
def test_center_and_norm_matrix(kind, backend):
    for seed in range(6):
        rng = np.random.default_rng(seed)
        M = rng.standard_normal((7, 7))
        C = {"center": None, "diagonal": rng.uniform(0.1, 9, 7), "full": M @ M.T + np.eye(7)}.get(kind)
        C = sp.csr_array(M @ M.T + np.eye(7)) if kind == "sparse" else C
        problem = problems.ball(7, seed, center=0.05 * M[0], norm_matrix=C, lb=-0.2, ub=0.3, A_eq=M[1:2], b_eq=[0.01])
        result = solve(**problem, backend=backend)
        assert_optimal(problem, result)
        assert solve(**problem, warm_start=result, backend=backend).nit == 0


@pytest.mark.parametrize(
    "problem, x",
    [
        (dict(P=np.diag([1, -1]), q=ZERO, lb=[-1, 0], ub=1, norm_matrix=[1e-6, 1e6], r_max=1e4), [0, 1]),
        (dict(P=I2, q=[1, -1], A=[[1e10, 0]], b=[0], center=[2e10, 0]), [-1, 1]),
        (dict(P=O2, q=[1, 0], A=[[-1e10, 0]], b=[0], center=[2e10, 0]), [0, 0]),
        (dict(P=I2, q=[1, -1], A=[[-1e10, 0]], b=[-1e10], center=[2e10, 0]), [1, 1]),
        (dict(P=I2, q=ZERO, A=[[1, 1], [-1, 1]], b=[-1, -1], norm_matrix=[1, 1e24]), [0, -1]),
        (dict(P=I2, q=[1, -1], A=[[1, 2]], b=[-1.1], center=[1e8, 1e8 / 3], r_max=2e8), [-1.42, 0.16]),
    ],
)
def test_an_extreme_norm_that_is_inactive_changes_nothing(problem, x, backend):
    result = solve(**problem, backend=backend)
    assert result.success
    np.testing.assert_allclose(result.x, x, atol=1e-9)


def test_a_stiff_norm_hides_no_ray(backend):
    result = solve(np.diag([1, -1]), [1, 0], norm_matrix=[1, 1e12], backend=backend)
    assert result.status == "unbounded" and abs(result.ray[1]) > abs(result.ray[0])


def test_iterates_stay_feasible_and_never_rise(backend):
    for problem in (problems.ball(12), problems.ball(70), problems.banded(90)):
        seen = []
        result = solve(**problem, x0=np.zeros(len(problem["q"])), callback=seen.append, backend=backend)
        assert [iterate.nit for iterate in seen] == list(range(1, result.nit + 1))
        assert max(infeasibility(problem, iterate.x) for iterate in seen) <= 1e-9
        assert (np.diff([0] + [iterate.fun for iterate in seen]) <= 1e-11).all()
        np.testing.assert_array_equal(result.x, solve(**problem, x0=0 * result.x, backend=backend).x)


@pytest.mark.parametrize(
    "constraints, culprits",
    [
        (dict(A=[[1, 1], [5, 0], [-1, -1]], b=[0, 9, -1e-5]), "rows [0, 2] of A"),
        (dict(A=[[0, 0]], b=[-1]), "rows [0] of A"),
        (dict(A_eq=[[1, 1], [2, 2]], b_eq=[1, 3]), "rows [0, 1] of A_eq"),
        (dict(A=[[-1, -1]], b=[-2], r_max=1), "rows [0] of A; the norm limit r_max"),
        (dict(lb=[0, 2], ub=1), "the bounds lb, ub on x[1]"),
        (dict(A=[[2, 0]], b=[-2], lb=0), "rows [0] of A; the bounds lb, ub on x[0]"),
    ],
)
def test_infeasibility_names_the_conflict(constraints, culprits, backend):
    result = solve(I2, ZERO, **constraints, backend=backend)
    assert (result.status, result.x, result.success) == ("infeasible", None, False)
    assert result.message == f"These constraints conflict: {culprits}."


def test_other_statuses(backend):
    assert solve(I2, ZERO, lb=-1, ub=1, r_min=2, backend=backend).status == "no_feasible_point"
    touching = solve(O2, [0, 1], [[-1, 0]], [-1], r_max=1, backend=backend)
    assert touching.status == "degenerate"
    np.testing.assert_allclose(touching.x, [1, 0], atol=1e-12)
    point = solve(I2, [1, -2], x0=[1, 1], r_max=0, center=[3, 4], backend=backend)
    assert (point.status, point.x.tolist()) == ("degenerate", [3, 4])
    flat = solve(np.diag([1, 0]), [0, 1], ub=5, backend=backend)
    assert flat.status == "unbounded"
    np.testing.assert_allclose(flat.ray, [0, -1], atol=1e-12)
    assert solve(**problems.ball(10), tol=1e-30, backend=backend).status == "numerical_error"


def test_the_other_entry_points(backend):
    problem = problems.sphere(30)
    assert_optimal(problem, solve_boundary(*(problem[name] for name in "PqAb"), 100, backend=backend))
    assert infeasibility(problem, find_feasible_point(problem["A"], problem["b"], 100, 100, backend=backend).x) <= 1e-9
    np.testing.assert_allclose(find_feasible_point([[-1, -1]], [-2], backend=backend).x, [1, 1])
    corner = find_feasible_point(None, None, 3 * 40**0.5 - 1e-3, lb=np.full(40, -3), ub=1, backend=backend)
    assert corner.success and corner.x.max() < -2.9
