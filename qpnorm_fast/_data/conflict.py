"""Why a problem is infeasible."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._input.arguments import Array
from .._input.labels import EQUALITIES, INEQUALITIES, VARIABLES, Labels
from ..kernels.model.answer import HAS_PROOF, HEAD, MU


@dataclass(frozen=True, eq=False)
class Conflict:
    """Multipliers that add the constraints up to 0 ≤ a negative number. They are signed like a `Result`'s, and

        A' lam_ineq + A_eq' lam_eq + lam_box + L' lam_norm + Σ Lₖ' lam_norms[k] = 0
        Σ (each multiplier times the limit on its side) + lam_norm'(g + L center) + r_max ‖lam_norm‖ < 0

    Each of the `norms` adds lam_norms[k]'gₖ + r_max ‖lam_norms[k]‖ to that sum, with the largest entry for a 1-norm.
    `rows`, `equalities`, `bounds` and `norms` list what takes part, by label where the data had labels.
    """

    lam_ineq: Array
    lam_eq: Array
    lam_box: Array
    lam_norm: Array
    rows: list[Any]
    equalities: list[Any]
    bounds: list[Any]
    lam_norms: list[Array] = field(default_factory=list)
    norms: list[int] = field(default_factory=list)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"lam_norms": [], "norms": []} | state)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Conflict):
            return NotImplemented
        return self._as_lists() == other._as_lists()

    def _as_lists(self) -> dict[str, list[Any]]:
        return {name: list(part) for name, part in vars(self).items()} | {"lam_norms": list(map(list, self.lam_norms))}


def read_conflict(answer: Array, n: int, m: int, of_norms: list[Array], labels: Labels) -> Conflict:
    """`of_norms` has `lam_norm`, and then `lam_norms`."""
    marks = np.split(answer[HEAD + n :], [n, n + m])
    labels = {axis: list(names) for axis, names in labels.items()}
    bounds, rows, equalities = (
        [labels[axis][place] if axis in labels else place for place in np.flatnonzero(part).tolist()]
        for part, axis in zip(marks, (VARIABLES, INEQUALITIES, EQUALITIES), strict=True)
    )
    parts = [*marks, *of_norms]
    exponent = np.frexp(max(abs(part).max(initial=0.0) for part in parts))[1]
    box, inequality, equality, norm, *lam_norms = (
        np.ldexp(part, 1 - exponent) if answer[HAS_PROOF] else np.zeros_like(part) for part in parts
    )
    norms = [place for place, y in enumerate(of_norms[1:]) if y.any()]
    return Conflict(inequality, equality, box, norm, rows, equalities, bounds, lam_norms, norms)


def describe_conflict(conflict: Conflict, answer: Array) -> str:
    named = {"rows {} of A": conflict.rows, "rows {} of A_eq": conflict.equalities}
    named["the bounds lb, ub on x{}"] = conflict.bounds
    named["the limits of norms{}"] = conflict.norms
    parts = [words.format(members) for words, members in named.items() if members]
    if answer[MU]:
        parts.append(f"the norm limit {'r_max' if answer[MU] > 0 else 'r_min'}")
    return f"These constraints conflict: {'; '.join(parts)}."
