"""A cone program as the arguments of `solve`, and that solve's result as the program's."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from .._data.result import Result
from .._input.arguments import Array, Matrix
from ..kernels.problem.tolerances import INFINITY
from .cones import find_squares, fold_limits, read_cones
from .epigraphs import fold_epigraphs
from .program import DEAD, EQUALITY, INEQUALITY, SHORTFALL, SOFT, Point, Program, first_of_each
from .steps import drop_tight_rows, fix_at_limits, fold_copies, fold_slacks, fold_squares

STEPS = (fold_copies, fix_at_limits, fold_limits, fold_epigraphs, fold_slacks, drop_tight_rows)
MOST_STEPS = 24  # models nest only a few atoms deep, but a chain of rows could go on, one pass at a time


class GeneralConeError(ValueError):
    """A second-order cone is neither a limit on a norm nor a price."""


def _canonical(M: Matrix) -> Matrix:
    M = sp.csr_array(M, dtype=np.float64, copy=True)
    M.sum_duplicates()
    M.eliminate_zeros()
    return M


class Reduction:
    """G has the rows of the equalities, then those of the inequalities, and then cones of these sizes.

    No variable that `is_protected` is removed. If `is_infeasible`, there is nothing to solve.
    """

    def __init__(
        self, P: Matrix, q: Array, G: Matrix, h: Array, equalities: int, sizes: list[int], is_protected: Any = None
    ) -> None:
        self._rows, linear = h.size, h.size - sum(sizes)
        of_cones, cones = read_cones(linear, sizes)
        of_rows = np.where(h[equalities:linear] >= INFINITY, DEAD, INEQUALITY)
        kind, h = np.concatenate([np.full(equalities, EQUALITY), of_rows, of_cones]), np.array(h, np.float64)
        h[kind == DEAD], is_protected = 0.0, np.zeros(q.size, bool) if is_protected is None else is_protected
        self._program = Program(_canonical(P), np.asarray(q, np.float64), _canonical(G), h, kind, cones, is_protected)
        with np.errstate(all="ignore"):
            self._reduce()
            self.is_infeasible, self.kept = self._program.conflict is not None, np.flatnonzero(self._program.is_live)
            self.arguments = {} if self.is_infeasible else self._arguments()

    def _reduce(self) -> None:
        program = self._program
        find_squares(program)
        for _ in range(MOST_STEPS):
            entries = program.entries()
            if program.conflict is not None or not any(step(program, entries) for step in STEPS):
                break
        if program.conflict is None and program.cones.head.size:
            raise GeneralConeError(
                f"{program.cones.head.size} of its second-order cones (SOC) are neither a limit on a norm by a "
                "constant, nor a price on a norm or on its square"
            )
        fold_squares(program, program.entries())

    def _take_bounds(self) -> Array:
        """Rows of one variable become its bounds, unless they cross: then the solver needs them for its proof."""
        program, e = self._program, self._program.entries()
        limits, bounds, chosen = program.h[e.row] / e.value, np.outer([-np.inf, np.inf], np.ones(program.q.size)), []
        is_bound = e.is_single & (e.kind == INEQUALITY)
        for bound, sign in zip(bounds, (-1, 1), strict=True):
            found = np.flatnonzero(is_bound & (sign * e.value > 0))
            chosen.append(found := found[first_of_each(e.column[found], sign * limits[found])])
            bound[e.column[found]] = limits[found]
        # Away from 0 the limits have a size of their own, by which the solver judges a crossing.
        is_used_up = (bounds[0] >= 0) & (bounds[1] <= 0) & (bounds[0] - bounds[1] <= SHORTFALL)
        is_sound, found = (bounds[0] <= bounds[1]) | is_used_up, np.concatenate(chosen)
        bounds[1] = np.maximum(*bounds)
        found, program.kind[e.row[is_bound & is_sound[e.column]]] = found[is_sound[e.column[found]]], DEAD
        self._bounds = e.row[found], e.column[found], e.value[found]
        return np.where(is_sound, bounds, [[-np.inf], [np.inf]])

    def _arguments(self) -> dict[str, Any]:
        program, kept, (lb, ub) = self._program, self.kept, self._take_bounds()
        P, G, h = program.P, program.G, program.h
        if (added := program.diagonal - P.diagonal()).any():
            P = P + sp.diags_array(added, format="csr")
        arguments = {"P": P, "q": program.q[kept], "lb": lb[kept], "ub": ub[kept]}
        if kept.size == 0:  # one variable that is fixed at 0 stands in
            arguments, G = {"P": None, "q": np.zeros(1), "lb": 0.0, "ub": 0.0}, sp.csr_array((h.size, 1))
        elif kept.size < program.q.size:
            arguments["P"], G = P[kept][:, kept], G[:, kept]
        self._inequalities = rows = np.flatnonzero((program.kind == INEQUALITY) | (program.kind == SOFT))
        self._equalities = equalities = np.flatnonzero(program.kind == EQUALITY)
        arguments |= {"A": G[rows], "b": h[rows]} if rows.size else {}
        arguments |= {"A_eq": G[equalities], "b_eq": h[equalities]} if equalities.size else {}
        if program.soft:
            prices = np.outer([np.inf, 0.0], np.ones(h.size))
            for soft, linear, quadratic in program.soft:
                prices[:, soft] = linear, quadratic
            arguments |= {"soft": prices[0, rows], "soft_quadratic": prices[1, rows]}
        return arguments | {"norms": program.make_norms(G)}

    def _restore(self, x: Array | None, multipliers: Any, weight: float) -> Point:
        program = self._program
        point = Point(np.zeros(program.q.size), np.zeros(program.h.size), getattr(multipliers, "lam_norms", []), weight)
        if x is not None:
            point.x[self.kept] = x[: self.kept.size]
        if multipliers is None:
            point.lam_norms.extend(np.zeros(rows.size) for rows, _, _ in program.norms)
            point.z[program.conflict if self.is_infeasible else []] = 1.0
        else:
            (rows, variables, entries), box = self._bounds, np.zeros(program.q.size)
            box[self.kept] = multipliers.lam_box[: self.kept.size]
            point.z[rows] = np.maximum(box[variables] / entries, 0.0)
            point.z[self._inequalities], point.z[self._equalities] = multipliers.lam_ineq, multipliers.lam_eq
            for (rows, factors, _), y in zip(program.norms, point.lam_norms, strict=False):
                point.z[rows] += factors * y
        with np.errstate(all="ignore"):  # a square whose limit is 0 has an infinite multiplier
            for undo in reversed(program.undo):
                undo(point)
        return point._replace(z=point.z[: self._rows])

    def point(self, x: Array) -> Array:
        """All the variables, from those that were kept."""
        return self._restore(x, None, 1.0).x

    def answer(self, result: Result) -> tuple[Array, Array]:
        """x and z."""
        return self._restore(result.x, result, 1.0)[:2]

    def proof(self, result: Result | None) -> Array:
        """A z in the dual cones, with G'z = 0 and h'z < 0."""
        return self._restore(None, result and result.conflict, 0.0).z
