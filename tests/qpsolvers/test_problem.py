"""`Problem`, `Solution` and their functions, beside the real package."""

import dataclasses
import inspect
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import qpsolvers
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

import qpnorm_fast
from qpnorm_fast import Problem, ProblemError, Solution, available_solvers, solve_problem, solve_unconstrained

from ..support import ROOT
from .test_solve_qp import convex_problem

RESIDUALS = ("primal_residual", "dual_residual", "duality_gap")


def with_some_parts(seed):
    kept = [True, True, seed & 1, seed & 1, seed & 2, seed & 2, seed & 4, seed & 8]
    return [part if keep else None for part, keep in zip(convex_problem(seed), kept, strict=True)]


@pytest.mark.parametrize("name", ["solve_ls", "solve_problem", "solve_unconstrained", "Problem", "Solution"])
def test_has_the_parameters_and_members_of_qpsolvers(name):
    ours, theirs = getattr(qpnorm_fast, name), getattr(qpsolvers, name)
    names = [
        [p.name for p in inspect.signature(f).parameters.values() if p.kind != p.VAR_KEYWORD] for f in (ours, theirs)
    ]
    assert names[0] == names[1]
    assert {member for member in dir(theirs) if member[0] != "_"} <= {*dir(ours), "G", "h", "A", "b", "lb", "ub"}


@pytest.mark.parametrize("kind", [Problem, qpsolvers.Problem])
@pytest.mark.parametrize("seed", range(16))
def test_solutions_agree_with_qpsolvers(seed, kind):
    problem = kind(*with_some_parts(seed))
    ours = solve_problem(problem, available_solvers[0])
    theirs = qpsolvers.solve_problem(problem, "daqp", primal_tol=1e-10)
    assert ours.found and ours.is_optimal(1e-9) and ours.problem is problem
    for name in ("x", "y", "z", "z_box", "obj"):
        assert_allclose(getattr(ours, name), getattr(theirs, name), atol=1e-7, err_msg=name)


@pytest.mark.parametrize("seed", range(16))
def test_residuals_of_a_wrong_answer_agree_with_qpsolvers(seed):
    ours = solve_problem(Problem(*with_some_parts(seed)))
    ours.x, ours.z = ours.x + 0.5, 2 * ours.z
    for changes in ({}, {"y": None}, {"z_box": None}, {"found": False}):
        changed = dataclasses.replace(ours, **changes)
        theirs = qpsolvers.Solution(**vars(changed))
        if not (seed & 12 and "z_box" in changes):  # where qpsolvers leaves the bounds out of its gap
            assert_allclose([getattr(changed, f)() for f in RESIDUALS], [getattr(theirs, f)() for f in RESIDUALS])
        assert not changed.is_optimal(1e-3)


def test_no_answer_is_not_found():
    solution = solve_problem(Problem(np.eye(1), np.ones(1), np.ones(1), -np.ones(1), lb=np.zeros(1)), "osqp")
    assert (solution.found, solution.x, solution.extras["status"]) == (False, None, "infeasible")
    assert Solution(solution.problem).primal_residual() == np.inf


def test_unconstrained_ignores_the_constraints_and_refuses_what_is_unbounded():
    P, q, *rest = convex_problem(0)
    assert_allclose(solve_unconstrained(Problem(P, q, *rest)).x, np.linalg.solve(P, -q))
    assert_allclose(solve_unconstrained(Problem(np.ones((2, 2)), -np.ones(2))).x.sum(), 1)
    for P in (np.diag([1.0, 0.0]), np.diag([1.0, -1.0])):
        with pytest.raises(ProblemError, match="unbounded"):
            solve_unconstrained(Problem(P, np.ones(2)))


def test_a_malformed_problem_raises_problem_error():
    assert issubclass(ProblemError, ValueError)
    with pytest.raises(ProblemError, match="q must be a vector"):
        Problem(np.eye(2), np.eye(2))
    for check in (Problem.check_constraints, solve_problem):
        with pytest.raises(ProblemError, match="G is given without h"):
            check(Problem(np.eye(2), np.ones(2), np.ones(2)))
    with pytest.raises(TypeError, match="must be a Problem"):
        solve_problem(np.eye(2))


def test_an_error_of_the_callback_is_left_as_it_is():
    with pytest.raises(ValueError, match="float: 'A'") as caught:
        solve_problem(Problem(*convex_problem(0)), guess=False, callback=lambda iterate: float("A"))
    assert caught.type is ValueError


def test_describes_itself_as_in_qpsolvers():
    ours, theirs = (kind(*convex_problem(1)) for kind in (Problem, qpsolvers.Problem))
    active = qpsolvers.ActiveSet([1], [0], [2])
    assert_allclose(ours.cond(active), theirs.cond(active))
    assert ours.get_cute_classification("A") == theirs.get_cute_classification("A")
    assert not ours.has_sparse and not ours.is_unconstrained


@pytest.mark.parametrize(("writer", "reader"), [(Problem, qpsolvers.Problem), (qpsolvers.Problem, Problem)])
def test_files_pass_both_ways(writer, reader, tmp_path):
    parts = with_some_parts(5)
    writer(*parts).save(tmp_path / "problem.npz")
    for loaded, part in zip(reader.load(tmp_path / "problem.npz").unpack(), parts, strict=True):
        assert_array_equal(loaded, part)


def test_a_saved_constraint_is_never_dropped(tmp_path):
    P, q, G, h, *_ = convex_problem(0)
    Problem(P, q, sp.csc_matrix(G), h).save(tmp_path / "ours.npz")
    assert_array_equal(Problem.load(tmp_path / "ours.npz").G, G)
    qpsolvers.Problem(P, q, sp.csc_matrix(G), h).save(tmp_path / "theirs.npz")
    with pytest.raises(ProblemError, match="G was saved as a pickled object"):
        Problem.load(tmp_path / "theirs.npz")


def test_labels_are_aligned_and_a_solution_can_be_pickled():
    problem = Problem(pd.DataFrame(np.eye(2), ["a", "b"], ["a", "b"]), pd.Series({"b": -2.0, "a": -1.0}))
    solution = pickle.loads(pickle.dumps(solve_problem(problem)))
    assert_allclose(solution.x, [1, 2])
    assert solution.is_optimal(1e-12)


def test_qpsolvers_is_not_needed():
    script = "import sys, qpnorm_fast; assert 'qpsolvers' not in sys.modules"
    subprocess.run([sys.executable, "-c", script], cwd=ROOT, check=True)
