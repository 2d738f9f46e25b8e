"""`trs` on problems that must stay sparse."""

import tracemalloc

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

from qpnorm_fast import trs
from qpnorm_fast._krylov import lanczos
from qpnorm_fast._trs import plan

from ..trs_truth import Case, global_minimizer, local_minimizer


def tridiagonal(diagonal, beside):
    return sp.diags_array([beside, diagonal, beside], offsets=[-1, 0, 1], format="csr")


def random_tridiagonal(rng, n):
    return tridiagonal(rng.standard_normal(n), rng.standard_normal(n - 1))


def laplacian(n):
    return tridiagonal(np.full(n, 2.0), -np.ones(n - 1))


def many_rows(rng, n):
    """Sparse rows, one of them with a single entry, then a dense row and two that depend on the others."""
    rows = sp.csr_array(random_tridiagonal(rng, n)[::2])
    single, dense = sp.eye_array(1, n), sp.csr_array(rng.standard_normal((1, n)))
    return sp.vstack([rows, single, dense, rows[[3]], rows[[4]] - 2 * rows[[5]]], format="csr")


@pytest.fixture
def no_dense_fallback(monkeypatch):
    monkeypatch.setattr(plan, "LARGEST_DENSE_FALLBACK", 0)


@pytest.mark.usefixtures("no_dense_fallback")
@pytest.mark.parametrize("hard", [False, True])
@pytest.mark.parametrize(
    ("method", "banded_norm"),
    [("direct", False), ("lanczos", False), ("lanczos", True), ("arnoldi", False), ("arnoldi", True), ("auto", True)],
)
def test_many_sparse_equalities(method, banded_norm, hard):
    rng, n = np.random.default_rng(0), 800
    P, A = random_tridiagonal(rng, n), many_rows(rng, n)
    C = tridiagonal(rng.uniform(2.5, 5, n), np.full(n - 1, float(banded_norm)))
    Z = scipy.linalg.null_space(A.toarray())
    values, vectors = scipy.linalg.eigh(Z.T @ P @ Z, Z.T @ C @ Z)
    case = Case(Z @ vectors, values, np.r_[0.0 if hard else 1.0, rng.standard_normal(values.size - 1)], 1e3)
    center = rng.standard_normal(n)
    center -= case.U @ (case.U.T @ (C @ center))
    q, r = C @ case.q - P @ center, np.sqrt(case.r**2 + center @ C @ center)

    result = trs(P, q, r, A_eq=A, b_eq=A @ center, norm_matrix=C, local=True, method=method)

    best, second = global_minimizer(case, False), local_minimizer(case, False)
    assert result.success and result.hard_case == hard and method in ("auto", result.method)
    assert min(abs(x - center - best.x).max() for x in (result.x, result.x_other)[: 1 + hard]) < 1e-6
    assert P @ result.x + A.T @ result.lam_eq + result.mu * (C @ result.x) == pytest.approx(-q, abs=1e-7)
    assert result.x_local is None if hard else result.x_local == pytest.approx(center + second.x, abs=1e-6)


def test_inconsistent_sparse_equalities():
    rng, n = np.random.default_rng(1), 1000
    A = many_rows(rng, n)
    b = A @ rng.standard_normal(n)
    b[-1] += 1e-4
    assert trs(laplacian(n), np.ones(n), 100, A_eq=A, b_eq=b).status == "infeasible"


@pytest.mark.usefixtures("no_dense_fallback")
def test_auto_factors_where_the_spectrum_is_crowded():
    n = 20_000
    result = trs(laplacian(n), np.zeros(n), 1, boundary=True)
    assert result.success and result.hard_case and result.method == "direct"
    assert -result.mu == pytest.approx(4 * np.sin(np.pi / (2 * n + 2)) ** 2, rel=1e-6)


@pytest.mark.parametrize("method", ["lanczos", "arnoldi"])
def test_an_iteration_that_runs_out_falls_back_or_says_so(method, monkeypatch):
    monkeypatch.setattr(lanczos, "MAX_PRODUCTS", 10)
    P, q = laplacian(200), np.ones(200)
    exact = trs(aslinearoperator(P), q, 1e4, method=method)
    assert exact.success and exact.method == "direct"

    monkeypatch.setattr(plan, "LARGEST_DENSE_FALLBACK", 0)
    result = trs(aslinearoperator(P), q, 1e4, method=method)
    assert result.status == "iteration_limit"
    assert exact.fun < result.fun < 0 and np.linalg.norm(result.x) <= 1e4 * (1 + 1e-12)


@pytest.mark.parametrize("form", [sp.csr_array, aslinearoperator])
def test_memory_is_linear(form):
    def peak(n):
        rng = np.random.default_rng(2)
        P, q, A = form(random_tridiagonal(rng, n)), rng.standard_normal(n), rng.standard_normal((3, n))
        tracemalloc.start()
        try:
            assert trs(P, q, 1, A_eq=A, b_eq=np.ones(3), norm_matrix=rng.uniform(1, 2, n)).success
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(200)  # to compile
    assert peak(300_000) < 60 * 8 * 300_000


def test_projection_keeps_to_a_long_chain_of_equalities_within_rounding():
    rng, n = np.random.default_rng(3), 20_000
    A = sp.diags_array([np.ones(n), -np.ones(n)], offsets=[0, 1], shape=(n - 6, n))
    result = trs(random_tridiagonal(rng, n), rng.standard_normal(n), 50, A_eq=A, b_eq=np.zeros(n - 6), method="lanczos")
    assert result.method == "lanczos" and result.kkt_error < 1e-12
