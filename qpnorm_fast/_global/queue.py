"""The boxes that are still open, within a limit on their memory."""

import math

import numpy as np

from .._input.arguments import Array


class Queue:
    """It gives out the lowest bounds first. Once it is half full it goes depth first, which needs little more room.

    If it fills even so, the boxes with the highest bounds are given up, and `given_up` keeps the least of those.
    """

    def __init__(self, n: int, memory: float) -> None:
        kind = np.dtype([("bound", float), ("depth", int), ("box", float, (2, n))])
        self.capacity = max(int(min(memory, 2.0**60) / kind.itemsize / 2), 4)  # to grow takes a copy
        self._nodes, self.size, self.given_up = np.empty(0, kind), 0, math.inf

    def least(self) -> float:
        return min(float(self._nodes["bound"][: self.size].min(initial=math.inf)), self.given_up)

    def push(self, bounds: Array, depths: Array, boxes: Array) -> None:
        end = self.size + bounds.size
        if end > self._nodes.size:
            grown = np.empty(max(min(2 * end, self.capacity), end), self._nodes.dtype)
            grown[: self.size], self._nodes = self._nodes[: self.size], grown
        new = self._nodes[self.size : end]
        new["bound"], new["depth"], new["box"], self.size = bounds, depths, boxes, end
        if end > self.capacity:
            self.given_up = min(self.given_up, self._take(-self._nodes["bound"][:end], end - self.capacity)[0].min())

    def pop(self, count: int) -> tuple[Array, Array, Array]:
        """The bounds, depths and boxes of at most so many."""
        nodes, count = self._nodes[: self.size], min(count, self.size, self.capacity // 256 + 1)
        return self._take(-nodes["depth"] if 2 * self.size > self.capacity else nodes["bound"], count)

    def discard_from(self, cutoff: float) -> None:
        self._remove(np.flatnonzero(self._nodes["bound"][: self.size] >= cutoff))

    def _take(self, keys: Array, count: int) -> tuple[Array, Array, Array]:
        chosen = np.sort(np.argpartition(keys, count - 1)[:count])
        taken = self._nodes[chosen]
        self._remove(chosen)
        return taken["bound"], taken["depth"], np.ascontiguousarray(taken["box"])

    def _remove(self, places: np.ndarray) -> None:
        """`places` ascend. The last nodes fill the holes."""
        end, self.size = self.size, self.size - places.size
        stays = np.ones(places.size, bool)
        stays[places[places >= self.size] - self.size] = False
        self._nodes[places[places < self.size]] = self._nodes[self.size : end][stays]
