"""Input in any form gives the clean answer, and bad input a clear error."""

import pickle
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

from qpnorm_fast import solve

from .. import problems
from ..support import ROOT

CLEAN = {
    "P": np.array([[2.0, -3, 0], [-3, 1, 1], [0, 1, -2]]),
    "q": np.array([1.0, -2, 1]),
    "A": np.array([[1.0, 1, 0], [0, -1, 2]]),
    "b": np.array([1.0, 2]),
    "lb": np.array([-1.0, -1, -1]),
    "x0": np.zeros(3),
}


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


def with_duplicates(array):
    if array.ndim == 1:
        return array
    M = sp.coo_array(array / 2)
    return sp.coo_array((np.tile(M.data, 2), (np.tile(M.row, 2), np.tile(M.col, 2))), shape=M.shape)


FORMS = {
    "list": np.ndarray.tolist,
    "integer": lambda a: a.astype(np.int8),
    "single": lambda a: a.astype(np.float32),
    "fortran": np.asfortranarray,
    "strided": lambda a: np.repeat(a, 2, axis=-1)[..., ::2],
    "read-only": read_only,
    "big-endian": lambda a: a.astype(">f8"),
    "matrix": lambda a: np.atleast_2d(a).view(np.matrix),
    "column": lambda a: a[:, None] if a.ndim == 1 else a,
    "pandas": lambda a: pd.Series(a) if a.ndim == 1 else pd.DataFrame(a),
    "duplicates": with_duplicates,
} | {name: lambda a, name=name: sp.csr_matrix(a).asformat(name) for name in ("csr", "csc", "lil", "dok", "dia", "bsr")}


@pytest.mark.parametrize("backend", ["dense", "sparse"])
@pytest.mark.parametrize("form", FORMS)
def test_forms(form, backend):
    given = {name: FORMS[form](value) for name, value in CLEAN.items()}
    before = pickle.dumps(
        {name: value.toarray() if sp.issparse(value) else np.array(value) for name, value in given.items()}
    )
    result = solve(**given, r_max=np.int64(2), backend=backend)
    np.testing.assert_array_equal(result.x, solve(**CLEAN, r_max=2.0, backend=backend).x)
    assert before == pickle.dumps(
        {name: value.toarray() if sp.issparse(value) else np.array(value) for name, value in given.items()}
    )


def test_short_forms():
    P, q = CLEAN["P"], CLEAN["q"]
    expected = solve(P, q, [[1, 1, 0]], [1], lb=[-1] * 3, r_max=2).x
    np.testing.assert_array_equal(solve(P, q, [1, 1, 0], 1, lb=-1, ub=1e20, r_max=2).x, expected)
    for A, b in (([], []), (np.zeros((0, 3)), []), (None, None), ([1, 1, 0], 1e20)):
        np.testing.assert_array_equal(solve(P, q, A, b, r_max=2).x, solve(P, q, r_max=2).x)
    assert solve(P, q, r_max=1e20).status == "unbounded"
    assert solve(2, -4, [1, 2], [5, 3]).x == pytest.approx([1.5])


@pytest.mark.parametrize("noise, dtype", [(1e-15, float), (1e-7, np.float32)])
def test_asymmetry_from_rounding_is_accepted(noise, dtype):
    problem = problems.ball(6)
    rough = (problem["P"] * (1 + noise * np.tri(6))).astype(dtype)
    assert not np.array_equal(rough, rough.T)
    np.testing.assert_allclose(solve(**problem | {"P": rough}).x, solve(**problem).x, atol=1e-5)


