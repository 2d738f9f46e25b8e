"""A batch keeps no copy of the stacks that its derivatives need, but a hash of each member, which shows any change."""

import math
from collections.abc import Collection
from typing import Any

import numpy as np

from .._input.parts import Parts
from ..kernels.entry.fingerprint import mix_into_stamps
from ..kernels.runtime.borrowing import directly


class Watch:
    """`parts` has copies of the shared values. Those that are `trusted` not to change need neither."""

    def __init__(self, parts: Parts, count: int, trusted: Collection[str] = ()) -> None:
        unread = {"q", "b_eq", *trusted} | (set() if "b_lower" in parts.values else {"b"})
        is_needed = {name: name not in unread and "." not in name for name in parts.values}  # a `Norm` cannot change
        self._names = [name for name in parts.stacked if is_needed[name]]
        copies = {
            name: part.copy() for name, part in parts.values.items() if is_needed[name] and name not in parts.stacked
        }
        self.parts, self._stamps = parts._replace(values=parts.values | copies), np.zeros(count, np.int32)

    def _mix(self, values: dict[str, Any], stamps: Any) -> None:
        for name in self._names:
            size = math.prod(values[name].shape[1:])
            directly(mix_into_stamps)(values[name].reshape(len(stamps), size), len(stamps), size, stamps, None)

    def stamp(self, values: dict[str, Any], some: slice) -> None:
        self._mix(values, self._stamps[some])

    def require_unchanged(self, members: Any) -> None:
        stamps = np.zeros_like(self._stamps[members])
        self._mix(self.parts._replace(stacked=self._names).of(members), stamps)
        if (stamps != self._stamps[members]).any():
            names = " or ".join(self._names)
            raise ValueError(f"{names} has been changed since the solve, whose derivatives need it. Give it a copy")
