"""The proof that comes with "infeasible"."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp

from qpnorm_fast import Conflict, Solver, solve, solve_global

from ..support import both_backends
from .exact import assert_proves_conflict

FAR_PLANE = {"A": [[-1, -1, 0], [0, 0, 1]], "b": [-4, 5]}
CONFLICTS = {
    "rows": {"A": [[1, 1, 0], [-1, -1, 0], [0, 0, 1]], "b": [1, -2, 0]},
    "equalities": {"A_eq": [[1, 2, 3], [2, 4, 6]], "b_eq": [1, 1]},
    "a row and bounds": {"A": [[-1, -2, 0]], "b": [-4], "ub": 1},
    "a row with one entry": {"A": [[0, -3, 0]], "b": [-6], "ub": 1},
    "a row of zeros": {"A": [[0, 0, 0]], "b": [-1]},
    "an equality of zeros": {"A_eq": [[0, 0, 0]], "b_eq": [1]},
    "a ball": FAR_PLANE | {"r_max": 1},
    "a ball and bounds": {"lb": 1, "r_max": 1},
    "a ball with a centre": FAR_PLANE | {"r_max": 2, "center": [-1, 0.5, 3]},
    "a sphere": FAR_PLANE | {"r_min": 1, "r_max": 1},
    "a point": FAR_PLANE | {"r_max": 0, "center": [1, 1, 1]},
    "a map": FAR_PLANE | {"r_max": 1, "norm_map": [[1, 1, 1], [1e4, 0, 0], [0, 2, -1], [0, 0, 3]]},
    "a cylinder": FAR_PLANE | {"r_max": 1, "norm_map": [[2, 2, 0]], "norm_offset": [3]},
    "a map with no room": FAR_PLANE | {"r_max": 0, "norm_map": [[2, 2, 0], [0, 0, 1]], "norm_offset": [3, 1]},
    "a map alone": {"r_max": 1, "norm_map": [[1, 1, 0], [1, 1, 0]], "norm_offset": [0, 2]},
    "a map with no limit": {"A": [[-1, -2, 0]], "b": [-4], "ub": 1, "norm_map": np.tri(4, 3)},
    "a matrix with no limit": {"A": [[-1, -2, 0]], "b": [-4], "ub": 1, "norm_matrix": np.ones((3, 3))},
    "a matrix of zeros": {"A": [[-1, -2, 0]], "b": [-4], "ub": 1, "norm_matrix": np.zeros((3, 3)), "r_max": 1},
    "a diagonal matrix": FAR_PLANE | {"r_max": 1, "norm_matrix": [1e6, 1, 0]},
    "a full matrix": FAR_PLANE | {"r_max": 1, "norm_matrix": [[2, 1, 0], [1, 2, 1], [0, 1, 2]], "center": [0, 1, 0]},
}
OBJECTIVE = {"P": np.diag([1e-6, -1, 1e9]), "q": np.ones(3)}


@both_backends
@pytest.mark.parametrize("constraints", CONFLICTS.values(), ids=CONFLICTS)
def test_the_multipliers_prove_it(constraints, backend):
    problem = OBJECTIVE | constraints
    result = solve(**problem, backend=backend)
    assert_proves_conflict(problem, result)
    conflict = result.conflict
    assert isinstance(conflict, Conflict) and pickle.loads(pickle.dumps(result)).conflict == conflict
    assert conflict.lam_norm.size == len(constraints.get("norm_map", OBJECTIVE["q"]))
    assert conflict.rows == np.flatnonzero(conflict.lam_ineq).tolist()
    assert conflict.equalities == np.flatnonzero(conflict.lam_eq).tolist()
    assert conflict.bounds == np.flatnonzero(conflict.lam_box).tolist()


def test_only_an_infeasible_result_has_one():
    assert solve(np.eye(2), [1, 1]).conflict is None
    assert solve(-np.eye(2), [1, 1]).conflict is None
    assert solve(np.eye(2), [1, 1], lb=-1, ub=1, r_min=2).conflict is None


def test_limits_that_cross_need_no_multipliers():
    result = solve(np.eye(3), np.ones(3), lb=[0, 2, 0], ub=1)
    assert result.conflict.bounds == [1] and not result.conflict.lam_box.any()


@both_backends
def test_a_proof_outlives_later_solves(backend):
    problem = OBJECTIVE | CONFLICTS["a map"]
    solver = Solver(**problem | {"b": [0, 5]}, backend=backend)
    assert solver.solve().success
    solver.update(b=problem["b"])
    first = solver.solve()
    solver.update(b=[9, -9])
    assert_proves_conflict(problem | {"b": [9, -9]}, solver.solve())
    assert_proves_conflict(problem, first)


def test_the_global_search_passes_it_on():
    problem = OBJECTIVE | CONFLICTS["a map"]
    assert_proves_conflict(problem, solve_global(**problem))


@pytest.mark.parametrize("call", [solve, solve_global, lambda **problem: Solver(**problem).solve()])
def test_it_names_labels(call):
    pd = pytest.importorskip("pandas")
    names = ["oil", "gas", "coal"]
    result = call(
        P=pd.DataFrame(np.eye(3), names, names),
        q=np.zeros(3),
        A=pd.DataFrame([[0, 1, -1], [1, 1, 0]], ["mix", "emissions"], names),
        b=pd.Series({"emissions": 1, "mix": 9}),
        A_eq=pd.DataFrame([[1, 1, 1]], ["demand"], names),
        b_eq=[5],
        ub=pd.Series({"coal": 2, "gas": 9, "oil": 9}),
    )
    for kept in (result, pickle.loads(pickle.dumps(result))):
        conflict = kept.conflict
        assert (conflict.rows, conflict.equalities, conflict.bounds) == (["emissions"], ["demand"], ["coal"])
        assert all(name in kept.message for name in ("emissions", "demand", "coal")) and "mix" not in kept.message


def test_a_long_conflict_is_named_in_full():
    n = 200
    steps = sp.eye(n, format="csr") - sp.eye(n, k=1) - sp.eye(n, k=1 - n)  # each is before the next, in a ring
    result = solve(sp.eye(n), np.zeros(n), steps, -np.ones(n))
    assert result.conflict.rows == list(range(n)) and str(list(range(n))) in result.message
