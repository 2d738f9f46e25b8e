"""Each thread keeps the workspace of its last small convex solve. No answer may show that."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from asv_benchmarks.models import kinematics
from qpnorm_fast import solve

from ..support import counting_allocations


def mixed_problems(seed):
    """All of one shape, with all that can follow a kept workspace: other units, rows, radii, starts and statuses."""
    rng, n = np.random.default_rng(seed), 6
    for _ in range(150):
        M, units, m = rng.normal(size=(n, n)), 10 ** rng.uniform(-3, 3, n) ** rng.integers(2), rng.integers(6, 9)
        P, rows = M @ M.T - rng.choice([0, 0, 0, 3]) * np.eye(n), rng.normal(size=(8, n)) * (rng.random((8, n)) < 0.5)
        limits = rng.uniform(rng.choice([0, 0, -3]), 1, 8)
        problem = {"P": P * np.outer(units, units), "q": rng.normal(size=n) * units}
        problem |= {"A": rows[:m] * units, "b": limits[:m], "A_eq": rows[m:] * units, "b_eq": limits[m:]}
        extras = {"lb": -1 / units, "ub": 1 / units, "r_max": 2.0, "x0": rng.normal(size=n), "tol": 1e-6}
        yield problem | {name: value for name, value in extras.items() if rng.random() < 0.3}


def bits(problem):
    result = solve(**problem)
    arrays = () if result.x is None else (result.x, result.lam_ineq, result.lam_eq, result.lam_box)
    return result.status, result.nit, *(array.tobytes() for array in arrays)


def in_a_new_thread(problem):
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(bits, problem).result()


def test_answers_have_the_same_bits_in_any_order_and_thread():
    problems = list(mixed_problems(0))
    expected = list(map(in_a_new_thread, problems))
    assert {"optimal", "infeasible"} <= {outcome[0] for outcome in expected}
    assert list(map(bits, problems)) == expected
    assert list(map(bits, problems[::-1])) == expected[::-1]
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(bits, 4 * problems)) == 4 * expected


def test_a_later_call_leaves_an_earlier_result_alone():
    first, second = kinematics(8, steps=2)
    result = solve(**first)
    x = result.x.copy()
    assert (solve(**second).x != x).any() and (result.x == x).all()


@pytest.mark.parametrize("n", [12, 100])
def test_calls_of_one_shape_allocate_nothing_that_grows_with_it(n):
    steps = list(kinematics(n, steps=2))
    with counting_allocations() as fresh:
        solve(**next(kinematics(7)))
    solve(**steps[0])
    with counting_allocations() as kept:
        solve(**steps[1])
    assert kept.made < fresh.made / 4
