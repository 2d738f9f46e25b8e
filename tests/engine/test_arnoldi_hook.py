"""`solve(..., subproblem="arnoldi")`."""

import numpy as np
import pytest

from qpnorm_fast import solve
from qpnorm_fast._engine import arnoldi_hook
from qpnorm_fast._krylov.arnoldi import ArnoldiMethod
from qpnorm_fast._krylov.method import NotConverged


def problems(count):
    rng = np.random.default_rng(0)
    for trial in range(count):
        n = rng.integers(2, 25)
        G, A = rng.standard_normal((n, n)), rng.standard_normal((n, n))
        q = rng.standard_normal(n) * (trial % 3 > 0)
        yield {"P": G + G.T, "q": q, "A": A, "b": rng.uniform(0.1, 2, n), "r_min": trial % 2, "r_max": 2}


def test_arnoldi_reaches_minimizers_as_good(monkeypatch):
    kinds = []
    find = arnoldi_hook._Subproblems._find
    monkeypatch.setattr(arnoldi_hook._Subproblems, "_find", lambda self, kind: kinds.append(kind) or find(self, kind))
    monkeypatch.setattr(arnoldi_hook, "fall_back", lambda *_: pytest.fail("it fell back"))
    for problem in problems(60):
        result = solve(**problem, subproblem="arnoldi")
        assert result.success
        residual = problem["P"] @ result.x + problem["A"].T @ result.lam_ineq + result.mu * result.x
        assert residual == pytest.approx(-problem["q"], abs=1e-8)
        if problem["q"].any():  # otherwise either of two global minimizers may lead the way
            assert result.fun == pytest.approx(solve(**problem).fun)
    assert len(set(kinds)) == 3


def test_it_factors_where_arnoldi_fails(monkeypatch):
    def fail(*_):
        raise NotConverged

    monkeypatch.setattr(ArnoldiMethod, "_eigenpair", fail)
    for problem in problems(6):
        assert solve(**problem, subproblem="arnoldi").fun == pytest.approx(solve(**problem).fun)


def test_a_callback_does_not_change_the_path():
    for problem in problems(6):
        watched = solve(**problem, subproblem="arnoldi", callback=lambda _: False)
        assert watched.x == pytest.approx(solve(**problem, subproblem="arnoldi").x, abs=1e-9)


def test_it_serves_the_sparse_back_end():
    for problem in problems(12):
        result = solve(**problem, subproblem="arnoldi", backend="sparse")
        assert result.success
        if problem["q"].any():
            assert result.fun == pytest.approx(solve(**problem, backend="sparse").fun)
