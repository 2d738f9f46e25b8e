"""The solver inside compiled code."""

import subprocess
import sys

import numpy as np
import pytest
from numba import njit

from qpnorm_fast import Status, jit, solve

from .. import problems
from ..support import ROOT, counting_allocations


@njit
def one_shot(P, q, A, b):
    return jit.solve(P, q, A, b, np.zeros(q.size), 0.0, 1.0)


@njit
def sequence(ws, qs, bs, radii, values):
    failures = 0
    for k in range(len(qs)):
        jit.update(ws, q=qs[k], b=bs[k], r_max=radii[k])
        failures += jit.run(ws) != jit.OPTIMAL
        values[k] = jit.fun(ws) + 0 * jit.x(ws)[0] + 0 * jit.multipliers(ws)[3]
    return failures


@njit
def matrix_sequence(ws, Ps, As):
    failures = 0
    for k in range(len(Ps)):
        jit.update(ws, P=Ps[k], A=As[k])
        failures += jit.run(ws) != jit.OPTIMAL
    return failures


def arrays(problem):
    return [problem[name] for name in "PqAb"]


def test_one_shot_matches_solve():
    problem = problems.ball(10)
    x, code = one_shot(*arrays(problem))
    assert code == 0
    np.testing.assert_array_equal(x, solve(**problem).x)
    x, code = one_shot(*arrays(problem | {"b": problem["b"] - 100}))
    assert list(Status)[code] == "infeasible" and code == jit.INFEASIBLE and np.isnan(x).all()


@pytest.mark.parametrize(
    "change, words",
    [({"q": np.full(10, np.nan)}, "NaN"), ({"b": np.ones(3)}, "shape"), ({"P": np.tri(10)}, "symmetric")],
)
def test_bad_input_raises(change, words):
    with pytest.raises(ValueError, match=words):
        one_shot(*arrays(problems.ball(10) | change))


def test_a_warm_workspace_allocates_nothing():
    problem, rng = problems.convex(10), np.random.default_rng(0)
    qs, bs = problem["q"] + 3 * rng.standard_normal((60, 10)), rng.uniform(0.1, 1, (60, 20))
    radii, values = np.repeat([9.0, 0.2, 9.0], 20), np.empty(60)
    ws = jit.workspace(*arrays(problem))
    jit.run(ws)
    sequence(ws, qs, bs, radii, values)
    counts = []
    for steps in (1, 60):  # passing the arrays in costs the same few each time
        with counting_allocations() as count:
            assert sequence(ws, qs[:steps], bs[:steps], radii, values) == 0
        counts.append(count.made)
    assert 0 < counts[0] == counts[1]
    expected = [solve(problem["P"], q, problem["A"], b, r_max=r).fun for q, b, r in zip(qs, bs, radii, strict=True)]
    np.testing.assert_allclose(values, expected, rtol=1e-10)


@njit
def last_status(ws, bs):
    status = -1
    for b in bs:
        jit.update(ws, b=b)
        status = jit.run(ws)
    return status


def test_refinement_and_a_proof_allocate_nothing():
    P, A = np.diag([1e-6, 1e-6, 1e12]), np.array([[-1.0, -2, 1], [1, 1, 1]])
    bs, counts = np.array([[-1.0, 9], [-9, 9]]), []
    for steps, status in (2, jit.INFEASIBLE), (0, -1), (1, jit.OPTIMAL), (2, jit.INFEASIBLE):  # the first compiles
        ws = jit.workspace(P, np.full(3, 1e-7), A, bs[0], 0.0, 1.0)
        with counting_allocations() as count:
            assert last_status(ws, bs[:steps]) == status
        counts.append(count.made)
    assert counts[1] == counts[2] == counts[3]


def test_new_matrices_allocate_nothing():
    problem = problems.convex(10)
    ws, Ps = jit.workspace(*arrays(problem)), problem["P"] + np.arange(20)[:, None, None] * np.eye(10)
    As = problem["A"] + 0.1 * np.random.default_rng(0).standard_normal((20, 20, 10))
    assert matrix_sequence(jit.workspace(*arrays(problem)), Ps, As) == 0
    with counting_allocations() as once:
        matrix_sequence(ws, Ps[:1], As[:1])
    with counting_allocations() as often:
        assert matrix_sequence(ws, Ps, As) == 0
    assert once.made == often.made == 2  # for passing the arrays in
    np.testing.assert_allclose(jit.x(ws), solve(Ps[-1], problem["q"], As[-1], problem["b"], guess=False).x, atol=1e-12)


