"""Why a problem is infeasible."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..kernels.model.answer import HAS_PROOF, HEAD, MU
from .arguments import Array
from .labels import EQUALITIES, INEQUALITIES, VARIABLES, Labels


@dataclass(frozen=True, eq=False)
class Conflict:
    """Multipliers that add the constraints up to 0 ≤ a negative number. They are signed like a `Result`'s, and

        A' lam_ineq + A_eq' lam_eq + lam_box + L' lam_norm = 0
        Σ (each multiplier times the limit on its side) + lam_norm'(g + L center) + r_max ‖lam_norm‖ < 0

    `rows`, `equalities` and `bounds` list what takes part, by label where the data had labels.
    """

    lam_ineq: Array
    lam_eq: Array
    lam_box: Array
    lam_norm: Array
    rows: list[Any]
    equalities: list[Any]
    bounds: list[Any]

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Conflict):
            return NotImplemented
        return all(list(part) == list(vars(other)[name]) for name, part in vars(self).items())


def read_conflict(answer: Array, n: int, m: int, lam_norm: Array, labels: Labels) -> Conflict:
    marks = np.split(answer[HEAD + n :], [n, n + m])
    labels = {axis: list(names) for axis, names in labels.items()}
    bounds, rows, equalities = (
        [labels[axis][place] if axis in labels else place for place in np.flatnonzero(part).tolist()]
        for part, axis in zip(marks, (VARIABLES, INEQUALITIES, EQUALITIES), strict=True)
    )
    parts = [*marks, lam_norm]
    exponent = np.frexp(max(abs(part).max(initial=0.0) for part in parts))[1]
    box, inequality, equality, norm = (
        np.ldexp(part, 1 - exponent) if answer[HAS_PROOF] else np.zeros_like(part) for part in parts
    )
    return Conflict(inequality, equality, box, norm, rows, equalities, bounds)


def describe_conflict(conflict: Conflict, answer: Array) -> str:
    named = {"rows {} of A": conflict.rows, "rows {} of A_eq": conflict.equalities}
    named["the bounds lb, ub on x{}"] = conflict.bounds
    parts = [words.format(members) for words, members in named.items() if members]
    if answer[MU]:
        parts.append(f"the norm limit {'r_max' if answer[MU] > 0 else 'r_min'}")
    return f"These constraints conflict: {'; '.join(parts)}."
