"""`solver="qpnorm_fast"` in qpsolvers' own functions, and the names that we share with it."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
import qpsolvers
import scipy.sparse as sp
from numpy.testing import assert_allclose

import qpnorm_fast
import qpnorm_fast.qpsolvers

from ..support import ROOT
from .test_solve_qp import convex_problem


def run(program):
    return subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, cwd=ROOT)


@pytest.mark.parametrize("seed", range(4))
def test_their_functions_take_our_name(seed):
    problem = qpsolvers.Problem(*convex_problem(seed))
    ours, theirs = (qpsolvers.solve_problem(problem, solver) for solver in ("qpnorm_fast", "daqp"))
    assert type(ours) is qpsolvers.Solution and ours.is_optimal(1e-8)
    for name in ("x", "y", "z", "z_box"):
        assert_allclose(getattr(ours, name), getattr(theirs, name), atol=1e-6)
    assert_allclose(qpsolvers.solve_qp(*problem.unpack(), solver="qpnorm_fast"), theirs.x, atol=1e-6)
    assert all(names.count("qpnorm_fast") == 1 for names in (qpsolvers.available_solvers, qpsolvers.sparse_solvers))


@pytest.mark.parametrize("form", [np.array, sp.csc_matrix])
def test_a_norm_in_their_least_squares_covers_only_x(form):
    x = qpsolvers.solve_ls(form(np.eye(2)), np.array([3.0, 4]), solver="qpnorm_fast", r_max=1)
    assert_allclose(x, [0.6, 0.8])
    assert_allclose(qpsolvers.solve_ls(np.eye(2), np.array([3.0, 4]), solver="daqp"), [3, 4])


def test_qpmpc_runs_on_it():
    qpmpc = pytest.importorskip("qpmpc")
    problem = qpmpc.MPCProblem(
        transition_state_matrix=np.array([[1, 0.1], [0, 1]]),
        transition_input_matrix=np.array([[0.005], [0.1]]),
        ineq_state_matrix=None,
        ineq_input_matrix=np.array([[1.0], [-1]]),
        ineq_vector=np.ones(2),
        initial_state=np.zeros(2),
        goal_state=np.array([1.0, 0]),
        nb_timesteps=16,
        terminal_cost_weight=1.0,
        stage_state_cost_weight=None,
        stage_input_cost_weight=1e-3,
    )
    assert_allclose(*(qpmpc.solve_mpc(problem, solver=name).inputs for name in ("qpnorm_fast", "daqp")), atol=1e-6)


def test_a_changed_qpsolvers_is_reported():
    done = run(
        "import sys, qpsolvers; del sys.modules['qpsolvers.solve_problem'].solve_function; import qpnorm_fast.qpsolvers"
    )
    assert "ImportError: qpsolvers" in done.stderr and "has changed" in done.stderr


def test_we_have_all_of_its_names():
    assert set(qpsolvers.__all__) <= set(dir(qpnorm_fast))
    P, q, G, h, A, b, lb, ub = convex_problem(0)
    x = qpnorm_fast.osqp_solve_qp(P, q, G, h, A, b, lb, ub, np.zeros(q.size), False, eps_abs=1)
    assert_allclose(x, qpsolvers.daqp_solve_qp(P, q, G, h, A, b, lb, ub), atol=1e-7)
    assert vars(qpnorm_fast.ActiveSet((0,), None)) == vars(qpsolvers.ActiveSet((0,), None))


def test_a_matrix_and_a_vector_print_as_there(capsys):
    for package in (qpnorm_fast, qpsolvers):
        package.print_matrix_vector(np.eye(2), "G", np.ones(2), "h")
    lines = capsys.readouterr().out.splitlines()
    assert lines[:3] == lines[3:]


def test_either_packages_handler_catches_our_errors():
    with pytest.raises(qpsolvers.ProblemError) as caught:
        qpnorm_fast.solve_qp(np.eye(2), [1])
    assert isinstance(caught.value, ValueError) and qpnorm_fast.QPError is qpsolvers.QPError
    assert type(pickle.loads(pickle.dumps(caught.value))) is qpnorm_fast.ProblemError


def test_the_errors_exist_without_it_and_our_import_does_not_load_it():
    done = run(
        "import sys, qpnorm_fast as q; assert 'qpsolvers' not in sys.modules; sys.modules['qpsolvers'] = None\n"
        "assert issubclass(q.ProblemError, q.QPError) and issubclass(q.SolverNotFound, q.QPError)"
    )
    assert done.returncode == 0, done.stderr


def test_nan_is_no_start_and_only_the_symmetric_part_of_w_counts():
    assert_allclose(qpnorm_fast.solve_qp(np.eye(2), [-1, -2], initvals=[np.nan, 0]), [1, 2])
    x = qpnorm_fast.solve_ls([[1], [1]], [0, 7], W=[[3, 2], [0, 2]], initvals=[np.nan])
    assert_allclose(x, 3)
