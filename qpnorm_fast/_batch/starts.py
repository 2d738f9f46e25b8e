"""Where each member starts: from `x0`, or else from `warm_start`."""

from typing import Any

import numpy as np

from .._data.result import Result
from .._data.warm_start import read_warm_start
from .._input.arguments import Array
from .._input.labels import MEMBERS, labels_of
from ..kernels.model.answer import HEAD
from .batch import Batch
from .reading import Stack


class Starts:
    def __init__(self, stack: Stack, warm_start: Any) -> None:
        self._stack, self._labels, parts = stack, labels_of(stack.orders), stack.parts
        self._size = HEAD + 2 * parts.n + parts.m + parts.m_eq
        self._earlier = earlier = None if stack.x0 is not None else warm_start
        if isinstance(earlier, Batch | list | tuple):
            if len(earlier) != stack.count:
                raise ValueError(f"warm_start has {len(earlier)} members, but the batch has {stack.count}")
        elif not isinstance(earlier, Result | None):
            raise TypeError(f"warm_start must be a Batch, a Result or a list of them, not {type(earlier).__name__}")
        self._is_laid_out = isinstance(earlier, Batch) and self._has_same_layout(earlier)

    def _has_same_layout(self, earlier: Batch) -> bool:
        old, new, axes = earlier._answers, self._stack.parts, self._labels.keys() & earlier._labels.keys() - {MEMBERS}
        is_in_order = all(list(self._labels[axis]) == list(earlier._labels[axis]) for axis in axes)
        return (old.n, old.m, old.m_eq) == (new.n, new.m, new.m_eq) and is_in_order

    def result(self, k: int) -> Result | None:
        """In the order of this batch's variables and rows."""
        earlier: Any = self._earlier
        if isinstance(earlier, Batch):
            earlier = None if k in earlier._answers.errors else earlier[k]
        elif isinstance(earlier, list | tuple):
            earlier = earlier[k]
        answer = None if earlier is None else read_warm_start(earlier, self._stack.template.data, self._labels)
        if answer is None:
            return None
        result = Result(earlier.status, answer, self._stack.parts.n, self._stack.parts.m, 0.0)
        result._lam_norms = earlier.lam_norms
        return result

    def arrays(self, some: slice) -> tuple[Array | None, Array | None]:
        """These members' x0, and the beginnings of their earlier answers."""
        stack, count, earlier = self._stack, some.stop - some.start, self._earlier
        if stack.x0 is not None:
            x0 = stack.stacks["x0"][some] if "x0" in stack.stacks else stack.x0
            return np.array(np.broadcast_to(x0, (count, stack.parts.n)), np.float64, order="C"), None
        if earlier is None:
            return None, None
        if self._is_laid_out:
            return None, np.ascontiguousarray(earlier._answers.table[some, : self._size])
        answers = np.zeros((count, self._size))
        for k in range(1 if isinstance(earlier, Result) else count):
            if result := self.result(some.start + k):
                answers[slice(None) if isinstance(earlier, Result) else k] = result._answer
        return None, answers
