"""Compiling ahead. Each feature is used in every way that has code of its own."""

import contextlib
import io
import itertools
import os
import sys
import warnings
from collections.abc import Callable
from time import perf_counter
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

from .. import jit
from .._api.solve import solve
from .._api.solver import Solver
from .._batch.front import solve_batch
from .._engine.helper import load_helper
from .._engine.session import tiny_workspace
from .._global.front import solve_global
from .._norms.balls.runner import load_balls
from .._norms.least_squares import load_least_squares
from .._norms.separable import load_separable
from .._pca.api import sparse_pca
from .._trs.front import trs
from ..kernels.runtime.notice import notice


def _chain(n: int, diagonal: float) -> Any:
    return sp.diags_array([np.ones(n - 1), np.full(n, diagonal), np.ones(n - 1)], offsets=[-1, 0, 1], format="csr")


def _back_end(backend: str, soft: float | None = None) -> None:
    n = 80
    P, q, A, b = _chain(n, 0.0), np.cos(np.arange(n)), _chain(n, -1.0), np.ones(n)
    for norm in ({}, {"norm_map": _chain(n, 3.0)}, {"norm_matrix": _chain(n, 3.0)}):
        options: dict[str, Any] = {"r_max": 1.0, "backend": backend, "soft": soft, **norm}
        first = solve(P, q, A, b, verbose=True, **options)
        solver = Solver(P, q, A, b, warm_start=first, **options)
        solver.update(P=P, A=A, center=q / n)
        assert solver.solve(q / n).is_global is not None
        solver._session.recover()  # as after Ctrl-C
        solve(P, q, A, b, subproblem="arnoldi", guess=False, **options)
    assert solve(P, q, lb=1, r_max=1.0, norm_map=_chain(n, 3.0), backend=backend, soft=soft).conflict is not None
    solve(np.eye(2), np.ones(2), soft=soft)
    load_helper(tiny_workspace(False, soft is not None))


def _norms() -> None:
    load_separable()
    load_least_squares()


def _batch() -> None:
    for soft in (None, 1.0):
        solve_batch(np.eye(2), np.ones(2), np.eye(2), np.ones((1, 2)), norm_matrix=np.eye(2)[None], soft=soft)
    solve_batch(np.eye(2), np.ones(2), lb=np.ones((1, 2)))


def _derivatives() -> None:
    solve_batch(np.eye(2)[None], np.ones(2)).vjp(np.ones((1, 2)))
    solve(_chain(300, 3.0), np.ones(300)).vjp(np.ones(300))


def _trs() -> None:
    for n, rows in ((20, 2), (1200, 2), (1200, 400)):  # many rows are held in another way
        chain, q = _chain(n, 0.0), np.cos(np.arange(n))
        A_eq, b_eq = _chain(n, 3.0)[:rows], np.zeros(rows)
        forms = chain, aslinearoperator(chain), chain.toarray()
        norms: list[dict[str, Any]] = [{}, {"norm_matrix": _chain(n, 3.0)}, {"norm_matrix": 2 + q}]
        for P, norm, rest in itertools.product(forms, norms, ({}, {"A_eq": A_eq, "b_eq": b_eq})):
            for method in ("lanczos", "arnoldi", "auto", "direct")[: 4 if n < 100 or P is chain else 2]:
                trs(P, q, 1.0, method=method, local=n < 100, **norm | rest)
        for repeated in (A_eq[np.zeros(rows, int)], A_eq[np.zeros(rows, int)].toarray()):
            trs(chain, q, 1.0, A_eq=repeated, b_eq=b_eq)
        trs(chain, q, 1.0, norm_map=_chain(n, 3.0), local=True)


def _global() -> None:
    for backend in ("dense", "sparse"):
        solve_global(_chain(6, 0.0), np.cos(np.arange(6)), lb=-1, ub=1, backend=backend, max_nodes=10)


def _pca() -> None:
    D = np.random.default_rng(0).poisson(0.5, (30, 300))
    sparse_pca(D, n_nonzero=3, ub=0.9)
    for values in (np.float64, np.float32, np.int64, np.int32, np.bool_):
        for indices in (np.int32, np.int64):
            M = sp.csr_array(D.astype(values))[:, np.arange(300)[::-1]]  # whose indices are then out of order
            M.indices, M.indptr = M.indices.astype(indices), M.indptr.astype(indices)
            sparse_pca(M, n_nonzero=3)


def _jit() -> None:
    """For C-ordered doubles, in the commonest calls. Any other takes a second or so."""
    P, v = np.eye(2), np.ones(2)
    for A, b in ((None, None), (P, v)):
        for lb, ub in ((None, None), (-v, v)):
            ws = jit.workspace(P, v, A, b, lb=lb, ub=ub)
    for changes in ({"q": v}, {"q": v, "b": v}, {"P": P, "q": v, "A": P, "b": v}):
        jit.update(ws, **changes)
    jit.run(ws), jit.run(ws, v), jit.x(ws), jit.multipliers(ws), jit.fun(ws)


FEATURES: dict[str, Callable[[], None]] = {
    "dense": lambda: _back_end("dense"),
    "sparse": lambda: _back_end("sparse"),
    "soft_dense": lambda: _back_end("dense", 1.0),
    "soft_sparse": lambda: _back_end("sparse", 1.0),
    "norms": _norms,
    "solve_ls": _norms,
    "balls": load_balls,
    "batch": _batch,
    "derivatives": _derivatives,
    "trs": _trs,
    "global": _global,
    "pca": _pca,
    "jit": _jit,
}


def compile_ahead(features: list[str]) -> int:
    print("Compiling takes a few minutes in all, unless it was done before.")
    for number, name in enumerate(features, 1):
        print(f"[{number}/{len(features)}] {name:12}", end="", flush=True)
        started = perf_counter()
        with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
            FEATURES[name]()
        print(f"{perf_counter() - started:5.1f} s", flush=True)
        if notice.unsaved:
            print("The compiled code could not be saved. Set NUMBA_CACHE_DIR to a writable folder.", file=sys.stderr)
            return 1
    if files := [path.resolve() for path in notice.files_in_use]:  # Numba's own cache does not list them
        megabytes = sum(path.stat().st_size for path in files) / 1e6
        print(f"The cache holds {megabytes:.0f} MB, under {os.path.commonpath(files)}")
    return 0
