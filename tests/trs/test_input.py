"""The forms in which `trs` takes its arguments, and its errors."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from qpnorm_fast import trs

P = np.array([[-2.0, 1, 0], [1, 1, 3], [0, 3, 2]])
Q = np.array([1.0, -2, 1])
OUTPUT = np.empty(3)


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


def careless_product(v):
    """It reuses its output and spoils its input."""
    OUTPUT[:] = P @ v
    v[:] = np.nan
    return OUTPUT


@pytest.mark.parametrize("method", ["auto", "lanczos"])
@pytest.mark.parametrize(
    "form",
    [
        np.ndarray.tolist,
        np.asfortranarray,
        read_only,
        sp.coo_matrix,
        sp.dia_array,
        lambda M: M.astype(int),
        lambda M: M.astype(np.float32),
        lambda M: M.astype(">f8"),
        lambda M: np.repeat(M, 2, axis=1)[:, ::2],
    ],
)
def test_forms_give_the_same_answer(form, method):
    assert trs(form(P), form(Q[:, None]), 2, method=method).x == pytest.approx(trs(P, Q, 2.0).x, abs=1e-12)
    clean = trs(P, Q, 2.0, A_eq=P[:1], b_eq=Q[:1], norm_matrix=P @ P)
    result = trs(form(P), Q, 2, A_eq=form(P[:1]), b_eq=1, norm_matrix=form(P @ P), method=method)
    assert result.success and result.x == pytest.approx(clean.x, abs=1e-12)


@pytest.mark.parametrize("method", ["auto", "lanczos", "arnoldi"])
def test_inputs_are_kept_and_answers_repeat(method):
    given = {"P": P + 1e-15 * np.triu(P), "q": Q, "A_eq": P[:1], "b_eq": Q[:1], "norm_matrix": abs(Q)}
    copies = {name: value.copy() for name, value in given.items()}
    first, second = (trs(r=2, method=method, **copies) for _ in range(2))
    assert first.success and np.array_equal(first.x, second.x)
    assert all(np.array_equal(copies[name], value) for name, value in given.items())


@pytest.mark.parametrize("method", ["direct", "lanczos", "arnoldi"])
def test_operator_calls_are_counted_and_shielded(method):
    calls = []
    operator = LinearOperator((3, 3), lambda v: calls.append(1) or careless_product(v), dtype=float)
    result = trs(operator, Q, 2, method=method)
    assert result.x == pytest.approx(trs(P, Q, 2).x, abs=1e-12)
    assert result.n_matvec == len(calls)


@pytest.mark.parametrize("method", ["lanczos", "arnoldi"])
@pytest.mark.parametrize("error", [KeyboardInterrupt, ZeroDivisionError])
def test_an_exception_in_a_product_reaches_the_caller(error, method):
    calls = []

    def product(v):
        calls.append(1)
        if len(calls) > 3:
            raise error
        return P @ v

    with pytest.raises(error):
        trs(LinearOperator((3, 3), product, dtype=float), Q, 2, method=method)


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"P": P * np.nan}, ValueError, "P contains NaN"),
        ({"P": sp.csr_array(P) * np.inf}, ValueError, "P contains an infinite"),
        ({"P": np.triu(P)}, ValueError, "upper triangular"),
        ({"P": P[:2]}, ValueError, "P must be square"),
        ({"P": P * 1j}, TypeError, "P is complex"),
        ({"P": aslinearoperator(P[:2])}, ValueError, "P must be square"),
        ({"P": aslinearoperator(np.triu(P))}, ValueError, "P is not symmetric"),
        ({"P": aslinearoperator(P * np.nan)}, ValueError, "P @ v contains NaN"),
        ({"P": aslinearoperator(P * 1j)}, TypeError, "P @ v is complex"),
        ({"q": Q[:2]}, ValueError, "q has 2 entries"),
        ({"q": [1, np.inf, 0]}, ValueError, "q contains an infinite"),
        ({"q": [1, np.nan, 0]}, ValueError, "q contains NaN"),
        ({"r": -1}, ValueError, "r is negative"),
        ({"r": np.nan}, ValueError, "r is NaN"),
        ({"r": np.inf, "boundary": True}, ValueError, "r must be finite"),
        ({"A_eq": Q}, ValueError, "A_eq is given without b_eq"),
        ({"b_eq": 1}, ValueError, "b_eq is given without A_eq"),
        ({"A_eq": Q, "b_eq": np.nan}, ValueError, "b_eq contains NaN"),
        ({"norm_matrix": Q}, ValueError, "norm_matrix is not positive semidefinite"),
        ({"norm_matrix": abs(P)}, ValueError, "norm_matrix is not positive semidefinite"),
        (
            {"P": sp.csr_array(P), "norm_matrix": sp.csr_array(abs(P)), "method": "lanczos"},
            ValueError,
            "norm_matrix is not positive semidefinite",
        ),
        ({"method": "newton"}, ValueError, "method must be one of"),
        ({"tol": 0}, ValueError, "tol must be positive"),
    ],
)
def test_errors_name_the_argument_and_the_cause(change, error, message):
    with pytest.raises(error, match=message):
        trs(**{"P": P, "q": Q, "r": 1.0} | change)


def test_an_operator_too_large_to_factor_is_refused():
    n = 10**6
    with pytest.raises(MemoryError, match="GB"):
        trs(aslinearoperator(sp.eye_array(n)), np.ones(n), 1, method="direct")
