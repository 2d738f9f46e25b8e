"""`trust_region` under nonlinear constraints."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, minimize, rosen, rosen_der

from asv_benchmarks.models import swing_up
from qpnorm_fast import trust_region

from .test_trust_region import run

pytestmark = pytest.mark.filterwarnings("error")

IN_DISC = [0.7864151542, 0.6176983125]  # Rosenbrock's minimizer in the unit disc


def squared(x):
    return x @ x


def twice(x):
    return 2 * x


@pytest.mark.parametrize("order", range(3))
@pytest.mark.parametrize(
    "constraint",
    [
        {"type": "ineq", "fun": lambda x: 1 - x @ x},
        {"type": "eq", "fun": lambda x, r: [x @ x - r], "jac": lambda x, r: 2 * x, "args": (1,)},
        NonlinearConstraint(squared, -np.inf, 1),
        NonlinearConstraint(squared, 0.2, 1, "3-point"),
        NonlinearConstraint(squared, 0, 1, "cs"),
        NonlinearConstraint(squared, 0, 1, finite_diff_rel_step=1e-6),
        NonlinearConstraint(squared, 1, 1, twice, "cs"),
        NonlinearConstraint(squared, 0, 1, lambda x: sp.csc_matrix(2 * x), lambda x, v: 2 * v[0] * sp.eye_array(2)),
        NonlinearConstraint(lambda x: [x @ x, x @ x, x[0] * x[1]], [1, 1, -9], [1, 1, np.inf]),
    ],
)
def test_takes_constraints_and_derivatives_in_every_form(constraint, order):
    derivatives = [("jac", lambda x: 2 * (x - [3, 4])), ("hess", lambda x: 2 * np.eye(2))][:order]
    result = run(lambda x: squared(x - [3, 4]), [2, -1], constraints=constraint, **dict(derivatives))
    assert result.success and result.constr_violation <= 1e-8
    assert_allclose(result.x, [0.6, 0.8], atol=1e-7)


def test_multipliers_come_in_the_order_of_the_constraints():
    """Hock and Schittkowski's problem 71, with its published minimum."""
    constraints = [
        {"type": "ineq", "fun": lambda x: x.prod() - 25},
        LinearConstraint(np.ones((2, 4)), ub=99),
        NonlinearConstraint(squared, 40, 40),
    ]
    result = run(lambda x: x[0] * x[3] * x[:3].sum() + x[2], [1, 5, 5, 1], bounds=Bounds(1, 5), constraints=constraints)
    x, (product, rows, sphere, box) = result.x, result.v
    assert_allclose(result.fun, 17.0140173)
    assert product < 0 and rows.tolist() == [0, 0]
    assert_allclose(result.grad + product * x.prod() / x + 2 * sphere * x + box, 0, atol=1e-6)
    assert_allclose(result.constr[2], 40)


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
def test_finds_the_least_eigenvalue_from_where_every_slope_is_zero(seed, scale):
    M = np.random.default_rng(seed).normal(size=(6, 6))
    sphere = {"type": "eq", "fun": lambda x: scale * (x @ x - 1), "jac": lambda x: 2 * scale * x}
    result = run(lambda x: x @ M @ x / scale, np.zeros(6), jac=lambda x: (M + M.T) @ x / scale, constraints=sphere)
    assert result.success
    assert_allclose([result.fun * scale, result.x @ result.x], [np.linalg.eigvalsh(M + M.T)[0] / 2, 1])


@pytest.mark.parametrize("unit", [1e-5, 100, 1e3, 1e5])
@pytest.mark.parametrize("x0", [[3, 3], [-3, 2]])
def test_unequal_units_and_an_infeasible_start(unit, x0):
    units = np.array([1, unit])
    disc = NonlinearConstraint(lambda z: squared(z / units), -np.inf, 1, lambda z: 2 * z / units**2)
    result = run(lambda z: squared(z / units - [1, 2]), x0 * units, constraints=disc)
    assert result.success and result.nit < 50
    assert_allclose(result.x / units, np.array([1, 2]) / 5**0.5)


def test_a_limit_of_1e20_is_a_limit_and_args_may_be_an_array():
    huge = NonlinearConstraint(lambda x: 1e20 * squared(x), -np.inf, 1e20)
    for disc in (huge, {"type": "ineq", "fun": lambda x, a, b: a - b * squared(x), "args": np.ones(2)}):
        assert_allclose(run(lambda x: squared(x - [3, 4]), constraints=disc).x, [0.6, 0.8])


def test_copes_with_linearizations_that_conflict():
    """At the start, the first needs x to rise to 20, and the second forbids that."""
    limits = NonlinearConstraint(lambda x: [x[0] ** 2, x[0] ** 3 + x[0]], [4, -np.inf], [np.inf, 11])
    assert_allclose(run(lambda x: x[0], [0.1], constraints=limits, bounds=[(0, None)]).x, 2)


