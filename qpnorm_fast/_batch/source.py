"""A batch's answers together with its problem, for derivatives and `is_global`."""

from typing import Any

import numpy as np

from .._api.solve import solve
from .._data.result import CERTIFIED_GAP, STATUSES
from .._derivative.forms import Forms
from .._derivative.solved import Solved
from .._input.arguments import as_choice
from .._input.labels import MEMBERS, has_labels, labels_of
from ..kernels.problem.status import StatusCode
from .answers import Answers
from .reading import Stack
from .watch import Watch

ON_FAILURE = ("raise", "mask")


def status_of(code: int) -> str:
    return STATUSES.get(code, "bad_data")


def require_optimal(answers: Answers) -> None:
    if (failed := np.flatnonzero(answers.codes != StatusCode.OPTIMAL.value)).size:
        k = int(failed[0])
        cause, count = answers.error(k) if k in answers.errors else status_of(int(answers.codes[k])), len(answers.codes)
        which = (
            "this one is not optimal" if count == 1 else f"{failed.size} of {count} are not optimal, first member {k}"
        )
        raise ValueError(
            f'only an optimal result has derivatives, and {which}: {cause}. For a gradient of 0, pass on_failure="mask"'
        )


class Source:
    """With no `watch`, the caller sees to it that the data stays as it is."""

    def __init__(self, stack: Stack, answers: Answers, watch: Watch | None, workers: int | None) -> None:
        self.stack, self.answers, self.watch, self.workers = stack, answers, watch, workers

    def _solved(self, forms: Forms, members: Any) -> Solved:
        if self.watch:
            self.watch.require_unchanged(members)
        parts = self.watch.parts if self.watch else self.stack.parts
        return Solved(parts, forms, self.answers.table, self.answers.lam_norms, True, members, self.workers)

    def whole(self, on_failure: str) -> Solved:
        if as_choice("on_failure", on_failure, ON_FAILURE) == "raise":
            require_optimal(self.answers)
        stack, is_optimal = self.stack, self.answers.codes == StatusCode.OPTIMAL.value
        forms = Forms(stack.given, stack.parts.norms, labels_of(stack.orders), stack.parts.stacked)
        return self._solved(forms, slice(None) if is_optimal.all() else np.flatnonzero(is_optimal))

    def _as_given(self, name: str, k: int) -> Any:
        """Member k of a stack. That of a DataFrame has its columns as labels."""
        given, aligned = self.stack.given[name], self.stack.aligned[name]
        if not (has_labels(given) and given.ndim == 2):
            return self.stack.stacks[name][k]
        return aligned.iloc[k] if aligned.columns.equals(given.columns) else aligned.iloc[k].reindex(given.columns)

    def member(self, k: int) -> Solved:
        """As a problem of its own."""
        stack, some = self.stack, slice(k, k + 1)
        labels = {axis: names for axis, names in labels_of(stack.orders).items() if axis != MEMBERS}
        own = {name: self._as_given(name, k) for name in stack.parts.stacked}
        whole = self._solved(Forms(stack.given | own, stack.parts.norms, labels), some)
        values = whole.parts.of(some)
        parts = whole.parts._replace(values=values | {name: values[name][0] for name in own}, stacked=())
        return Solved(parts, whole.forms, whole.answers[some], [y[some] for y in whole.lam_norms])

    def proves_global(self, k: int) -> bool:
        """By solving the member again, from its answer. That finds the evidence, which the batch has not kept."""
        result = self.answers.result(k, 0.0)
        try:
            self._solved(Forms({}, (), {}), slice(k, k + 1))
            again = solve(**self.stack.member(k, x0=None, warm_start=result, callback=None, verbose=False))
        except ValueError:  # the caller has changed the data
            return False
        is_same = abs(again.fun - result.fun) <= CERTIFIED_GAP / 100 * abs(result.fun)
        return is_same and again.gap <= CERTIFIED_GAP
