"""A batch keeps no copy of the stacks that its derivatives need, but a hash of each member, which shows any change."""

import math
from collections.abc import Collection
from typing import Any

import numpy as np

from .._input.parts import Parts
from ..kernels.entry.fingerprint import mix_into_stamps
from ..kernels.runtime.borrowing import directly

MATRICES = ("P", "A", "A_eq")  # in the order of `stamp_matrices`


class Watch:
    """`parts` has copies of the shared values. Those that are `trusted` not to change need neither."""

    def __init__(self, parts: Parts, count: int, trusted: Collection[str] = ()) -> None:
        unread = {"q", "b_eq", *trusted} | (set() if "b_lower" in parts.values else {"b"})
        is_needed = {name: name not in unread and "." not in name for name in parts.values}  # a `Norm` cannot change
        self._names = [name for name in parts.stacked if is_needed[name] and name not in MATRICES]
        self._matrices = [name for name in MATRICES if name in parts.stacked and is_needed[name]]
        self._watches_all = not trusted
        copies = {
            name: part.copy() for name, part in parts.values.items() if is_needed[name] and name not in parts.stacked
        }
        self.parts, self._stamps = parts._replace(values=parts.values | copies), np.zeros(count, np.int32)

    def _mix(self, values: dict[str, Any], names: list[str], stamps: Any) -> None:
        for name in names:
            size = math.prod(values[name].shape[1:])
            directly(mix_into_stamps)(values[name].reshape(len(stamps), size), len(stamps), size, stamps, None)

    def stamp(self, values: dict[str, Any], some: slice, may_leave_matrices: bool) -> Any:
        """Returns the stamps if the compiled loop is to finish them, and else None."""
        leaves_matrices = may_leave_matrices and self._watches_all
        self._mix(values, self._names + ([] if leaves_matrices else self._matrices), self._stamps[some])
        return self._stamps[some] if leaves_matrices else None

    def require_unchanged(self, members: Any) -> None:
        if not (names := self._names + self._matrices):
            return
        stamps = np.zeros_like(self._stamps[members])
        self._mix(self.parts._replace(stacked=names).of(members), names, stamps)
        if (stamps != self._stamps[members]).any():
            raise ValueError(
                f"{' or '.join(names)} has been changed since the solve, whose derivatives need it. Give it a copy"
            )