@pytest.mark.parametrize("scale", [1e-12, 1, 1e6])
@pytest.mark.parametrize("gap", [1e-5, 1])
def test_an_infeasible_point_is_never_a_success(scale, gap):
    apart = {"type": "ineq", "fun": lambda x: scale * np.array([1 - x @ x, x[0] - 1 - gap])}
    for constraint in (apart, {"type": "eq", "fun": lambda x: scale * (x @ x + gap)}):
        result = run(np.sum, [1, 2], constraints=constraint, tol=1e-2)
        assert (result.success, result.status) == (False, 4) and result.constr_violation > 0


def test_reports_an_unbounded_objective_and_a_constraint_that_is_not_finite():
    assert run(lambda x: -x[0], constraints={"type": "ineq", "fun": lambda x: 1 - x[1] ** 2}).status == 6
    assert run(constraints={"type": "ineq", "fun": lambda x: np.nan}).status == 5


@pytest.mark.parametrize("jac", [None, rosen_der])
@pytest.mark.parametrize("x0", [[0, 0], [0, 1], [-0.5, -0.8]])
def test_keep_feasible_holds_wherever_the_objective_is_evaluated(x0, jac):
    disc = NonlinearConstraint(squared, -np.inf, 1, keep_feasible=True)
    result = run(lambda x: rosen(x) if x @ x <= 1 else 1 / 0, x0, jac=jac, constraints=disc)
    assert result.success
    assert_allclose(result.x, IN_DISC, atol=1e-6)


@pytest.mark.parametrize("seed", range(10))
def test_differences_stay_inside_a_kept_corner(seed):
    rng = np.random.default_rng(seed)
    A, corner = rng.normal(size=(3, 3)), rng.normal(size=3)
    b, target = A @ corner, corner + rng.uniform(0.5, 1, 3) @ A
    cone = LinearConstraint(A, ub=b, keep_feasible=True)
    result = run(lambda x: squared(x - target) if (A @ x <= b).all() else 1 / 0, np.zeros(3), constraints=cone)
    assert result.success
    assert_allclose(result.x, corner, atol=1e-9)


def test_the_search_for_noise_stays_inside_kept_rows_of_unequal_size():
    rows = LinearConstraint([[0, 1], [1e6, 0]], [-0.01, -1e7], [0.01, 1e7], keep_feasible=True)
    result = run(lambda x: (x[0] - 1) ** 2 if abs(x[1]) <= 0.01 else 1 / 0, [0, 0], constraints=rows)
    assert_allclose(result.x[0], 1)


def test_a_jump_is_not_taken_for_noise_but_single_precision_is():
    result = run(squared, [0.9], constraints={"type": "ineq", "fun": lambda x: np.floor(x) - 1})
    assert not result.success or result.x >= 1
    circle = {"type": "eq", "fun": lambda x: squared(x.astype("f4")) - np.float32(1.1)}
    result = run(lambda x: squared(x - [3, 4]), constraints=circle)
    assert result.success
    assert_allclose(result.x, np.array([0.6, 0.8]) * 1.1**0.5, atol=1e-3)


def test_a_large_problem_stays_sparse():
    n = 4000
    pairs = sp.kron(sp.eye_array(n // 2), np.ones((1, 2)), format="csr")
    circles = NonlinearConstraint(
        lambda x: pairs @ x**2, 2, 2, lambda x: 2 * pairs * x, lambda x, v: sp.diags_array(2 * v @ pairs)
    )
    x0, zero = np.random.default_rng(0).uniform(-1, 0, n), sp.csr_array((n, n))
    result = run(np.sum, x0, jac=np.ones_like, hess=lambda x: zero, constraints=circles)
    assert result.success
    assert_allclose(result.x, -1)


@pytest.mark.filterwarnings("ignore")
def test_solves_as_many_of_hock_and_schittkowski_as_slsqp():
    pytest.importorskip("optiprofiler")
    from asv_benchmarks.peers.sqp import FEASIBLE, compare

    runs = list(compare(1))
    assert all(ours.violation <= FEASIBLE for _, (ours, _) in runs if ours.success)
    solved, by_slsqp = np.sum([[run.solved for run in pair] for _, pair in runs], axis=0)
    assert solved >= max(by_slsqp, 80)


def test_a_short_trajectory_agrees_with_slsqp():
    arguments = swing_up(20)
    dynamics = arguments["constraints"]
    dense = {"type": "eq", "fun": dynamics.fun, "jac": lambda x: dynamics.jac(x).toarray()}
    expected = minimize(**arguments | {"constraints": dense, "hess": None}, method="SLSQP", tol=1e-13)
    assert_allclose(minimize(**arguments, method=trust_region).x, expected.x, atol=1e-5)


@pytest.mark.parametrize("steps", [100, 1000])
def test_a_long_trajectory_takes_few_steps(steps):
    arguments = swing_up(steps)
    result, dynamics = minimize(**arguments, method=trust_region), arguments["constraints"]
    assert result.success and result.nit <= 8 and abs(dynamics.fun(result.x)).max() <= 1e-10
    assert abs(arguments["jac"](result.x) + result.v[0] @ dynamics.jac(result.x) + result.v[1]).max() <= 1e-8
