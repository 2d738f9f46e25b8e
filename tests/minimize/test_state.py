"""The result and the callback's state, beside those of SLSQP and trust-constr."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, minimize

from qpnorm_fast import trust_region

TARGET, INF = np.array([2.0, -3, 1, 4, -2]), np.inf
CONSTRAINTS = [
    LinearConstraint([[1, 0, 0, 0, 0], [0, 1, 1, 0, 0], [0, 0, 0, 0, 1]], [-1, 0.5, -1], [0.5, 0.5, INF]),
    NonlinearConstraint(
        lambda x: [x[3] ** 2, x[1]], [-INF, -1], [4, 9], lambda x: np.eye(5)[[3, 1]] * [[2 * x[3]], [1]]
    ),
    {"type": "eq", "fun": lambda x: x[0] + x[3] ** 2 - 4.5 + x[2] - 1.4},
    {"type": "ineq", "fun": lambda x: 10 - x @ x / 2},
]


def run(method, **keywords):
    def objective(x):
        return (x - TARGET) @ (x - TARGET), 2 * (x - TARGET)

    return minimize(objective, np.ones(5), jac=True, method=method, bounds=Bounds(-9, 9), **keywords)


@pytest.mark.filterwarnings("ignore:Equality and inequality")
@pytest.mark.parametrize("constraints", [CONSTRAINTS, CONSTRAINTS[::-1], CONSTRAINTS[1:2], []])
def test_multipliers_are_those_of_slsqp(constraints):
    theirs = run("SLSQP", constraints=constraints, tol=1e-13)
    if "multipliers" not in theirs:
        pytest.skip("needs SciPy 1.16")
    assert_allclose(run(trust_region, constraints=constraints).multipliers, theirs.multipliers, atol=1e-4)


@pytest.mark.filterwarnings("ignore")
def test_a_callback_gets_the_state_of_trust_constr():
    ours, theirs = [], []
    run("trust-constr", constraints=CONSTRAINTS, callback=lambda x, state: theirs.append(state) or True)
    result = run(trust_region, constraints=CONSTRAINTS, callback=lambda x, state: ours.append(state))
    state, peer = ours[-1], theirs[0]
    assert peer.keys() - {"success", "message"} <= state.keys()
    assert [J.shape for J in state.jac] == [J.shape for J in peer.jac]
    forces = sum(v @ sp.csr_array(J) for v, J in zip(state.v, state.jac, strict=True))
    assert_allclose(state.grad + forces, state.lagrangian_grad, atol=1e-12)
    assert [count > 0 for count in state.constr_nfev] == [False, True, True, True, False]
    assert_allclose(result.jac, 2 * (result.x - TARGET))


def test_the_state_of_a_large_sparse_problem_stays_sparse():
    n, states = 1000, []
    derivatives = dict(jac=lambda x: 2 * x, hess=lambda x: 2 * sp.eye_array(n))
    keywords = dict(bounds=Bounds(1, 9), callback=lambda x, state: states.append(state))
    assert minimize(lambda x: x @ x, np.full(n, 2.0), method=trust_region, **derivatives, **keywords).fun == n
    assert sp.issparse(states[-1].jac[-1])
