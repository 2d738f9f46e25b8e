"""Constraints that are not affine, as limits on one norm ‖Lx - g‖."""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._api.solve import solve
from .._input.arguments import Array, Matrix
from .._input.norm import square_root
from .errors import unsupported
from .quadratic import expand
from .translation import Matrices, Quadratic, Row

SAME = 1e-13  # relative: norms or radii this close are one


class Limit(NamedTuple):
    """factor ‖Lx - g‖^power + constant is at most 0, or is 0."""

    row: Row
    factor: float
    power: int
    constant: float

    def radii(self) -> tuple[float, float]:
        """The least and the greatest. Either may be negative."""
        if not self.factor:
            holds = self.constant == 0 if self.row.is_equality else self.constant <= 0
            return -math.inf, math.inf if holds else -math.inf
        level = -self.constant / self.factor
        radius = math.copysign(abs(level) ** (1 / self.power), level)
        is_floor, is_ceiling = self.row.is_equality or self.factor < 0, self.row.is_equality or self.factor > 0
        return radius if is_floor else -math.inf, radius if is_ceiling else math.inf


class Shell:
    """r_min ≤ ‖Lx - g‖ ≤ r_max, which is empty if the radii cross. L is None if nothing limits a norm."""

    def __init__(self, matrices: Matrices, rows: list[Row]) -> None:
        self.L: Matrix = None
        self.g = np.empty(0)
        self._limits = [self._read(row, matrices.quadratic(row.piece)) for row in rows]
        self.r_min = max([0.0, *(limit.radii()[0] for limit in self._limits)])
        self.r_max = min([math.inf, *(limit.radii()[1] for limit in self._limits)])
        if math.isclose(self.r_min, self.r_max, rel_tol=SAME):
            self.r_min = self.r_max

    def duals(self, mu: float) -> dict[int, float]:
        """By the constraints' ids. The tightest on the side that binds has all of `mu`."""
        duals = {limit.row.constraint.id: 0.0 for limit in self._limits}
        if mu:
            limit = min(self._limits, key=lambda limit: limit.radii()[1] if mu > 0 else -limit.radii()[0])
            radius = self.r_max if mu > 0 else self.r_min
            duals[limit.row.constraint.id] = mu * (radius if limit.power == 1 else 0.5) / limit.factor
        return duals

    def _read(self, row: Row, quadratic: Quadratic) -> Limit:
        terms, has_linear = quadratic.terms, quadratic.linear.any()
        roots = [term.weight for term in terms if term.weight is not None]
        if not (terms or has_linear):  # a parameter has switched it off
            return Limit(row, 0.0, 1, quadratic.constant)
        if not terms:
            raise unsupported(row.constraint, "the parameters leave only its affine part, so write it as that")
        if roots and (has_linear or len(terms) > 1):
            raise unsupported(row.constraint, "a norm can be compared only with a constant")
        is_plain = not has_linear and all(term.left is term.right for term in terms)
        found = (_stack_squares(quadratic) if is_plain else None) or _complete_square(quadratic)
        if found is None or (roots and found[0] < 0):
            raise unsupported(row.constraint, "it is not a norm: its matrix is indefinite, or it is a paraboloid")
        sign, L, g, constant = found
        ratio = self._ratio(row, L, g)
        if roots:
            return Limit(row, roots[0] * ratio, 1, quadratic.constant)
        return Limit(row, sign * ratio**2, 2, constant)

    def _ratio(self, row: Row, L: Matrix, g: Array) -> float:
        """Of this norm to the first."""
        size = float(abs(L.data).max(initial=0)) or float(abs(g).max(initial=0)) or 1.0
        if self.L is None:
            self.L, self.g = L / size, g / size
            return size
        for sign in (1, -1) if L.shape == self.L.shape else ():
            is_same_map = not (abs(sign * L / size - self.L) > SAME * abs(self.L)).sum()
            if is_same_map and np.allclose(sign * g / size, self.g, SAME, 0):
                return size
        raise unsupported(row.constraint, "it limits a second norm")


Square = tuple[float, Matrix, Array, float]  # sign ‖Lx - g‖² + constant


def _root(C: Matrix) -> Matrix | None:
    try:
        return square_root(C, C.shape[0])
    except ValueError as error:
        if "semidefinite" not in str(error):
            raise
        return None


def _stack_squares(quadratic: Quadratic) -> Square | None:
    """Terms of one sign keep their own maps, so that nothing is squared or filled in."""
    sign = math.copysign(1, sum(term.W.trace() for term in quadratic.terms))
    maps, offsets = [], []
    for term in quadratic.terms:
        if (root := _root(sign / 2 * (term.W + term.W.T))) is None:
            return None
        maps.append(root @ term.left.M)
        offsets.append(-(root @ term.left.offset))
    return sign, sp.vstack(maps, format="csr"), np.concatenate(offsets), quadratic.constant


def _complete_square(quadratic: Quadratic) -> Square | None:
    P, q, constant = expand(quadratic)
    sign, g = math.copysign(1, P.trace()), None
    if (L := _root(sign / 2 * P)) is not None:
        identity = sp.eye_array(L.shape[0], format="csr")
        g = solve(identity, np.zeros(L.shape[0]), A_eq=L.T, b_eq=-sign / 2 * q).x
    return None if g is None else (sign, L, g, constant - sign * float(g @ g))
