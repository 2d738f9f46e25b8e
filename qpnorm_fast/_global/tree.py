"""Branch and bound, in rounds. Until time runs out, what a round does depends on neither the clock nor the threads."""

import math

import numpy as np

from .._input.arguments import Array
from .._support.threads import in_threads
from ..kernels.entry.bounds import BOUND, COORDINATE, PLACE, POINT, explore, open_separable
from .budget import Budget
from .queue import Queue
from .root import compile_region, node_work
from .separable import Form

SHARE = 0.1  # of the way to the cutoff: a bound that can gain no more is good enough to branch on
JOB_WORK, ROUND_WORK = 1e7, 1e9  # operations
FEWEST = 16  # boxes in a round, if there are so many


class Tree:
    def __init__(self, form: Form, root: Array, budget: Budget) -> None:
        self.form, self.budget, self.work = form, budget, node_work(form)
        self.region = compile_region(form, form.shell, form.least, form.most)
        self.objective = open_separable(*form.objective)
        self.queue, self.nodes = Queue(root.shape[1], budget.memory), 0
        self.closed = math.inf  # a bound on all that has left the queue
        if (root[0] <= root[1]).all():
            self.queue.push(np.array([-math.inf]), np.zeros(1), root[None])

    def lower_bound(self) -> float:
        return min(self.closed, self.queue.least())

    def grow(self, cutoff: float, most_nodes: float) -> Array | None:
        """One round, which looks for nothing above the cutoff. Returns the most promising point that it saw."""
        self.closed = min(self.closed, cutoff)
        self.queue.discard_from(cutoff)
        if not self.queue.size:
            return None
        count = max(min(self.queue.size // 4, ROUND_WORK / self.work), FEWEST)
        bounds, depths, boxes = self.queue.pop(int(min(count, most_nodes)))
        found = self._explore(boxes, cutoff)
        self.nodes += len(boxes)
        bounds = np.fmax(bounds, found[:, BOUND])
        is_open = bounds < cutoff
        bounds, depths, boxes, found = bounds[is_open], depths[is_open], boxes[is_open], found[is_open]
        is_spent = found[:, COORDINATE] < 0
        self.closed = min(self.closed, bounds[is_spent].min(initial=math.inf))
        self._branch(bounds[~is_spent], depths[~is_spent], boxes[~is_spent], found[~is_spent])
        return self._most_promising(found[:, POINT:]) if len(found) else None

    def _explore(self, boxes: Array, cutoff: float) -> Array:
        found, step = np.zeros((len(boxes), POINT + boxes.shape[2])), math.ceil(JOB_WORK / self.work)

        def job(index: int) -> None:
            part = slice(index * step, (index + 1) * step)
            explore(self.region, self.objective, boxes[part], cutoff, SHARE, self.budget.time_left(), found[part])

        in_threads(job, math.ceil(len(boxes) / step), self.budget.threads)
        return found

    def _branch(self, bounds: Array, depths: Array, boxes: Array, found: Array) -> None:
        each, coordinates = np.arange(len(boxes)), found[:, COORDINATE].astype(int)
        for side in 0, 1:
            halves = boxes.copy()
            halves[each, side, coordinates] = found[:, PLACE]
            self.queue.push(bounds, depths + 1, halves)

    def _most_promising(self, points: Array) -> Array:
        """The relaxations' minimizer with the least objective, or that is farthest out if none is far enough."""
        form = self.form
        values, shells = (
            points @ f.slope + points**2 @ f.curvature / 2 + f.constant for f in (form.objective, form.shell)
        )
        is_outside = shells >= form.least
        best = np.where(is_outside, values, np.inf).argmin() if is_outside.any() else shells.argmax()
        return form.origin + form.basis @ points[best]
