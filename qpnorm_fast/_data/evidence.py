"""What a result keeps of its problem, for `is_global` and derivatives. By then the arrays may hold another problem."""

from collections.abc import Collection, Sequence
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp

from .._derivative.forms import Forms
from .._derivative.solved import Solved
from .._input.arguments import Array, Data, Matrix, as_array
from .._input.labels import Labels
from .._input.parts import ARGUMENTS, Parts, given_parts, in_usual_shape
from .._input.terms import as_norms
from ..kernels.entry.fingerprint import fingerprint

# The saved parts, the radii, the `Distance`, and the bytes of the answer, whose arrays the caller may change. With
# several balls, a function that gives each L and its μ stands for the distance. A class would slow a small solve.
Evidence: TypeAlias = list[Any]
SAVED = ("P", "A", "b", "A_eq", "lb", "ub", "b_lower", "soft", "soft_quadratic")  # b counts only beside b_lower
LARGEST_COPIED = 64 * 64  # entries of a dense matrix


def set_aside(M: Matrix, is_owned: bool = False) -> Any:
    """A copy. But many results may share a large matrix of the caller's, so that is only watched."""
    if type(M) is not np.ndarray:
        return (M.data.copy(), M.indices.copy(), M.indptr.copy()), M.shape
    return M.tobytes() if M.size <= LARGEST_COPIED or M.ndim == 1 or is_owned else (M, fingerprint(M))


def save(data: Data, is_owned: bool = False, old: Sequence[Any] = (), changed: Collection[str] = SAVED) -> list[Any]:
    """The parts that SAVED names. Those that have not changed are shared with `old`."""
    return [set_aside(getattr(data, name), is_owned) if name in changed else old[k] for k, name in enumerate(SAVED)]


def _take_back(kept: Any, columns: int) -> Matrix | None:
    if kept is None or isinstance(kept, bytes):
        values = np.frombuffer(kept or b"")
        return values.reshape(-1, columns) if columns else values
    if not isinstance(kept, tuple):
        return kept  # which nothing changes
    if isinstance(kept[0], tuple):
        return sp.csr_array(*kept)
    M, stamp = kept
    return M if M.shape[1:] == (columns,) and fingerprint(as_array("P", M)) == stamp else None


def take_back(saved: Sequence[Any], n: int, names: Collection[str] = SAVED) -> dict[str, Any]:
    """The named parts. One that is absent is empty, and one that the caller has changed is None."""
    return {name: _take_back(saved[SAVED.index(name)], n * (name in ("P", "A", "A_eq"))) for name in names}


def recall(evidence: Evidence, arguments: Any, n: int, m: int, lam_norms: list[Array], labels: Labels) -> Solved:
    """`arguments` are as the caller gave them, in the order of ARGUMENTS."""
    saved, (r_min, r_max), distance, answer = evidence
    named = dict(zip(ARGUMENTS, arguments, strict=True))
    given, norms, kept = given_parts(named), as_norms(named["norms"]), take_back(saved, n)
    for name in (name for name, part in kept.items() if part is None):
        raise ValueError(f"{name} has been changed since the solve, whose derivatives need it. Give `solve` a copy")
    forms = Forms(given, norms, labels)
    values = {name: part for name, part in kept.items() if part.shape[0]} | {"r_min": r_min, "r_max": r_max}
    values |= distance.keywords(n) | {name: part for name, part in forms.aligned.items() if "." in name}
    values = {name: in_usual_shape(name, part, n) for name, part in values.items()}
    parts = Parts(values, (), norms, n, m, kept["A_eq"].shape[0])
    return Solved(parts, forms, np.frombuffer(answer)[None], [y[None] for y in lam_norms])
