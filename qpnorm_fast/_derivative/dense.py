"""The linear systems of a batch, by dense elimination."""

import itertools
from typing import Any

import numpy as np

from .._input.arguments import Array, Matrix
from .._input.compiled import as_dense
from .._input.parts import as_doubles
from .._support.threads import in_chunks
from ..kernels.entry.sensitivity import solve_dense_faces
from ..kernels.runtime.borrowing import directly
from .blocks import Rows


def _full(M: Matrix) -> Array:
    return np.diag(M) if M.ndim == 1 else as_dense(M)


def _joined(arrays: list[Array], axis: int) -> Array:
    return as_doubles(arrays[0] if len(arrays) == 1 else np.concatenate(arrays, axis))


def solve_dense(
    P: Matrix, curvatures: list[tuple[Array, Matrix]], rows: list[Rows], f: Array, sides: list[Any], workers: int | None
) -> tuple[Array, list[Array]]:
    """u, and the ν of each of the `rows`."""
    (count, n), u, P = f.shape, np.array(f, order="C"), _full(P)
    order = sorted(range(len(rows)), key=lambda place: rows[place].M.ndim == 3)
    ends = [0, *itertools.accumulate(rows[place].compliance.shape[1] for place in order)]
    spans = {place: slice(start, stop) for place, start, stop in zip(order, ends, ends[1:], strict=False)}
    compliance, nu = np.empty((count, ends[-1])), np.empty((count, ends[-1]))
    for place, span in spans.items():
        compliance[:, span], nu[:, span] = rows[place].compliance, sides[place]
    shared = _joined([_full(M) for M, _ in rows if M.ndim < 3] or [np.empty((0, n))], 0)
    stacks, curvatures = [M for M, _ in rows if M.ndim == 3], [(sigma, _full(C)) for sigma, C in curvatures]
    solve, own_rows = directly(solve_dense_faces), ends[-1] - len(shared)

    def solve_some(some: slice) -> None:
        H, size = P[some] if P.ndim == 3 else P, len(u[some])
        for sigma, C in curvatures:
            H = H + sigma[some, :, None] * (C[some] if C.ndim == 3 else C)
        own = _joined([M[some] for M in stacks] or [np.empty((size, 0, n))], 1)
        hessians = _joined([H.reshape(-1, n, n)], 0)
        sizes = size, n, len(shared), own_rows
        solve(*sizes, H.ndim == 2, hessians, shared, own, compliance[some], u[some], nu[some], None)

    in_chunks(lambda: solve_some, count, n * (n + ends[-1]), workers)
    return u, [nu[:, spans[place]] for place in range(len(rows))]
