"""A race between trees on the separable forms of one problem. Each one's bound holds, so the highest does."""

import math

import numpy as np

from .._input.arguments import Array
from .budget import SLOW_MACHINE, Budget
from .problem import Problem, soft_rows
from .root import find_root
from .scaled import scale
from .separable import along_axes, along_eigenvectors
from .slacks import with_slacks
from .tree import Tree

LARGEST, MOST_ENTRIES = 500, 1 << 22  # variables, and entries of the rows once they are dense
LARGEST_ALONG_AXES = 150
LEAD = 8.0  # how many times the others' work the tree with the best bound gets
ROUNDINGS = 8.0  # of the objective: the least gap that is sought
SET_UP = 20.0  # times n³: about the operations in making a form


class Proof:
    def __init__(self, problem: Problem, budget: Budget) -> None:
        self.problem, self.budget = problem, budget
        self.trees: list[Tree] = []

    @property
    def nodes(self) -> int:
        return sum(tree.nodes for tree in self.trees)

    @property
    def work(self) -> float:
        return sum(tree.nodes * tree.work for tree in self.trees)

    def lower_bound(self) -> float:
        return max((tree.lower_bound() for tree in self.trees), default=-math.inf)

    def can_grow(self) -> bool:
        return self.nodes < self.budget.nodes and any(tree.queue.size for tree in self.trees)

    def plant(self, near: Array, ceiling: float) -> None:
        """Make the trees for the points with an objective up to `ceiling`, unless that is out of reach."""
        problem, data, n = self.problem, self.problem.data, near.size
        slacks = int(soft_rows(data).sum())
        n, rows = n + slacks, problem.rows.size + 2 * slacks + data.b_eq.size + problem.g.size
        if (
            n > LARGEST
            or n * rows > MOST_ENTRIES
            or self.budget.time_left() * SLOW_MACHINE < SET_UP * n * n * (n + rows / 4)
        ):
            return
        z = scale(*with_slacks(problem, near))
        has_axes = np.isfinite(z.sides).all() and 0 < z.space.shape[1] and n <= LARGEST_ALONG_AXES
        forms = [along_eigenvectors(z), along_axes(z)] if has_axes else [along_eigenvectors(z)]
        is_box = not (z.limits.size or data.b_eq.size or z.L.any())
        for form, is_tight in zip(forms, (is_box, True), strict=False):  # along the axes it would cost too much
            if (root := find_root(form, ceiling, is_tight, self.budget)) is not None:
                self.trees.append(Tree(form, root, self.budget._replace(memory=self.budget.memory / len(forms))))

    def grow(self, value: float, cutoff: float) -> Array | None:
        """A round of the tree that has had the least of its share. Returns its most promising point.

        The cutoff is below the best value, and by more than rounding, which no number of boxes would remove.
        """
        cutoff = min(cutoff, value - ROUNDINGS * self.trees[0].form.objective.error[0])
        best = self.lower_bound()
        lead = best - 1e-3 * (cutoff - best if cutoff < math.inf else abs(best))  # what is closer is a tie
        growing = [tree for tree in self.trees if tree.queue.size]
        tree = min(growing, key=lambda tree: tree.nodes * tree.work * (1 if tree.lower_bound() >= lead else LEAD))
        point = tree.grow(cutoff, self.budget.nodes - self.nodes)
        return None if point is None else point[: self.problem.units.size]
