"""An active-set method that never forms R'R. From the answer that did, it has only the last digits to find."""

import math
from collections.abc import Callable

import numpy as np
import scipy.linalg

from .._api.solve import solve
from .._data.arguments import Array, Matrix
from .._data.compiled import as_dense
from .._data.result import Result
from .._support.floats import length
from ..kernels.problem.tolerances import DENSE_DEPENDENT, EPS
from .region import Region

SLAB = 1 << 22  # entries of R that are factored at a time
STEPS_PER_CONSTRAINT, MOST_SINGLES = 40, 16


def compress(R: Matrix, s: Array) -> tuple[Array, Array]:
    """A triangle T and a vector c, such that ‖Tx - c‖ differs from ‖Rx - s‖ by a constant under the root."""
    m, n = R.shape
    top, height = np.empty((0, n + 1)), max(SLAB // n, 2 * n)
    for first in range(0, m, height):
        slab = np.c_[as_dense(R[first : first + height]), s[first : first + height]]
        top = scipy.linalg.qr(np.vstack([top, slab]), mode="raw", check_finite=False)[1]
    return top[:n, :n], top[:n, n]


class Faces:
    """Minimizes ‖Tx - c‖ from a feasible start. Steps are found in `units`, in which T's columns have length 1."""

    def __init__(self, T: Array, c: Array, region: Region, start: Result) -> None:
        lengths = np.linalg.norm(T, axis=0)
        self._T, self._c, self._region, self._units = T, c, region, 1 / np.where(lengths > 0, lengths, 1)
        self._A, self._A_eq = as_dense(region.A), as_dense(region.A_eq)
        self._rounding = 8 * math.sqrt(c.size) * EPS
        self._x, self._is_held, self._is_working = np.array(start.x), start.lam_box != 0, start.lam_ineq > 0

    def minimize(self, is_late: Callable[[], bool]) -> Array | None:
        last = np.full(self._x.size, np.nan)
        singles: list[np.ndarray] = []
        for _ in range(STEPS_PER_CONSTRAINT * (self._x.size + self._region.b.size)):
            if is_late():
                break
            step, residual = self._step_on_face()
            if not self._advance(step):
                continue
            noise = self._rounding * length(abs(self._T) @ abs(self._x) + abs(self._c))
            if not length(self._T @ (self._x - last)) <= noise:
                last, before = self._x, np.r_[self._is_held, self._is_working]
                if not self._release(residual):
                    return self._x
                freed = np.flatnonzero(before & ~np.r_[self._is_held, self._is_working])[:MOST_SINGLES]
                singles = [before & (np.arange(before.size) != one) for one in freed if freed.size > 1]
            elif singles and length(residual) > noise:  # to free several at once can lead straight back
                self._is_held, self._is_working = np.split(singles.pop(), [self._x.size])
            else:
                return self._x
        return None

    def _basis(self) -> Array:
        """Of the face, by elimination with pivoting, which keeps each row's small entries accurate."""
        free = np.flatnonzero(~self._is_held)
        rows = np.vstack([self._A_eq, self._A[self._is_working]])[:, free]
        rank, order, upper = 0, np.arange(free.size), np.empty((0, free.size))
        if rows.any():
            rows = rows[rows.any(axis=1)] * self._units[free]
            rows /= abs(rows).max(axis=1, keepdims=True)
            upper, order = scipy.linalg.qr(rows, mode="r", pivoting=True)
            is_new = abs(upper.diagonal()) > DENSE_DEPENDENT * np.linalg.norm(upper, axis=0)[: len(upper)]
            rank = int(np.flatnonzero(is_new).max()) + 1
        Z = np.zeros((self._x.size, free.size - rank))
        Z[free[order[rank:]]] = np.eye(free.size - rank)
        if rank and Z.size:
            Z[free[order[:rank]]] = -np.linalg.solve(upper[:rank, :rank], upper[:rank, rank:])
        return Z * self._units[:, None]

    def _step_on_face(self) -> tuple[Array, Array]:
        """To its nearest minimizer. Also the residual there, with no rounding left that a step could remove."""
        Z, residual = self._basis(), self._T @ self._x - self._c
        sizes = np.linalg.norm(abs(self._T) @ abs(Z), axis=0)
        Z = Z[:, sizes > 0] / sizes[sizes > 0]
        if not Z.size:
            return np.zeros(self._x.size), residual
        U, values, V = scipy.linalg.svd(self._T @ Z, full_matrices=False, lapack_driver="gesvd")
        U, values, V = U[:, values > self._rounding], values[values > self._rounding], V[values > self._rounding]
        step = -Z @ (residual @ U / values @ V)
        for _ in range(2):
            residual = residual - U @ (residual @ U)
        return step, residual

    def _advance(self, step: Array) -> bool:
        """As far as the constraints allow, holding the one that it meets. Returns whether that was all the way."""
        x, region = self._x, self._region
        rates = np.r_[abs(step), self._A @ step * ~self._is_working]
        rates[x.size :] *= rates[x.size :] > self._rounding * (abs(self._A) @ abs(step))
        bounds = np.where(step > 0, region.ub, region.lb)
        room = np.r_[abs(bounds - x), (region.b - self._A @ x).clip(min=0)]
        shares = np.divide(room, rates, out=np.full(rates.size, np.inf), where=room < rates)
        share = min(shares[met := int(shares.argmin())], 1.0)
        self._x = (x + share * step).clip(region.lb, region.ub)
        if share < 1 and met < x.size:
            self._x[met], self._is_held[met] = bounds[met], True
        elif share < 1:
            self._is_working[met - x.size] = True
        return bool(share == 1)

    def _release(self, residual: Array) -> bool:
        """Keep the constraints that the projected gradient presses on. Returns whether that frees any."""
        x, region, units, working = self._x, self._region, self._units, np.flatnonzero(self._is_working)
        if not residual.any():
            return False
        cone = solve(
            np.eye(x.size),
            units * (residual @ self._T) / length(residual),
            self._A[working] * units,
            np.zeros(working.size),
            A_eq=self._A_eq * units,
            b_eq=np.zeros(region.b_eq.size),
            lb=np.where(x <= region.lb, 0.0, -np.inf),
            ub=np.where(x >= region.ub, 0.0, np.inf),
        )
        if cone.x is None or length(cone.x) <= self._rounding:
            return False
        self._is_held, self._is_working[working] = cone.lam_box != 0, cone.lam_ineq > 0
        return True
