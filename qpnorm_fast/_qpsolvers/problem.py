"""`Problem`, and the error for a malformed one."""

from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from .._input.labels import align

PARTS = ("P", "q", "G", "h", "A", "b", "lb", "ub")


def malformed(message: str) -> ValueError:
    """A ProblemError."""
    from .errors import ProblemError

    return ProblemError(message)


class Problem:
    """Minimize ½x'Px + q'x subject to Gx ≤ h, Ax = b and lb ≤ x ≤ ub. The parts are attributes, and are not copied."""

    def __init__(
        self, P: Any, q: Any, G: Any = None, h: Any = None, A: Any = None, b: Any = None, lb: Any = None, ub: Any = None
    ) -> None:
        self.P, self.G, self.A = map(_as_rows, (P, G, A))
        self.q, self.h, self.b = _as_flat("q", q), _as_flat("h", h), _as_flat("b", b)
        self.lb, self.ub = _as_flat("lb", lb), _as_flat("ub", ub)

    @property
    def has_sparse(self) -> bool:
        return any(map(sp.issparse, (self.P, self.G, self.A)))

    @property
    def is_unconstrained(self) -> bool:
        return self.G is self.A is self.lb is self.ub is None

    def unpack(self) -> tuple[Any, ...]:
        """P, q, G, h, A, b, lb and ub."""
        return self.P, self.q, self.G, self.h, self.A, self.b, self.lb, self.ub

    def unpack_as_dense(self) -> tuple[Any, ...]:
        return tuple(part.toarray() if sp.issparse(part) else part for part in self.unpack())

    def check_constraints(self) -> None:
        """Raise ProblemError if a matrix lacks its right-hand side, or the reverse."""
        for given, other in ("Gh", "hG", "Ab", "bA"):
            if getattr(self, given) is not None and getattr(self, other) is None:
                raise malformed(f"{given} is given without {other}")

    def cond(self, active_set: Any) -> float:
        """The condition number of the KKT matrix. `active_set` has `G_indices`, `lb_indices` and `ub_indices`."""
        if self.has_sparse:
            raise malformed("cond needs a dense problem")
        identity = np.eye(len(self.P))
        rows = [np.reshape([] if self.A is None else self.A, (-1, len(identity)))]
        for name, matrix in (("G", self.G), ("lb", identity), ("ub", identity)):
            if indices := list(getattr(active_set, f"{name}_indices")):
                if getattr(self, name) is None:
                    raise malformed(f"the active set has {name}_indices, but the problem has no {name}")
                rows.append(np.asarray(matrix)[indices])
        C = np.vstack(rows)
        return float(np.linalg.cond(np.block([[np.asarray(self.P), C.T], [C, np.zeros((len(C), len(C)))]])))

    def get_cute_classification(self, interest: str) -> str:
        """`interest` is "A" for academic, "M" for modelling, or "R" for real."""
        if interest not in ("A", "M", "R"):
            raise ValueError(f"interest must be 'A', 'M' or 'R', not {interest!r}")
        rows = sum(np.shape(M)[0] for M in (self.G, self.A) if M is not None)
        return f"QLR2-{interest}N-{np.shape(self.P)[0]}-{rows}"

    def save(self, file: Any) -> None:
        """As dense arrays in an .npz file, which qpsolvers can load too."""
        parts = Problem(*aligned_parts(self)).unpack_as_dense()
        arrays: dict[str, Any] = dict(zip(PARTS, parts, strict=True))
        np.savez(file, **arrays)

    @classmethod
    def load(cls, file: Any) -> Self:
        """From a file that `save` wrote, here or in qpsolvers."""
        archive = np.load(file, allow_pickle=False)
        if not isinstance(archive, np.lib.npyio.NpzFile):
            raise malformed(f"{file} holds one array, not a problem")
        with archive:
            if missing := [name for name in PARTS if name not in archive.files]:
                raise malformed(f"{file} is not a saved problem: it lacks {', '.join(missing)}")
            return cls(*(_read_part(archive, name) for name in PARTS))


def aligned_parts(problem: Any) -> list[Any]:
    """Of our `Problem` or of qpsolvers', with any labels in one order."""
    names = ("P", "q", "A", "b", "A_eq", "b_eq", "lb", "ub")
    return list(align(dict(zip(names, problem.unpack(), strict=True))).values())


def _as_rows(M: Any) -> Any:
    return M.reshape(1, -1) if isinstance(M, np.ndarray) and M.ndim == 1 else M


def _as_flat(name: str, v: Any) -> Any:
    if not isinstance(v, np.ndarray) or v.ndim <= 1:
        return v
    if v.ndim > 2 or min(v.shape) > 1:
        raise malformed(f"{name} must be a vector, but has shape {v.shape}")
    return (v.A if isinstance(v, np.matrix) else v).reshape(-1)


def _read_part(archive: Any, name: str) -> Any:
    """An absent part is stored as a pickle of None. Nothing is unpickled, as that could run any code."""
    stored = archive.zip.read(f"{name}.npy")
    if b"'descr': '|O'" not in stored[:128]:
        return archive[name]
    if b"'shape': ()" not in stored[:128] or b"scipy" in stored:
        raise malformed(f"{name} was saved as a pickled object, which is not safe to load; save it as an array")
    return None