def test_a_new_norm_map_allocates_nothing():
    ws, counts = jit.workspace(np.eye(2), -np.full(2, 9.0), r_max=1.0, norm_map=np.eye(2)), []
    for L in np.eye(2), np.ones((2, 2)), np.diag([2.0, 0.0]):  # the first compiles
        with counting_allocations() as count:
            jit.update(ws, norm_map=L)
            assert jit.run(ws) == jit.OPTIMAL
        counts.append(count.made)
    assert counts[1:] == [1, 1]  # for passing L in
    np.testing.assert_allclose(jit.x(ws), [0.5, 9])


def test_new_matrices_multipliers_and_deadline():
    old, new = problems.convex(10), problems.convex(10, 1)
    ws = jit.workspace(*arrays(old))
    assert jit.run(ws, time_limit=0.0) == jit.TIME_LIMIT
    jit.update(ws, q=new["q"], b=new["b"], P=new["P"], A=new["A"])
    assert jit.run(ws) == jit.OPTIMAL
    np.testing.assert_allclose(jit.multipliers(ws)[0], solve(**new).lam_ineq, atol=1e-9)


def test_every_status_has_a_name():
    assert [getattr(jit, status.name) for status in Status] == list(range(len(Status)))
    assert {status.name for status in Status} <= {*jit.__all__}


def some_norms():
    rng = np.random.default_rng(0)
    L, center = rng.normal(size=(4, 10)) * np.geomspace(0.1, 100, 10), rng.normal(size=10) / 1000
    return [
        {"center": center, "norm_offset": center[::-1].copy()},
        {"center": center, "norm_map": L, "norm_offset": np.full(4, 0.01)},
        {"center": center, "norm_matrix": L.T @ L},
        {"center": center, "norm_matrix": np.arange(10.0)},
    ]


@pytest.mark.parametrize("norm", some_norms(), ids=range(4))
def test_takes_the_keywords_of_solve(norm):
    given = {name: problems.convex(10)[name] for name in "PqAb"} | {"r_max": 0.1, "tol": 1e-10, "guess": False}
    given |= {"A_eq": np.ones((1, 10)), "b_eq": np.zeros(1), "lb": np.full(10, -0.05), "ub": np.full(10, 0.2)}
    expected = solve(**given, **norm)
    x, code = jit.solve(**given, **norm, max_iter=999, time_limit=9.0)
    assert code == jit.OPTIMAL and expected.mu > 0
    np.testing.assert_allclose(x, expected.x, atol=1e-10)
    ws = jit.workspace(**given, **{name: 2 * part for name, part in norm.items()})
    jit.update(ws, **norm)
    assert jit.run(ws) == jit.OPTIMAL
    np.testing.assert_allclose(jit.x(ws), expected.x, atol=1e-10)
    assert jit.solve(**given, **norm, max_iter=0, time_limit=9.0)[1] == jit.ITERATION_LIMIT


@pytest.mark.parametrize(
    ("C", "words"), [([[1, 2], [2, 1]], "semidefinite"), ([[1, 0.5], [0, 1]], "symmetric"), ([[1]], "shape")]
)
def test_a_bad_norm_matrix_raises(C, words):
    with pytest.raises(ValueError, match=words):
        jit.solve(np.eye(2), np.ones(2), norm_matrix=np.array(C, float))


def test_an_offset_that_stays_and_an_extreme_map_are_refused():
    ws = jit.workspace(np.eye(2), np.ones(2), r_max=1.0, norm_map=np.eye(2), norm_offset=np.ones(2))
    with pytest.raises(ValueError, match="cannot be combined"):
        jit.update(ws, norm_matrix=np.eye(2))
    with pytest.raises(ValueError, match="cannot be squared"):
        jit.update(ws, norm_map=1e-170 * np.eye(2))


CACHED_CALLER = """
import numba, numpy as np
from qpnorm_fast import jit

@numba.njit(cache=True)
def make(P):
    return jit.workspace(P, np.zeros(2))

@numba.njit(cache=True)
def step(ws, q):
    jit.update(ws, q=q)
    return jit.run(ws) + jit.x(ws)[1] + jit.fun(ws)

print(step(make(np.eye(2)), np.array([0.0, -4.0])), *(len(f.stats.cache_hits) for f in (make, step)))
"""


def test_a_caller_can_be_cached(tmp_path):
    (script := tmp_path / "caller.py").write_text(f"import sys; sys.path.insert(0, {str(ROOT)!r})" + CACHED_CALLER)
    for expected in ("-4.0 0 0\n", "-4.0 1 1\n"):
        assert subprocess.check_output([sys.executable, "-W", "error", script], text=True) == expected
