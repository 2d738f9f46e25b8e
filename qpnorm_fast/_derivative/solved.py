"""Optimal answers together with their data, which is all that a derivative needs."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._input.arguments import Array
from .._input.compiled import DENSEST_SPARSE, count_nonzeros
from .._input.parts import Parts, nested
from ..kernels.model.answer import HEAD
from .blocks import Gradients, Rows
from .dense import solve_dense
from .face import find_blocks
from .forms import Forms
from .maps import Outer, apply, symmetric_outer
from .sparse import ALWAYS_DENSE, LARGEST_DENSE, solve_sparse


def _suits_dense(P: Any, rows: list[Rows], n: int) -> bool:
    if n * sum(M.shape[0] for M, _ in rows if not isinstance(M, np.ndarray)) > LARGEST_DENSE**2:
        return False
    return n <= ALWAYS_DENSE or P.ndim == 3 or count_nonzeros(P) > DENSEST_SPARSE * n * n


class _System:
    """That of `kernels/sensitivity/`, for some members."""

    def __init__(self, solved: "Solved") -> None:
        parts, members, self.workers = solved.parts, solved.members, solved.workers
        values, answers = parts.of(members), solved.answers[members]
        self.x, self.P = answers[:, HEAD : HEAD + parts.n], values.get("P", np.zeros(parts.n))
        with np.errstate(divide="ignore", invalid="ignore"):  # a compliance may be ∞, and a length 0
            self.blocks = find_blocks(parts, values, answers, [y[members] for y in solved.lam_norms])

    def solve(self, f: Array, sides: list[list[Any]] | None) -> tuple[Array, list[list[Array]]]:
        """u, and for each block the ν of its rows. `sides` has their s in the same way, or is None for 0."""
        of_blocks = [block.rows() for block in self.blocks]
        nus = [[np.zeros(rows.compliance.shape) for rows in own] for own in of_blocks]
        used = [(k, i) for k, own in enumerate(of_blocks) for i, rows in enumerate(own) if np.isfinite(rows[1]).any()]
        rows, s = [of_blocks[k][i] for k, i in used], [sides[k][i] if sides else 0.0 for k, i in used]
        curvatures = [curvature for block in self.blocks if (curvature := block.curvature())]
        method = solve_dense if _suits_dense(self.P, rows, f.shape[1]) else solve_sparse
        u, found = method(self.P, curvatures, rows, f, s, self.workers)
        for (k, i), nu in zip(used, found, strict=True):
            nus[k][i] = nu
        return u, nus


class Solved(NamedTuple):
    parts: Parts
    forms: Forms
    answers: Array
    lam_norms: list[Array]
    is_batch: bool = False
    members: Any = slice(None)  # those that count. The others have the derivative 0.
    workers: int | None = 1

    def _for_all(self, values: Array) -> Array:
        if isinstance(self.members, slice):
            return values
        whole = np.zeros((len(self.answers), values.shape[1]))
        whole[self.members] = values
        return whole

    def gradients(self, dx: Any, names: Collection[str]) -> dict[str, Any]:
        """Of dx'x, in the named parts."""
        n, system = self.parts.n, _System(self)
        f = self.forms.read_dx(dx, (len(self.answers), n) if self.is_batch else (n,))[self.members]
        u, nus = system.solve(f, None)
        found: Gradients = {"P": symmetric_outer(-u, system.x), "q": -u}
        for block, own in zip(system.blocks, nus, strict=True):
            found |= block.pull(u, own)
        for name in found.keys() & self.parts.stacked:
            part = found[name]
            found[name] = Outer(*map(self._for_all, part)) if isinstance(part, Outer) else self._for_all(part)
        return {name: self.forms.write(name, found.get(name), n) for name in names}

    def vjp(self, dx: Any) -> dict[str, Any]:
        return nested(self.gradients(dx, self.forms.given), len(self.parts.norms))

    def jvp(self, changes: Mapping[str, Any]) -> Array:
        read, system = self.forms.read_changes(changes, len(self.parts.norms), self.parts.n), _System(self)
        read |= {name: read[name][self.members] for name in read.keys() & self.parts.stacked}
        f, sides = np.zeros(system.x.shape) - read.get("q", 0.0), []
        if "P" in read:
            f -= apply(read["P"], system.x)
        for block in system.blocks:
            force, own = block.push(read)
            f += force
            sides.append(own)
        dx = self._for_all(system.solve(f, sides)[0])
        return dx if self.is_batch else dx[0]
