"""The paper's Algorithm 1: the minimizers from the two rightmost eigenpairs of a 2n × 2n operator."""

from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
from scipy.linalg import lapack

from .._input.arguments import EMPTY, Array
from .._support.floats import length
from ..kernels.entry.trs import allow_products, seek_curvature
from ..kernels.problem.tolerances import EPS, KRYLOV
from ..kernels.trs.arnoldi import expand_arnoldi, start_arnoldi, stationarity
from ..kernels.trs.lanczos import ABSENT, UNDECIDED, Lanczos
from ..kernels.trs.operator import IN_BALL, LOCAL_NONGLOBAL, ON_SPHERE
from .lanczos import LanczosMethod
from .method import NotConverged, Point

LEAST_BASIS, LARGEST_BASIS = 20, 40
BASIS_ENTRIES = 1 << 24  # 128 MB, within those limits
NEAR_POLE = 1e-5  # to the shift: nearer to -λ₁, the two eigenvalues merge and z₁ is lost in rounding
EXTRACTED = 10 * KRYLOV  # to ‖g‖ + |μ|r: the residual of a minimizer that an eigenvector gave


class Eigenpair(NamedTuple):
    value: complex  # with the shift undone
    z1: Array
    z2: Array


class KrylovSchur:
    """Arnoldi's method, restarted on the Schur vectors of its rightmost Ritz values (Stewart)."""

    def __init__(self, H: Any, run: Lanczos, g: Array, radius: float) -> None:
        n, size = g.size, length(g)
        capacity = min(2 * n, max(LEAST_BASIS, min(LARGEST_BASIS, BASIS_ENTRIES // (2 * n))))
        self.H, self.run, self.u, self.gamma = H, run, g / (size or 1), size / radius
        self.V, self.B, self.size = np.empty((capacity + 1, 2 * n)), np.zeros((capacity + 1, capacity)), 0
        # With H - shift I negative definite, the zero eigenvalues that projection adds are not rightmost.
        self.shift = 2 * start_arnoldi(H, self.V) + self.gamma or 1.0

    def eigenpair(self, place: int) -> Eigenpair:
        """The eigenpair that is `place` from the right, counting from 0. It resumes from the last call."""
        while True:
            if self.size:
                values, vectors = np.linalg.eig(self.B[: self.size, : self.size])
                wanted = np.argsort(-values.real, kind="stable")[: place + 1]
                residuals = abs(self.B[self.size, : self.size] @ vectors[:, wanted])
                if residuals.max() <= EPS * self.shift or self.size == self.V.shape[1]:
                    return self._ritz_pair(values[wanted[-1]], vectors[:, wanted[-1]])
                self._restart()
            self.size = expand_arnoldi(self.H, self.run, self.u, self.gamma, self.shift, self.V, self.B, self.size)
            if not (self.size and np.isfinite(self.B).all()):
                raise NotConverged

    def _ritz_pair(self, value: complex, coefficients: Any) -> Eigenpair:
        # LAPACK makes the largest coefficient real, so a nearly real vector is close to its real part.
        z1, z2 = np.split(coefficients.real @ self.V[: self.size], 2)
        return Eigenpair(value - self.shift, z1, z2)

    def _restart(self) -> None:
        size, V, B = self.size, self.V, self.B
        T, Q = scipy.linalg.schur(B[:size, :size], check_finite=False)
        keep = T.diagonal() > np.median(T.diagonal())  # the two of a complex pair have equal entries
        T, Q, _, _, kept, _, _, failed = lapack.dtrsen(keep, T, Q, job="N")
        if failed or not kept:
            raise NotConverged
        coupling = B[size, :size] @ Q[:, :kept]
        V[:kept], V[kept] = Q[:, :kept].T @ V[:size], V[size]
        B[:] = 0
        B[:kept, :kept], B[kept, :kept], self.size = T[:kept, :kept], coupling, kept


class ArnoldiMethod:
    """An eigenvalue iteration can settle on the wrong pair, so the curvature of each answer is confirmed.

    `lanczos` does that, and the linear solves: conjugate gradients, in the form of Lanczos.
    """

    name = "arnoldi"

    def __init__(self, lanczos: LanczosMethod) -> None:
        self.lanczos = lanczos
        self.iteration = KrylovSchur(lanczos.H, lanczos.run, lanczos.g, lanczos.radius)

    def find_global(self, boundary: bool) -> Point:
        pair = self._eigenpair(0)
        if not boundary and pair.value.real < NEAR_POLE * self.iteration.shift:
            return self.lanczos.find_global(False)  # μ is not clearly positive, so y may solve Hy = -g inside
        point = None if self._is_hard(pair) else self._extract(pair)
        if point is None:
            # z₂ is the leftmost eigenvector. Add a multiple of it to the minimum-length solution.
            point = self.lanczos.find(ON_SPHERE if boundary else IN_BALL, pair.z2)
        if point is None or self._curves_down(point.mu + EXTRACTED * self.iteration.shift, EMPTY):
            raise NotConverged
        return point

    def find_local(self) -> Point | None:
        first = self._eigenpair(0)
        if self._is_hard(first):
            return self.lanczos.find(LOCAL_NONGLOBAL, first.z2)
        second = self._eigenpair(1)
        if abs(second.value.imag) > NEAR_POLE * self.iteration.shift:
            return None
        point = self._extract(second)
        if point is None or not first.value.real - point.mu > NEAR_POLE * self.iteration.shift:
            return self.lanczos.find_local()  # the eigenvalue is too nearly double to tell if it is simple
        return None if self._curves_down(point.mu, point.y) else point

    def _eigenpair(self, place: int) -> Eigenpair:
        allow_products(self.lanczos.run, self.lanczos.budget)
        return self.iteration.eigenpair(place)

    def _is_hard(self, pair: Eigenpair) -> bool:
        """Whether z₁ is as good as zero. It is (H + μI)z₂/γ."""
        return self.iteration.gamma * length(pair.z1) <= NEAR_POLE * self.iteration.shift * length(pair.z2)

    def _extract(self, pair: Eigenpair) -> Point | None:
        g, radius, size = self.lanczos.g, self.lanczos.radius, length(pair.z1)
        if pair.value.imag or size == 0:
            return None
        y = pair.z1 * (-np.copysign(radius, g @ pair.z2) / size)
        mu, residual = stationarity(self.lanczos.H, g, y)
        allowed = EXTRACTED * (self.iteration.gamma + abs(mu)) + 16 * EPS * self.iteration.shift
        return Point(y, mu) if residual <= allowed * radius else None

    def _curves_down(self, mu: float, normal: Array) -> bool:
        allow_products(self.lanczos.run, self.lanczos.budget)
        outcome = seek_curvature(self.lanczos.H, self.lanczos.run, -mu, normal)
        if outcome == UNDECIDED:
            raise NotConverged
        return outcome != ABSENT
