"""What a solve returns."""

import math
from collections.abc import Callable
from enum import StrEnum
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._derivative.solved import Solved
from .._input.arguments import Array
from .._input.labels import EQUALITIES, INEQUALITIES, VARIABLES, Labels, Orders, labels_of
from ..kernels.model.answer import FUN, GLOBAL, HEAD, KKT_ERROR, MU, NIT, NO_POINT, STANDING, STATIONARY
from ..kernels.problem.status import StatusCode
from .certificate import certifies
from .conflict import Conflict, describe_conflict, read_conflict
from .evidence import Evidence, recall

GLOBAL_GAP = 1e-6
CERTIFIED_GAP = 1e-8  # what the certificate leaves open
Bound = tuple[float, float]  # `lower_bound` and `gap`


class Status(StrEnum):
    """How a solve ended."""

    OPTIMAL = "optimal"
    DEGENERATE = "degenerate"
    INFEASIBLE = "infeasible"
    NO_FEASIBLE_POINT = "no_feasible_point"
    UNBOUNDED = "unbounded"
    ITERATION_LIMIT = "iteration_limit"
    TIME_LIMIT = "time_limit"
    STOPPED = "stopped"
    NUMERICAL_ERROR = "numerical_error"


STATUSES = {code.value: Status[code.name] for code in StatusCode}
WITH_CERTIFICATE = frozenset({StatusCode.INFEASIBLE.value, StatusCode.UNBOUNDED.value})
_MESSAGES = {
    Status.OPTIMAL: "The KKT conditions hold, with no negative curvature along the active constraints.",
    Status.DEGENERATE: "There is no feasible descent, but the constraints admit no multipliers here.",
    Status.NO_FEASIBLE_POINT: "The search found no point as far out as r_min. That is no proof that none exists.",
    Status.UNBOUNDED: "The objective falls without end along `ray`.",
    Status.ITERATION_LIMIT: "The iteration limit was reached.",
    Status.TIME_LIMIT: "The time limit was reached.",
    Status.STOPPED: "The callback stopped the solve.",
    Status.NUMERICAL_ERROR: "Rounding kept the answer from passing the check for optimality.",
}


class Iterate(NamedTuple):
    """What a callback sees. `x` is feasible, and is the callback's to keep."""

    x: Array
    fun: float
    nit: int


class Labelled(NamedTuple):
    """Fields of a `Result`, as pandas Series."""

    x: Any
    lam_ineq: Any
    lam_eq: Any
    lam_box: Any
    violation: Any


