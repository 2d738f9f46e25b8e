"""A translated problem as a cone program beside its limits on norms, and the multipliers as its duals."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from .._conic.reduction import GeneralConeError, Reduction
from .._data.result import Result
from .._input.arguments import Array, Matrix
from .._input.compiled import widen
from .._input.norm_value import Norm
from .norm import Shell
from .quadratic import expand, lift
from .translation import Affine, Matrices, Translation


def split(vector: Array, sizes: list[int]) -> list[Array]:
    return np.split(vector.copy(), np.cumsum(sizes, dtype=int))[:-1]


class Assembly:
    """Its variables are x, and then the y that `lift` adds."""

    def __init__(self, translation: Translation, matrices: Matrices, shells: list[Shell]) -> None:
        self._translation, self._matrices, self._shells = translation, matrices, shells
        objective, self._y = lift(matrices.objective(), bool(translation.foreign))
        P, q, _ = expand(objective)
        if matrices.P.nnz:
            (own := matrices.P.copy()).resize(q.size, q.size)
            P = own + sp.csr_array(P)
        blocks, is_limited = self._rows(q.size), np.zeros(q.size, bool)
        for shell in shells:
            if shell.L is not None:
                is_limited[shell.L.indices] = True
        G, self._sizes = sp.vstack([widen(M, q.size) for M, _ in blocks]), [offset.size for _, offset in blocks]
        h = -np.concatenate([offset for _, offset in blocks])
        try:
            self.reduction = Reduction(P, q, G, h, sum(self._sizes[:3]), matrices.cones, is_limited)
        except GeneralConeError as error:
            raise translation.refusal(str(error)) from None

    def _constraints(self, is_equality: bool) -> list[Any]:
        return [row for row in self._translation.rows if row.is_affine and row.is_equality == is_equality]

    def _rows(self, n: int) -> list[Affine]:
        """Three blocks of equalities, two of inequalities, and then the rest of cvxpy's own."""
        matrices, y, (M, offset) = self._matrices, self._y, self._matrices.implied
        equal, unequal = (matrices.affine(*(row.piece for row in self._constraints(kind))) for kind in (True, False))
        defining = Affine(
            widen(y.M, n) - sp.eye_array(y.offset.size, n, k=matrices.n) if y.offset.size else y.M, y.offset
        )
        lb, ub = np.concatenate([unknown.bounds() for unknown in self._translation.unknowns], axis=1)
        places, limits, first = (
            np.flatnonzero(np.r_[lb > -np.inf, ub < np.inf]),
            np.r_[lb, -ub],
            matrices.implied_equalities,
        )
        picks = np.where(places < lb.size, -1.0, 1.0), places % lb.size, np.arange(places.size + 1)
        bounds = Affine(sp.csr_array(picks, (places.size, n)), limits[places])
        return [equal, defining, Affine(M[:first], offset[:first]), unequal, bounds, Affine(M[first:], offset[first:])]

    def _map(self, shell: Shell) -> Matrix:
        return widen(shell.L, self._matrices.n + self._y.offset.size)[:, self.reduction.kept]

    def limits(self) -> dict[str, Any]:
        """As keywords of `solve`. The first norm is its own, and the others follow the reduction's `norms`."""
        if len(self._shells) == 1 or self.reduction.is_infeasible:
            return {}
        first, *others = self._shells[1:]
        norms = [Norm(self._map(shell), shell.g, r_min=shell.radii()[0], r_max=shell.radii()[1]) for shell in others]
        ball = {"norm_map": self._map(first), "norm_offset": first.g if first.g.any() else None}
        return ball | dict(
            zip(("r_min", "r_max"), first.radii(), strict=True), norms=self.reduction.arguments["norms"] + norms
        )

    def start(self, x0: Array) -> Array | None:
        """From the caller's variables."""
        x, kept = np.pad(x0, (0, self._matrices.n - x0.size)), self.reduction.kept
        return np.r_[x, self._y.M @ x + self._y.offset][kept] if kept.size else None

    def _mus(self, result: Result) -> list[float]:
        """One for each shell."""
        mus, others = [0.0, result.mu], self._shells[2:]
        for shell, y in zip(others, result.lam_norms[len(result.lam_norms) - len(others) :], strict=True):
            r = self._map(shell) @ result.x - shell.g
            mus.append(float(y @ r / (r @ r)) if r @ r else 0.0)
        return mus

    def duals(self, result: Result, z: Array | None) -> dict[int, Any]:
        """By the constraints' ids."""
        translation = self._translation
        if z is None:
            return {row.constraint.id: None for row in translation.rows}
        duals: dict[int, Any] = {}
        for shell, mu in zip(self._shells, self._mus(result), strict=False):
            duals |= shell.duals(mu)
        equal, _, implied, unequal, _, rest = split(z, self._sizes)
        for multipliers, rows in ((equal, self._constraints(True)), (unequal, self._constraints(False))):
            parts = split(multipliers, [row.constraint.size for row in rows])
            duals |= {
                row.constraint.id: part if row.constraint.shape else part.item()
                for row, part in zip(rows, parts, strict=True)
            }
        for constraint in (row.constraint for row in translation.rows if row.constraint.shape):
            duals[constraint.id] = np.reshape(duals[constraint.id], constraint.shape, order="F")
        if translation.conic:
            inner = self._matrices.conic_duals(np.r_[implied, rest])
            duals |= {own: inner[constraint.id] for own, constraint in translation.conic.items()}
        return duals
