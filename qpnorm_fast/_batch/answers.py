"""The answers of a batch, as the workers write them."""

from typing import Any

import numpy as np

from .._data.result import STATUSES, Result, Status
from .._input.arguments import Array
from ..kernels.model.answer import FUN, HEAD, KKT_ERROR

NO_STATUS = -1  # the code of a member that has bad values, or is still to be solved
_CODES = {status: code for code, status in STATUSES.items()}


class Answers:
    """Row k of `table` is laid out as in `kernels/model/answer.py`."""

    def __init__(
        self, count: int, n: int, m: int, m_eq: int, is_priced: bool, norm_rows: list[int], proof: int
    ) -> None:
        self.n, self.m, self.m_eq, self.is_priced, self.proof_size = n, m, m_eq, is_priced, proof
        self.table = np.empty((count, HEAD + 2 * n + m + m_eq + m * is_priced))
        self.codes, self.lam_norms = np.full(count, NO_STATUS, np.int32), [np.empty((count, k)) for k in norm_rows]
        self.certificates: dict[int, Array] = {}  # those that are not all 0
        self.errors: dict[int, tuple[type, tuple[Any, ...]]] = {}

    def put(self, k: int, result: Result) -> None:
        self.table[k], self.codes[k] = result._answer, _CODES[result.status]
        for whole, own in zip(self.lam_norms, getattr(result, "_lam_norms", ()), strict=True):
            whole[k] = own
        if result.status in (Status.INFEASIBLE, Status.UNBOUNDED):
            self.certificates[k] = result._certificate

    def put_error(self, k: int, error: Exception) -> None:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        self.table[k], self.codes[k], self.errors[k] = 0.0, NO_STATUS, (kind, error.args)
        self.table[k, FUN], self.table[k, KKT_ERROR] = np.nan, np.inf
        for whole in self.lam_norms:
            whole[k] = 0.0

    def error(self, k: int) -> Exception:
        kind, arguments = self.errors[k]
        return kind(*arguments)

    def result(self, k: int, solve_time: float) -> Result:
        if k in self.errors:
            raise self.error(k)
        result = Result(STATUSES[int(self.codes[k])], self.table[k].copy(), self.n, self.m, solve_time)
        if self.is_priced:
            result._is_priced = True
        if self.lam_norms:
            result._lam_norms = [y[k].copy() for y in self.lam_norms]
        if result.status in (Status.INFEASIBLE, Status.UNBOUNDED):
            result._certificate = np.array(self.certificates.get(k, np.zeros(self.proof_size)))
        return result