class Result:
    """The outcome of a solve. Its multipliers satisfy

        Px + q + A' lam_ineq + A_eq' lam_eq + lam_box + mu L'(L(x - center) - g) + Σ Lₖ' lam_norms[k] = 0

    when `status` is "optimal". Otherwise they are estimates, or zero.
    """

    # All fields are read from one vector when asked for, which keeps a small solve cheap.
    __slots__ = (
        "_answer",
        "_certificate",
        "_evidence",
        "_given",
        "_is_priced",
        "_labels",
        "_lam_norms",
        "_m",
        "_n",
        "_proof",
        "solve_time",
        "status",
    )

    _certificate: Array  # only if unbounded, where it is the ray, or infeasible, where it is the norm's multipliers
    _evidence: Any  # for derivatives: an `Evidence`, or for a member of a batch a function that gives its `Solved`
    _given: Any  # the caller's ARGUMENTS, of which only the shapes, patterns and labels are read
    _is_priced: bool  # only if the answer ends with the violations
    _labels: Labels  # only if the data had any
    _lam_norms: list[Array]  # only if the problem had `norms`

    def __init__(self, status: Status, answer: Array, n: int, m: int, solve_time: float, proof: "Proof" = None) -> None:
        self.status = status
        self.solve_time = solve_time
        self._answer = answer
        self._n = n
        self._m = m
        self._proof = self._evidence = proof

    def __getstate__(self) -> tuple[None, dict[str, Any]]:
        """With the verdict, in place of the matrices that it rests on."""
        names = (name for name in self.__slots__ if name not in ("_evidence", "_given"))
        fields = {name: getattr(self, name) for name in names if hasattr(self, name)}
        if "_labels" in fields:  # so that it opens without pandas
            fields["_labels"] = {axis: list(labels) for axis, labels in self._labels.items()}
        return None, fields | {"_proof": self._bound()}

    def __setstate__(self, state: tuple[None, dict[str, Any]]) -> None:
        fields: dict[str, Any] = {"_proof": None} | state[1]
        if "_certificate" not in fields and fields["status"] in (Status.INFEASIBLE, Status.UNBOUNDED):
            # Earlier releases kept a ray in the place of lam_box, and the norm's multipliers in that of x.
            start = HEAD + fields["_n"] * (fields["status"] == Status.UNBOUNDED)
            fields["_certificate"] = fields.pop("_lam_norm", fields["_answer"][start : start + fields["_n"]])
        for name, value in fields.items():
            setattr(self, name, value)

    @property
    def x(self) -> Array | None:
        """A feasible point, or None if none was found."""
        return self._answer[HEAD : HEAD + self._n] if self._answer.item(STANDING) != NO_POINT else None

    @property
    def fun(self) -> float:
        """The objective at `x`, or NaN if there is no `x`."""
        return self._answer.item(FUN)

    @property
    def success(self) -> bool:
        return self.status is Status.OPTIMAL

    @property
    def nit(self) -> int:
        """The number of steps from the first feasible point."""
        return int(self._answer[NIT])

    @property
    def kkt_error(self) -> float:
        """The largest violation of a KKT condition, relative to the terms in it."""
        return self._answer.item(KKT_ERROR)

    @property
    def lam_ineq(self) -> Array:
        """One for each row of A: positive at its upper limit, and negative at its lower one."""
        return self._multipliers()[self._n : self._n + self._m]

    @property
    def violation(self) -> Array:
        """How far each soft row of A misses its limits. It is 0 for a hard row."""
        return self._answer[self._answer.size - self._m :] if hasattr(self, "_is_priced") else np.zeros(self._m)

    @property
    def lam_eq(self) -> Array:
        return self._multipliers()[self._n + self._m :]

    @property
    def lam_box(self) -> Array:
        """Positive at upper bounds, negative at lower ones."""
        return self._multipliers()[: self._n]

    @property
    def mu(self) -> float:
        """Positive on the outer sphere, negative on the inner one."""
        return 0.0 if self.status is Status.INFEASIBLE else self._answer.item(MU)

    @property
    def lam_norms(self) -> list[Array]:
        """For each of the `norms`, one entry for each row of its map: those of its price and its limits together."""
        has_none = self.status in (Status.INFEASIBLE, Status.UNBOUNDED)
        return [np.zeros_like(y) if has_none else y for y in getattr(self, "_lam_norms", ())]

    @property
    def ray(self) -> Array | None:
        """If the problem is unbounded, a unit direction from `x` that shows it."""
        return self._certificate if self.status is Status.UNBOUNDED else None

    @property
    def conflict(self) -> Conflict | None:
        """If the problem is infeasible, the proof."""
        if self.status is not Status.INFEASIBLE:
            return None
        of_norms, labels = [self._certificate, *getattr(self, "_lam_norms", ())], getattr(self, "_labels", {})
        return read_conflict(self._answer[: self._end()], self._n, self._m, of_norms, labels)

    def _copy_point(self) -> "Result":
        """As a warm start, which the caller cannot change."""
        point = Result(self.status, self._answer[: self._end()].copy(), self._n, self._m, 0.0)
        point._lam_norms = [y.copy() for y in self.lam_norms]
        return point

    def _labelled(self, orders: Orders) -> "Result":
        if orders:
            self._labels = labels_of(orders)
        return self

    @property
    def labelled(self) -> Labelled:
        """`x`, the multipliers and `violation` as pandas Series, with the data's labels, or else with positions."""
        import pandas

        def series(name: str, axis: str) -> Any:
            values, labels = getattr(self, name), getattr(self, "_labels", {}).get(axis)
            return (
                None
                if values is None
                else pandas.Series(
                    values, pandas.Index(labels) if type(labels) is list else labels, name=name, copy=True
                )
            )

        axes = VARIABLES, INEQUALITIES, EQUALITIES, VARIABLES, INEQUALITIES
        return Labelled(*map(series, Labelled._fields, axes))

    @property
    def is_global(self) -> bool:
        """True only where `x` is shown to be a global minimizer. False means "not known"."""
        return self.gap <= GLOBAL_GAP

    @property
    def lower_bound(self) -> float:
        """No feasible point has a lower objective."""
        return self._bound()[0]

    @property
    def gap(self) -> float:
        """`fun - lower_bound`, relative to `fun`. It is infinite if either is missing."""
        return self._bound()[1]

    def _with_bound(self, lower_bound: float, gap: float, solve_time: float) -> "Result":
        result = Result(self.status, self._answer, self._n, self._m, solve_time, (float(lower_bound), float(gap)))
        for name in ("_certificate", "_is_priced", "_labels", "_lam_norms"):
            if hasattr(self, name):
                setattr(result, name, getattr(self, name))
        return result

    def _bound(self, work: float = math.inf) -> Bound:
        proof = self._proof
        if isinstance(proof, tuple):
            return proof
        if proof is None or self._answer[STANDING] != STATIONARY:
            is_certified = False
        elif isinstance(proof, Result):
            is_certified = proof._bound(work)[1] <= CERTIFIED_GAP
        else:
            is_certified = proof() if callable(proof) else certifies(proof, self._n, self.success, work)
        if is_certified or self._answer[STANDING] == GLOBAL:
            self._proof = self.fun - CERTIFIED_GAP * abs(self.fun), CERTIFIED_GAP
        else:
            self._proof = math.inf if self.status is Status.INFEASIBLE else -math.inf, math.inf
        return self._proof

    def vjp(self, dx: Any) -> dict[str, Any]:
        """The gradient of dx'x in each argument that was given, by name and in that argument's shape.

        That of P is symmetric, and that of a sparse matrix has its pattern. "norms" holds a dict for each `Norm`.
        """
        return self._solved().vjp(dx)

    def jvp(self, **changes: Any) -> Array:
        """The derivative of x along these changes of the arguments, which are named and shaped as by `vjp`."""
        return self._solved().jvp(changes)

    def _solved(self) -> Solved:
        if not self.success:
            raise ValueError(f"only an optimal result has derivatives, and this one is not optimal: {self.status}")
        if not hasattr(self, "_given"):
            raise ValueError("this result has no problem to differentiate. A pickled or copied one has lost its data")
        if callable(self._evidence):
            return self._evidence()
        return recall(self._evidence, self._given, self._n, self._m, self.lam_norms, getattr(self, "_labels", {}))

    @property
    def message(self) -> str:
        conflict = self.conflict
        return _MESSAGES[self.status] if conflict is None else describe_conflict(conflict, self._answer)

    def _end(self) -> int:
        """Of the multipliers, in the answer."""
        return self._answer.size - (self._m if hasattr(self, "_is_priced") else 0)

    def _multipliers(self) -> Array:
        stored = self._answer[HEAD + self._n : self._end()]
        return np.zeros_like(stored) if self.status in (Status.INFEASIBLE, Status.UNBOUNDED) else stored

    def __repr__(self) -> str:
        with np.printoptions(threshold=12, precision=6):
            point = f"fun={self.fun:.10g}, x={self.x!r}"
        return f"Result(status={self.status.value!r}, {point}, nit={self.nit}, kkt_error={self.kkt_error:.1e})"


Proof: TypeAlias = Bound | Evidence | Result | Callable[[], bool] | None  # a `Result` is that of an equivalent problem
