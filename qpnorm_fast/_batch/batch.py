"""What `solve_batch` returns."""

import functools
import operator
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._data.result import STATUSES, WITH_CERTIFICATE, Result
from .._input.arguments import Array
from .._input.labels import MEMBERS, Labels
from ..kernels.model.answer import FUN, HEAD, KKT_ERROR, MU, NIT, NO_POINT, STANDING
from ..kernels.problem.status import StatusCode
from .answers import NO_STATUS, Answers
from .source import Source, status_of


class Batch:
    """The results of `solve_batch`. Each field is that of a `Result`, with the members as its first axis.

    `batch[k]` is member k's `Result`. If that member had bad values, it raises the error that `solve` would.
    """

    def __init__(self, answers: Answers, labels: Labels, solve_time: float, source: Source | None) -> None:
        self.solve_time, self._answers, self._labels, self._source = solve_time, answers, labels, source

    def __getstate__(self) -> dict[str, Any]:
        """Without the problem."""
        labels = {axis: list(names) for axis, names in self._labels.items()}
        return {"answers": vars(self._answers), "labels": labels, "solve_time": self.solve_time}

    def __setstate__(self, state: dict[str, Any]) -> None:
        answers = Answers.__new__(Answers)
        vars(answers).update(state["answers"])
        Batch.__init__(self, answers, state["labels"], state["solve_time"], None)

    def __len__(self) -> int:
        return len(self._answers.codes)

    def __iter__(self) -> Iterator[Result]:
        return map(self.__getitem__, range(len(self)))

    def __getitem__(self, k: int) -> Result:
        if not -len(self) <= (k := operator.index(k)) < len(self):
            raise IndexError(f"there is no member {k} in a batch of {len(self)}")
        result = self._answers.result(k := k % len(self), self.solve_time / len(self))
        if labels := {axis: names for axis, names in self._labels.items() if axis != MEMBERS}:
            result._labels = labels
        if self._source:
            result._evidence, result._given = functools.partial(self._source.member, k), None
            result._proof = functools.partial(self._source.proves_global, k)
        return result

    def _multipliers(self, values: Array) -> Array:
        """Those of a conflict or beside a ray are 0, as in a `Result`."""
        return np.where(np.isin(self._answers.codes, list(WITH_CERTIFICATE))[:, None], 0.0, values)

    def _columns(self, start: int, size: int) -> Array:
        return self._answers.table[:, HEAD + start : HEAD + start + size]

    @functools.cached_property
    def x(self) -> Array:
        """NaN where a member has no point."""
        return np.where(self._answers.table[:, STANDING, None] == NO_POINT, np.nan, self._columns(0, self._answers.n))

    @functools.cached_property
    def fun(self) -> Array:
        return self._answers.table[:, FUN].copy()

    @functools.cached_property
    def success(self) -> np.ndarray:
        return self._answers.codes == StatusCode.OPTIMAL.value

    @functools.cached_property
    def status(self) -> np.ndarray:
        """Each member's `Status`, or "bad_data"."""
        statuses = np.array([status_of(code) for code in (*range(len(STATUSES)), NO_STATUS)], object)
        return statuses[self._answers.codes]

    @functools.cached_property
    def nit(self) -> np.ndarray:
        return self._answers.table[:, NIT].astype(np.int64)

    @functools.cached_property
    def kkt_error(self) -> Array:
        return self._answers.table[:, KKT_ERROR].copy()

    @functools.cached_property
    def lam_box(self) -> Array:
        return self._multipliers(self._columns(self._answers.n, self._answers.n))

    @functools.cached_property
    def lam_ineq(self) -> Array:
        return self._multipliers(self._columns(2 * self._answers.n, self._answers.m))

    @functools.cached_property
    def lam_eq(self) -> Array:
        return self._multipliers(self._columns(2 * self._answers.n + self._answers.m, self._answers.m_eq))

    @functools.cached_property
    def mu(self) -> Array:
        return np.where(self._answers.codes == StatusCode.INFEASIBLE.value, 0.0, self._answers.table[:, MU])

    @functools.cached_property
    def lam_norms(self) -> list[Array]:
        return list(map(self._multipliers, self._answers.lam_norms))

    @functools.cached_property
    def violation(self) -> Array:
        n, m, m_eq = self._answers.n, self._answers.m, self._answers.m_eq
        return self._columns(2 * n + m + m_eq, m).copy() if self._answers.is_priced else np.zeros((len(self), m))

    def vjp(self, dx: Any, *, on_failure: str = "raise") -> dict[str, Any]:
        """As `Result.vjp`, with a row of dx for each member. A shared argument's gradient is summed over the batch.

        With `on_failure="mask"`, members that are not optimal add nothing. Otherwise they raise ValueError.
        """
        return self._require_source().whole(on_failure).vjp(dx)

    def jvp(self, *, on_failure: str = "raise", **changes: Any) -> Array:
        """As `Result.jvp`, with a row for each member. Each change has the shape of its argument."""
        return self._require_source().whole(on_failure).jvp(changes)

    def _require_source(self) -> Source:
        if self._source is None:
            raise ValueError("this batch has no problem to differentiate. A pickled or copied one has lost its data")
        return self._source

    def __repr__(self) -> str:
        counts = ", ".join(f"{count} {status}" for status, count in Counter(self.status.tolist()).most_common())
        return f"Batch({counts or 'empty'}, n={self._answers.n})"
