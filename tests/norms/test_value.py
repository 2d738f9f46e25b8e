"""`Norm` as a value, and bad ones."""

import copy
import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from qpnorm_fast import Norm, Solver, find_feasible_point, solve, solve_global, solve_ls, trs, trust_region

FORMS = [np.array, np.ndarray.tolist, sp.csr_array, sp.coo_matrix, pd.DataFrame, np.float32, np.asfortranarray]


def test_prints_what_differs_from_the_defaults():
    assert repr(Norm()) == "Norm()"
    assert repr(Norm(offset=[1, 2], ord=1, r_max=0.3)) == "Norm(offset=[1.0, 2.0], ord=1, r_max=0.3)"
    assert repr(Norm(np.ones((30, 500)), weight=5, power=2)) == "Norm(map=<array of 30 × 500>, weight=5, power=2)"
    assert repr(Norm(sp.eye_array(9), pd.Series(np.ones(9)))) == "Norm(map=<sparse of 9 × 9>, offset=<Series of 9>)"


@pytest.mark.parametrize("form", FORMS)
def test_equals_its_copies_and_solves_alike_in_any_form(form):
    L = np.array([[1.0, 2], [0, 4]])
    norm = Norm(form(L), [1, 2], weight=2, power=2)
    for other in (pickle.loads(pickle.dumps(norm)), copy.deepcopy(norm), Norm(form(L), [1, 2], weight=2.0, power=2)):
        assert other == norm and hash(other) == hash(norm)
        assert_allclose(solve(np.eye(2), [0, 0], norms=[other]).x, np.linalg.solve(np.eye(2) + 2 * L.T @ L, [2, 20]))
    assert norm != Norm(form(2 * L), [1, 2], weight=2, power=2) and norm != dataclasses.replace(norm, weight=1)


def test_cannot_be_changed():
    L, M, g = np.ones((2, 2)), sp.csr_array(np.ones((2, 2))), pd.Series([1.0, 2.0])
    dense, sparse = Norm(L, g), Norm(M)
    L[0, 0] = M.data[0] = g[0] = 7
    assert dense.map[0, 0] == sparse.map[0, 0] == dense.offset[0] == 1
    for norm in (dense, pickle.loads(pickle.dumps(dense))):
        with pytest.raises(ValueError, match="read-only"):
            norm.map[0, 0] = 2
    with pytest.raises(AttributeError):
        dense.weight = 1
    assert all(dataclasses.replace(norm, weight=1).map is norm.map for norm in (dense, sparse))


@pytest.mark.parametrize("entry", [solve, Solver, solve_global])
@pytest.mark.parametrize(
    ("norm", "message"),
    [
        (Norm(np.ones((2, 3))), "map has shape"),
        (Norm(np.ones((2, 2, 2))), "map has shape"),
        (Norm([1, 2, 3]), "map has 3 entries"),
        (Norm([[1, 2], [3]]), "map is not a rectangular array"),
        (Norm([[1, 2], [3, np.nan]]), r"map contains NaN, at \[1, 1\]"),
        (Norm(sp.csr_array([[0, np.inf]])), "map contains an infinite value"),
        (Norm([1j, 1]), "map is complex"),
        (Norm(sp.csr_array([[1j, 1]])), "map is complex"),
        (Norm("L"), "map must hold real numbers"),
        (Norm([[1e200, 1]]), "map's largest entry"),
        (Norm(np.ma.masked_equal([1, 2], 1)), "map has masked entries"),
        (Norm(offset=[1, 2, 3]), "offset has 3 entries"),
        (Norm(np.ones((3, 2)), [1, 2]), "offset has 2 entries, but the number of rows of map is 3"),
        (Norm(offset=[1, np.inf]), "offset contains an infinite value"),
        (Norm(matrix=[[1, 2], [2, 1]]), "matrix is not positive semidefinite"),
        (Norm(np.eye(2), matrix=np.eye(2)), "matrix cannot be combined with map"),
        (Norm(matrix=np.eye(2), ord=1), "matrix needs ord=2"),
        (Norm(ord=np.inf), "ord must be 1 or 2"),
        (Norm(ord=True), "ord must be 1 or 2"),
        (Norm(power=4), "power must be 1, 2 or 3"),
        (Norm(ord=1, power=2), "power must be 1 where ord=1"),
        (Norm(ord=1, weight=-1), "weight is negative"),
        (Norm(ord=1, weight=np.inf), "weight must be finite"),
        (Norm(ord=1, weight=[1, 2]), "weight must be one number"),
        (Norm(ord=1, r_min=1), "r_min needs ord=2"),
        (Norm(r_min=2, r_max=1), r"r_min \(2.0\) is greater than r_max"),
        (Norm(ord=1, r_max=-1), "r_max is negative"),
    ],
)
def test_a_bad_norm_is_refused_with_its_place_and_field(norm, message, entry):
    assert repr(norm).startswith("Norm(")
    with pytest.raises((TypeError, ValueError), match=r"^norms\[1\]\." + message):
        entry(np.eye(2), [1, 1], norms=[Norm(r_max=1), norm])


def test_norms_must_be_a_list_of_them_and_the_rest_is_still_checked():
    with pytest.raises(TypeError, match="put it in brackets"):
        solve(np.eye(2), [1, 1], norms=Norm())
    with pytest.raises(TypeError, match=r"norms\[0\] must be a Norm, not dict"):
        solve(np.eye(2), [1, 1], norms=[{"ord": 1}])
    for bad, message in (({"q": [1, np.nan]}, "q contains NaN"), ({"P": np.diag([1, np.inf])}, "P contains an inf")):
        with pytest.raises(ValueError, match=message):
            solve(**{"P": np.eye(2), "q": [1, 1]} | bad, norms=[Norm(ord=1, weight=1)])


def test_an_entry_point_that_cannot_take_norms_says_so():
    norms = [Norm(ord=1, weight=1)]
    for call in (
        lambda: solve_ls(np.eye(2), [1, 1], norms=norms),
        lambda: trs(np.eye(2), [1, 1], 1.0, norms=norms),
        lambda: find_feasible_point(np.eye(2), [1, 1], norms=norms),
        lambda: minimize(sum, [1.0], method=trust_region, options={"norms": norms}),
    ):
        with pytest.raises((TypeError, ValueError), match="norms"):
            call()