@pytest.mark.parametrize("backend", ["dense", "sparse"])
@pytest.mark.parametrize(
    "change, error, words",
    [
        ({"P": np.diag([1, np.nan, 1])}, ValueError, r"P contains NaN, at \[1, 1\]"),
        ({"A": sp.csr_array([[1, 0, 0], [0, 0, np.inf]])}, ValueError, r"A contains an infinite value, at \[1, 2\]"),
        ({"b": [1, np.nan]}, ValueError, "b contains NaN"),
        ({"lb": [0, np.nan, 0]}, ValueError, "lb contains NaN"),
        ({"x0": [0, np.inf, 0]}, ValueError, "x0 contains an infinite"),
        ({"q": [1j, 0, 0]}, TypeError, "q is complex"),
        ({"q": None}, TypeError, "q must hold real numbers"),
        ({"q": ["a", "b", "c"]}, TypeError, "q must hold real numbers"),
        ({"q": [1, 2]}, ValueError, "q has 2 entries"),
        ({"P": np.ones((3, 2))}, ValueError, "P must be square"),
        ({"A": [[1, 2], [3, 4]]}, ValueError, "A has shape"),
        ({"A": [[1, 2, 3], [3]]}, ValueError, "A is not a rectangular"),
        ({"b": None}, ValueError, "A is given without b"),
        ({"b_eq": [1]}, ValueError, "b_eq is given without A_eq"),
        ({"r_min": 2, "r_max": 1}, ValueError, "r_min .* is greater than r_max"),
        ({"r_max": -1}, ValueError, "r_max is negative"),
        ({"r_max": np.nan}, ValueError, "r_max is NaN"),
        ({"P": np.triu(CLEAN["P"])}, ValueError, r"upper triangular.*P \+ P.T - diag"),
        ({"P": CLEAN["P"] + 1e-3 * np.tri(3)}, ValueError, "P is not symmetric"),
        ({"norm_matrix": [1, -1, 1]}, ValueError, "norm_matrix is not positive semidefinite"),
        ({"norm_matrix": [[1, 0, 0], [0, 0, 1e-12], [0, 1e-12, 0]]}, ValueError, "not positive semidefinite"),
        ({"norm_map": np.ones((2, 4))}, ValueError, "norm_map has shape .* needs 3 columns"),
        ({"norm_map": [[1, np.nan, 0]]}, ValueError, "norm_map contains NaN"),
        ({"norm_map": [[1e200, 1, 0]]}, ValueError, "norm_map's largest entry"),
        ({"norm_map": np.ones((2, 3)), "norm_offset": np.ones(3)}, ValueError, "norm_offset has 3 entries"),
        ({"norm_offset": [1, np.inf, 0]}, ValueError, "norm_offset contains an infinite"),
        ({"norm_map": np.eye(3), "norm_matrix": np.eye(3)}, ValueError, "cannot be combined with norm_map"),
        ({"norm_offset": np.ones(3), "norm_matrix": np.eye(3)}, ValueError, "cannot be combined with norm_offset"),
        ({"norm_matrix": 2 - np.eye(3)}, ValueError, "norm_matrix is not positive semidefinite"),
        ({"tol": 0}, ValueError, "tol must be positive"),
        ({"max_iter": 1.5}, TypeError, "max_iter must be an integer"),
        ({"time_limit": -1}, ValueError, "time_limit is negative"),
        ({"callback": 3}, TypeError, "callback must be callable"),
        ({"subproblem": "fast"}, ValueError, "subproblem must be one of"),
        ({"x0": None, "warm_start": np.zeros(3)}, TypeError, "warm_start must be an earlier Result"),
    ],
)
def test_errors_name_the_cause(change, error, words, backend):
    with pytest.raises(error, match=words):
        solve(**CLEAN | change, backend=backend)


def test_a_sparse_factor_too_large_for_memory_is_refused(monkeypatch):
    for module in ("_engine.backend", "_support.memory"):
        monkeypatch.setattr(f"qpnorm_fast.{module}.memory_limit", lambda: 10_000)
    with pytest.raises(MemoryError, match="The sparse factorization would need"):
        solve(**problems.ball(60), backend="sparse")


CAPPED = """
import resource, numpy as np, scipy.sparse as sp
from qpnorm_fast import solve

solve(np.eye(2), np.ones(2), backend="dense")
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 200_000_000,) * 2)
for n in (3_000, 30_000):  # within the cap but not within what is left of it, and beyond it
    try:
        solve(sp.eye(n), np.ones(n), backend="dense")
    except ValueError as error:
        print(isinstance(error, MemoryError), error)
assert solve(np.eye(2), np.ones(2)).success
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_a_capped_address_space_gets_the_same_error():
    solve(np.eye(2), np.ones(2))  # so that the child finds it compiled
    child = subprocess.run([sys.executable, "-c", CAPPED], cwd=ROOT, capture_output=True, text=True, check=True)
    assert re.findall(r"^True .* would need ([\d.]+) GB", child.stdout, re.MULTILINE) == ["0.5", "50.4"]


def test_a_problem_too_large_for_memory_is_refused():
    n = 1_000_000
    with pytest.raises(MemoryError, match=r"would need 56,000.0 GB"):
        solve(sp.eye_array(n), np.ones(n), backend="dense")


def test_results_survive_pickling():
    result = solve(**CLEAN, r_max=2)
    copy = pickle.loads(pickle.dumps(result))
    assert (copy.status, copy.fun, copy.mu) == (result.status, result.fun, result.mu)
    assert repr(copy).startswith("Result(status='optimal'")
