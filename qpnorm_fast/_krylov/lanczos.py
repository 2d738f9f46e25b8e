"""The Lanczos method as Python sees it."""

from typing import Any

import numpy as np

from .._input.arguments import EMPTY, Array
from ..kernels.entry.trs import allow_products, iterate
from ..kernels.trs.lanczos import ABSENT, UNDECIDED, Lanczos
from ..kernels.trs.operator import IN_BALL, LOCAL_NONGLOBAL, ON_SPHERE
from .method import NotConverged, Point

MAX_PRODUCTS = 30_000


def product_budget(n: int) -> int:
    """The products allowed for one minimizer. Rounding can make it take several times n."""
    return min(MAX_PRODUCTS, 1000 + 20 * n)


class LanczosMethod:
    """Minimizers of ½y'Hy + g'y, each found within a budget of products with the compiled operator H."""

    name = "lanczos"

    def __init__(
        self, H: Any, run: Lanczos, g: Array, radius: float, budget: int, estimates: list[float] | None = None
    ) -> None:
        self.H, self.run, self.g, self.radius, self.budget = H, run, g, radius, budget
        self.estimates = [] if estimates is None else estimates  # it gets the multiplier of each search that fails

    def find_global(self, boundary: bool) -> Point:
        point = self.find(ON_SPHERE if boundary else IN_BALL)
        if point is None:
            raise NotConverged
        return point

    def find_local(self) -> Point | None:
        return self.find(LOCAL_NONGLOBAL)

    def find(self, kind: int, guide: Array = EMPTY) -> Point | None:
        """With a `guide` to the leftmost eigenvector, that is polished first, and set apart in the solve."""
        points = np.full((2, self.g.size), np.nan)
        allow_products(self.run, self.budget)
        outcome, mu, hard_case = iterate(self.H, self.run, self.g, self.radius, kind, guide, points)
        if outcome == UNDECIDED:
            self.estimates.append(mu)
            raise NotConverged(points[0] if np.isfinite(points[0]).all() else None)
        return None if outcome == ABSENT else Point(points[0], mu, points[1] if hard_case else None)
