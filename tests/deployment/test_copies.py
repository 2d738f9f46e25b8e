"""A `Solver` that is pickled or copied."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from qpnorm_fast import Solver, solve

from .. import problems
from ..support import both_backends

L = np.random.default_rng(0).normal(size=(4, 10))
copiers = pytest.mark.parametrize(
    "twin_of", [lambda s: pickle.loads(pickle.dumps(s)), copy.deepcopy, copy.copy], ids=["pickle", "deepcopy", "copy"]
)


@copiers
@both_backends
@pytest.mark.parametrize(
    "norm",
    [
        {},
        {"center": L[0] / 99},
        {"norm_map": L, "norm_offset": L[:, 0] / 99},
        {"norm_matrix": L.T @ L},
        {"norm_matrix": L[0] ** 2},
    ],
)
def test_a_copy_has_the_latest_data_and_is_warm_and_separate(twin_of, backend, norm):
    old, new = problems.convex(10), problems.convex(10, 1) | {"r_max": 0.2, "lb": np.full(10, -0.1)}
    solver = Solver(**old, **norm, backend=backend, guess=False)
    solver.update(**{name: new[name] for name in ("P", "q", "A", "b", "lb", "r_max")})
    first, twin = solver.solve(), twin_of(solver)
    solver.update(q=old["q"], P=old["P"])
    again = twin.solve()
    assert again.success and again.nit <= 1 < first.nit
    assert_allclose(again.x, solve(**new, **norm).x, atol=1e-9)
    twin.update(b=2 * new["b"])
    assert_allclose(solver.solve().x, solve(**new | {"q": old["q"], "P": old["P"]}, **norm).x, atol=1e-9)


@copiers
def test_a_copy_keeps_its_start_its_options_and_an_update_that_is_not_solved_yet(twin_of):
    solver = twin_of(Solver(-np.eye(2), [0, 0], x0=[0.5, -0.5], lb=-1, ub=1))
    assert_allclose(solver.solve().x, [1, -1])
    solver.update(ub=2)
    assert_allclose(twin_of(twin_of(solver)).solve().x, [2, -1])
    assert twin_of(Solver(**problems.convex(10), max_iter=0)).solve().status == "iteration_limit"
    solver.update(lb=3)
    assert solver.solve().status == twin_of(solver).solve().status == "infeasible"


def test_a_copy_does_not_see_the_callers_later_use_of_a_norm_matrix():
    C = np.array([[2.0, 1.0], [1.0, 2.0]])
    solver = Solver(np.eye(2), [-5, -5], norm_matrix=C, r_max=1)
    C *= 0.01
    assert_allclose(copy.deepcopy(solver).solve().x, 6**-0.5)


class Named(Solver):
    def __init__(self, name):
        super().__init__(np.diag([1.0, 2.0]), pd.Series(0.0, ["a", "b"]))
        self.name = name


@copiers
def test_a_copy_keeps_its_class_and_its_labels(twin_of):
    twin = twin_of(Named("first"))
    twin.update(q=pd.Series({"b": -4.0, "a": -1.0}))
    assert (type(twin), twin.name) == (Named, "first")
    assert_allclose(twin.solve().x, [1, 2])


def test_a_pickle_holds_nothing_of_the_workspace():
    stored = pickle.dumps(Solver(**problems.convex(10)))
    assert not any(word in stored for word in (b"numba", b"kernels", b"_engine", b"_data", b"_api"))
