"""Linearly constrained problems from Hock and Schittkowski, "Test Examples for Nonlinear Programming Codes" (1981)."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy import exp, inf, log, pi, sin
from scipy.optimize import Bounds, LinearConstraint

ROOT3 = 3**0.5


class Classic(NamedTuple):
    fun: Callable[[Any], Any]  # analytic, so that a complex step gives its gradient
    x0: list[float]
    minima: list[float]  # the values at its local minimizers, least first
    bounds: Bounds | None = None
    constraint: LinearConstraint | None = None

    def jac(self, x: np.ndarray) -> np.ndarray:
        return np.array([self.fun(x + 1e-30j * axis).imag for axis in np.eye(x.size)]) / 1e-30

    def hess(self, x: np.ndarray) -> np.ndarray:
        steps = 1e-5 * np.maximum(abs(x), 1e-2)
        rows = np.array([self.jac(x + step) - self.jac(x - step) for step in np.diag(steps)]) / (2 * steps[:, None])
        return (rows + rows.T) / 2

    def arguments(self) -> dict[str, Any]:
        """Those of `minimize`, less the derivatives."""
        constraints = [] if self.constraint is None else [self.constraint]
        return {"fun": self.fun, "x0": np.array(self.x0, float), "bounds": self.bounds, "constraints": constraints}

    def is_minimizer(self, x: np.ndarray, accuracy: float) -> bool:
        """To an accuracy that is relative to max(1, |minimum|), and absolute on the constraints."""
        slacks = [side for part in (self.bounds, self.constraint) if part is not None for side in part.residual(x)]
        is_feasible = all((slack >= -accuracy).all() for slack in slacks)
        return is_feasible and any(abs(self.fun(x) - least) <= accuracy * max(1, abs(least)) for least in self.minima)


def _equalities(A: Any, b: Any) -> LinearConstraint:
    return LinearConstraint(A, b, b)


def _wood(x: Any) -> Any:
    valleys = 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2 + 90 * (x[3] - x[2] ** 2) ** 2 + (1 - x[2]) ** 2
    return valleys + 10.1 * ((x[1] - 1) ** 2 + (x[3] - 1) ** 2) + 19.8 * (x[1] - 1) * (x[3] - 1)


def _rocket(x: Any) -> Any:
    masses = np.cumsum(x[::-1])[::-1] + 0.03
    return -32.174 * log(masses / (masses - [0.91, 0.93, 0.87] * x)) @ [255, 280, 290]


def _colville(x: Any) -> Any:
    C = [
        [30, -20, -10, 32, -10],
        [-20, 39, -6, -31, 32],
        [-10, -6, 10, -6, -10],
        [32, -31, -6, 39, -20],
        [-10, 32, -10, -20, 30],
    ]
    return x @ [-15, -27, -36, -18, -12] + x @ C @ x + x**3 @ [4, 8, 10, 6, 2]


_COLVILLE_ROWS = LinearConstraint(
    [
        [-16, 2, 0, 1, 0],
        [0, -2, 0, 4, 2],
        [-3.5, 0, 2, 0, 0],
        [0, -2, 0, -4, -1],
        [0, -9, -2, 1, -2.8],
        [2, 0, -4, 0, 0],
        [-1, -1, -1, -1, -1],
        [-1, -2, -3, -2, -1],
        [1, 2, 3, 4, 5],
        [1, 1, 1, 1, 1],
    ],
    [-40, -2, -0.25, -4, -4, -1, -40, -60, 5, 1],
)


def _free_energy(x: Any) -> Any:
    energies = [6.089, 17.164, 34.054, 5.914, 24.721, 14.986, 24.1, 10.708, 26.662, 22.179]
    return x @ (log(x / x.sum()) - energies)


# Where a logarithm needs its bounds, they are marked `keep_feasible`, which trust-constr heeds.
PROBLEMS = {
    "HS1": Classic(lambda x: 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2, [-2, 1], [0], Bounds([-inf, -1.5])),
    "HS4": Classic(lambda x: (x[0] + 1) ** 3 / 3 + x[1], [1.125, 0.125], [8 / 3], Bounds([1, 0])),
    "HS5": Classic(
        lambda x: sin(x[0] + x[1]) + (x[0] - x[1]) ** 2 - 1.5 * x[0] + 2.5 * x[1] + 1,
        [0, 0], [-ROOT3 / 2 - pi / 3], Bounds([-1.5, -3], [4, 3]),
    ),
    "HS9": Classic(
        lambda x: sin(pi * x[0] / 12) * np.cos(pi * x[1] / 16), [0, 0], [-0.5], None, _equalities([4, -3], 0)
    ),
    "HS21": Classic(
        lambda x: x[0] ** 2 / 100 + x[1] ** 2 - 100,
        [-1, -1], [-99.96], Bounds([2, -50], 50), LinearConstraint([10, -1], 10),
    ),
    "HS24": Classic(
        lambda x: ((x[0] - 3) ** 2 - 9) * x[1] ** 3 / (27 * ROOT3),
        [1, 0.5], [-1], Bounds(0), LinearConstraint([[1 / ROOT3, -1], [1, ROOT3]], 0, [inf, 6]),
    ),
    "HS28": Classic(
        lambda x: (x[0] + x[1]) ** 2 + (x[1] + x[2]) ** 2, [-4, 1, 1], [0], None, _equalities([1, 2, 3], 1)
    ),
    "HS35": Classic(
        lambda x: 9 - x @ [8, 6, 4] + x**2 @ [2, 2, 1] + 2 * x[0] * (x[1] + x[2]),
        [0.5] * 3, [1 / 9], Bounds(0), LinearConstraint([1, 1, 2], ub=3),
    ),
    "HS36": Classic(
        lambda x: -x.prod(), [10] * 3, [-3300], Bounds(0, [20, 11, 42]), LinearConstraint([1, 2, 2], ub=72)
    ),
    "HS37": Classic(lambda x: -x.prod(), [10] * 3, [-3456], Bounds(0, 42), LinearConstraint([1, 2, 2], 0, 72)),
    "HS38": Classic(_wood, [-3, -1, -3, -1], [0], Bounds(-10, 10)),
    "HS41": Classic(
        lambda x: 2 - x[:3].prod(), [2] * 4, [52 / 27], Bounds(0, [1, 1, 1, 2]), _equalities([1, 2, 2, -1], 0)
    ),
    "HS44": Classic(
        lambda x: x[0] - x[1] - x[2] + (x[0] - x[1]) * (x[3] - x[2]),
        [0] * 4, [-15, -13], Bounds(0),
        LinearConstraint(
            [[1, 2, 0, 0], [4, 1, 0, 0], [3, 4, 0, 0], [0, 0, 2, 1], [0, 0, 1, 2], [0, 0, 1, 1]],
            ub=[8, 12, 12, 8, 8, 5],
        ),
    ),
    "HS45": Classic(lambda x: 2 - x.prod() / 120, [2] * 5, [1], Bounds(0, [1, 2, 3, 4, 5])),
    "HS48": Classic(
        lambda x: (x[0] - 1) ** 2 + (x[1] - x[2]) ** 2 + (x[3] - x[4]) ** 2,
        [3, 5, -3, 2, -2], [0], None, _equalities([[1, 1, 1, 1, 1], [0, 0, 1, -2, -2]], [5, -3]),
    ),
    "HS49": Classic(
        lambda x: (x[0] - x[1]) ** 2 + (x[2] - 1) ** 2 + (x[3] - 1) ** 4 + (x[4] - 1) ** 6,
        [10, 7, 2, -3, 0.8], [0], None, _equalities([[1, 1, 1, 4, 0], [0, 0, 1, 0, 5]], [7, 6]),
    ),
    "HS50": Classic(
        lambda x: (x[0] - x[1]) ** 2 + (x[1] - x[2]) ** 2 + (x[2] - x[3]) ** 4 + (x[3] - x[4]) ** 2,
        [35, -31, 11, 5, -5], [0], None, _equalities([[1, 2, 3, 0, 0], [0, 1, 2, 3, 0], [0, 0, 1, 2, 3]], 6),
    ),
    "HS53": Classic(
        lambda x: (x[0] - x[1]) ** 2 + (x[1] + x[2] - 2) ** 2 + (x[3] - 1) ** 2 + (x[4] - 1) ** 2,
        [2] * 5, [176 / 43], Bounds(-10, 10), _equalities([[1, 3, 0, 0, 0], [0, 0, 1, 1, -2], [0, 1, 0, 0, -1]], 0),
    ),
    "HS55": Classic(
        lambda x: x[0] + 2 * x[1] + 4 * x[4] + exp(x[0] * x[3]),
        [1, 2, 0, 0, 0, 2], [19 / 3, 20 / 3], Bounds(0, [1, inf, inf, 1, inf, inf]),
        _equalities(
            [[1, 2, 0, 0, 5, 0], [1, 1, 1, 0, 0, 0], [0, 0, 0, 1, 1, 1], *np.tile(np.eye(3), 2)], [6, 3, 2, 1, 2, 2]
        ),
    ),
    "HS62": Classic(_rocket, [0.7, 0.2, 0.1], [-26272.51448], Bounds(0, 1, True), _equalities([1, 1, 1], 1)),
    "HS76": Classic(
        lambda x: x**2 @ [1, 0.5, 1, 0.5] + x[2] * (x[3] - x[0]) + x @ [-1, -3, 1, -1],
        [0.5] * 4, [-103 / 22], Bounds(0),
        LinearConstraint([[1, 2, 1, 1], [3, 1, 2, -1], [0, 1, 4, 0]], [-inf, -inf, 1.5], [5, 4, inf]),
    ),
    "HS86": Classic(_colville, [0, 0, 0, 0, 1], [-32.34867897], Bounds(0), _COLVILLE_ROWS),
    "HS110": Classic(
        lambda x: (log(x - 2) ** 2 + log(10 - x) ** 2).sum() - x.prod() ** 0.2,
        [9] * 10, [-45.77846971], Bounds(2.001, 9.999, True),
    ),
    "HS112": Classic(
        _free_energy, [0.1] * 10, [-47.76109086], Bounds(1e-6, inf, True),
        _equalities(
            [[1, 2, 2, 0, 0, 1, 0, 0, 0, 1], [0, 0, 0, 1, 2, 1, 1, 0, 0, 0], [0, 0, 1, 0, 0, 0, 1, 1, 2, 1]], [2, 1, 1]
        ),
    ),
}  # fmt: skip
