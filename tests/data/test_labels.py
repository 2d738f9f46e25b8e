"""pandas objects in any order give the answer of the plain arrays."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from qpnorm_fast import Solver, find_feasible_point, solve, solve_global, sparse_pca, trs

NAMES = list("abcde")
AXES = {"A": ["r", "s", "t"], "A_eq": ["u", "v"], "norm_map": list("wxyz")}
AXES |= {"b": AXES["A"], "b_eq": AXES["A_eq"], "norm_offset": AXES["norm_map"]}


def plain(seed=0, with_map=True):
    rng = np.random.default_rng(seed)
    M, inside = rng.normal(size=(5, 5)), 0.1 * rng.normal(size=5)
    A, A_eq, L = rng.normal(size=(3, 5)), rng.normal(size=(2, 5)), rng.normal(size=(4, 5))
    norm = {"norm_map": L, "norm_offset": 0.1 * rng.normal(size=4)} if with_map else {"norm_matrix": L.T @ L}
    rows = {"A": A, "b": A @ inside + rng.uniform(0, 0.2, 3), "A_eq": A_eq, "b_eq": A_eq @ inside}
    box = {"lb": inside - rng.uniform(0, 0.4, 5), "ub": inside + rng.uniform(0, 0.4, 5)}
    return {"P": M @ M.T, "q": 5 * rng.normal(size=5), "center": inside, **rows, **box, **norm}


def labelled(name, array, rng=None):
    index = AXES.get(name, NAMES)
    value = pd.Series(array, index) if array.ndim == 1 else pd.DataFrame(array, index, NAMES)
    for axis in range(value.ndim if rng else 0):
        value = value.take(rng.permutation(value.shape[axis]), axis=axis)
    return value


def shuffled(arrays, seed, first="P"):
    rng = np.random.default_rng(seed)
    values = {name: labelled(name, array, rng) for name, array in arrays.items()}
    return values | {first: values[first][NAMES]}


def by_solver(**arguments):
    return Solver(**arguments).solve()


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("function", [solve, solve_global, by_solver])
def test_every_argument_is_aligned(function, seed):
    arrays = plain(seed, seed % 2) | {"x0": np.arange(5.0)}
    assert_allclose(function(**shuffled(arrays, seed), r_max=0.5).x, solve(**arrays, r_max=0.5).x, atol=1e-9)


def test_trs_and_find_feasible_point_align():
    arrays = {name: plain()[name] for name in ("P", "q", "A_eq", "b_eq", "norm_map", "norm_offset")}
    assert_allclose(trs(**shuffled(arrays, 1), r=1).x, trs(**arrays, r=1).x, atol=1e-9)
    arrays = {name: array for name, array in plain().items() if name not in ("P", "q")} | {"x0": np.arange(5.0)}
    assert_allclose(find_feasible_point(**shuffled(arrays, 1, "A")).x, find_feasible_point(**arrays).x, atol=1e-9)


def test_vectors_may_be_rows_columns_diagonals_and_offsets_of_the_identity():
    P, backwards = pd.DataFrame(np.eye(2), ["a", "b"], ["a", "b"]), pd.Series({"b": -2.0, "a": -1.0})
    for q in (backwards, backwards.to_frame(), backwards.to_frame().T):
        assert_allclose(solve(P, q).x, [1, 2])
    assert_allclose(solve(P, [0, 0], backwards, -5).x, [1, 2])
    assert_allclose(solve(P, [0, 0], norm_offset=backwards, r_max=1e-9).x, [-1, -2], atol=1e-8)
    assert_allclose(solve(P, [-9, 0], norm_matrix=backwards**2, r_max=1).x, [1, 0], atol=1e-12)


def test_mere_numbering_goes_by_position_unless_it_was_shuffled():
    assert_allclose(solve(pd.DataFrame(np.eye(2), columns=["a", "b"]), pd.Series([-1, -2])).x, [1, 2])
    assert_allclose(solve(pd.DataFrame(np.eye(2)), pd.Series({"b": -1, "a": -2})).x, [1, 2])
    assert_allclose(solve(pd.DataFrame(np.eye(2)), pd.Series([-1, -2]).sort_values()).x, [1, 2])
    assert_allclose(solve(pd.DataFrame(np.eye(2), ["a"] * 2, ["a"] * 2), pd.Series([-1, -2], ["a"] * 2)).x, [1, 2])


@pytest.mark.parametrize(
    ("labels", "message"),
    [("abd", r"not in P: \['d'\]; only in P: \['c'\]"), ("ab", r"only in P: \['c'\]"), ("aab", r"repeated: \['a'\]")],
)
def test_labels_that_do_not_match_are_named(labels, message):
    P = pd.DataFrame(np.eye(3), list("abc"), list("abc"))
    with pytest.raises(ValueError, match=f"^q labels the variables differently from P .*{message}"):
        solve(P, pd.Series(1.0, list(labels)))


@pytest.mark.parametrize("name", plain())
@pytest.mark.parametrize("backend", ["dense", "sparse"])
def test_an_update_follows_the_labels_of_the_solver(name, backend):
    arrays = plain()
    solver = Solver(**shuffled(arrays, 0), r_max=0.5, backend=backend)
    arrays[name] = 1.05 * arrays[name]
    solver.update(**{name: labelled(name, arrays[name], np.random.default_rng(3))})
    assert_allclose(solver.solve().x, solve(**arrays, r_max=0.5).x, atol=1e-9)


def test_a_start_follows_the_labels_of_the_solver():
    solver = Solver(-np.eye(2), pd.Series(0.0, ["a", "b"]), lb=-1, ub=1)
    assert_allclose(solver.solve(pd.Series({"b": 0.5, "a": -0.5})).x, [-1, 1])


@pytest.mark.parametrize("names", [["b", "a"], ["c", "d"]])
def test_an_update_of_all_that_has_an_order_brings_its_own(names):
    solver = Solver(pd.DataFrame(np.eye(2), ["a", "b"], ["a", "b"]), [0, 0], np.ones(2), 9, lb=0)
    solver.update(P=pd.DataFrame(np.eye(2), names, names), q=[-1, -2])
    assert_allclose(solver.solve().x, [1, 2])
    solver.update(q=pd.Series([-4, -3], names[::-1]))
    assert_allclose(solver.solve().x, [3, 4])


def test_plain_arrays_that_stay_keep_their_order():
    solver = Solver(np.diag([1.0, 2.0]), pd.Series(0.0, ["a", "b"]))
    solver.update(q=pd.Series({"b": -4.0, "a": -1.0}))
    assert_allclose(solver.solve().x, [1, 2])


def test_constraints_on_loadings_follow_the_columns_of_the_data():
    from qpnorm_fast.sklearn import SparsePCA

    D = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 5)) * [9, 1, 1, 1, 5], columns=NAMES)
    ub = pd.Series([1, 1, 1, 1, 0], NAMES[::-1])
    assert_allclose(sparse_pca(D, n_nonzero=1, lb=0, ub=ub).components, [[0, 0, 0, 0, 1]])
    assert_allclose(SparsePCA(n_nonzero=1, lb=0, ub=ub).fit(D).components_, [[0, 0, 0, 0, 1]])


@pytest.mark.parametrize("form", ["coo", "csr"])
def test_duplicates_of_a_boolean_matrix_are_still_one(form):
    rows, columns, entries = [0, 0, 1, 2], [0, 0, 1, 2], np.ones(4, bool)
    M = sp.coo_array((entries, (rows, columns))) if form == "coo" else sp.csr_array((entries, columns, [0, 2, 3, 4]))
    assert_allclose(solve(M, -np.ones(3)).x, 1)
    assert_allclose(sparse_pca(M, n_nonzero=1).explained_variance, 1 / 3)
    assert M.nnz == 4
