"""The trust-region subproblem, by each method."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from qpnorm_fast import TrsResult, trs

METHODS = ["auto", "direct", "lanczos", "arnoldi"]


def dense_problem(n: int, seed: int = 0, hard: bool = False) -> tuple[Any, Any]:
    """An indefinite Gaussian P, and a q that in the hard case lacks its leftmost eigenvector."""
    rng = np.random.default_rng(seed)
    G, q = rng.standard_normal((n, n)), rng.standard_normal(n)
    P = (G + G.T) / 2
    if hard:
        leftmost = np.linalg.eigh(P)[1][:, 0]
        q = (q - (q @ leftmost) * leftmost) / n
    return P, q


def sparse_problem(n: int, equalities: int = 3) -> tuple[Any, Any, float, Any, Any]:
    """An indefinite P with five diagonals, a radius, and a few dense equalities."""
    rng = np.random.default_rng(0)
    far = int(n**0.5)
    near_band, far_band = rng.uniform(-1, 1, n - 1), rng.uniform(-1, 1, n - far)
    bands = [far_band, near_band, rng.uniform(-1, 1, n), near_band, far_band]
    P = sp.diags_array(bands, offsets=[-far, -1, 0, 1, far], format="csr")
    return P, rng.standard_normal(n), n**0.5 / 3, rng.standard_normal((equalities, n)), rng.standard_normal(equalities)


class _Subproblem:
    timeout = 300
    arguments: tuple[Any, ...]
    keywords: dict[str, Any]

    def solve(self) -> TrsResult:
        result = trs(*self.arguments, **self.keywords)
        assert result.success, result.message
        return result

    def time_trs(self, *_: Any) -> None:
        self.solve()

    def track_products(self, *_: Any) -> int:
        return self.solve().n_matvec

    def track_kkt_error(self, *_: Any) -> float:
        return self.solve().kkt_error

    track_products.unit = "products"  # type: ignore[attr-defined]
    track_kkt_error.unit = "relative error"  # type: ignore[attr-defined]


class DenseTrs(_Subproblem):
    params = ([10, 100, 1000], METHODS, ["easy", "hard", "local"])
    param_names = ["n", "method", "case"]

    def setup(self, n: int, method: str, case: str) -> None:
        self.arguments = (*dense_problem(n, hard=case == "hard"), 1.0 if case == "easy" else 1000.0)
        self.keywords = {"method": method, "local": case == "local"}
        result = self.solve()
        assert result.hard_case == (case == "hard")
        assert (result.x_local is not None) == (case == "local")


class EasyTrs(_Subproblem):
    """Well conditioned and convex, with the minimizer on a small sphere or inside a large one."""

    params, param_names = [0.1, 100.0], ["r"]

    def setup(self, r: float) -> None:
        P, q = dense_problem(100)
        self.arguments, self.keywords = (P @ P.T / 50 + np.eye(100), q, r), {}
        assert (self.solve().mu > 0) == (r < 1)


class GridTrs(_Subproblem):
    """A shifted Laplacian, whose crowded leftmost eigenvalues make a large radius slow for an iteration."""

    params, param_names = ([10_000, 90_000], [1.0, 100.0]), ["n", "r"]

    def setup(self, n: int, r: float) -> None:
        side = round(n**0.5)
        path = sp.diags_array([-1.0, -0.5, -1.0], offsets=[-1, 0, 1], shape=(side, side))
        self.arguments = sp.csr_array(sp.kronsum(path, path)), np.random.default_rng(0).normal(size=n) / side, r
        self.keywords = {}
        self.solve()


class SparseTrs(_Subproblem):
    params = ([10_000, 100_000], ["auto", "lanczos", "arnoldi"])
    param_names = ["n", "method"]

    def setup(self, n: int, method: str) -> None:
        P, q, r, A_eq, b_eq = sparse_problem(n)
        self.arguments, self.keywords = (P, q, r), {"A_eq": A_eq, "b_eq": b_eq, "method": method}
        self.solve()

    def peakmem_trs(self, *_: Any) -> None:
        self.solve()
