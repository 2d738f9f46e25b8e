"""Constraints that are not affine, as limits on norms ‖Lx - g‖."""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from cvxpy.atoms import QuadForm, quad_over_lin
from cvxpy.atoms.atom import Atom

from .._conic.program import SHORTFALL
from .._conic.squares import complete_square, root_if_semidefinite
from .._input.arguments import Array, Matrix
from .errors import UnsupportedError, unsupported
from .quadratic import expand
from .translation import Matrices, Quadratic, Row

SAME = 1e-13  # relative: norms or radii this close are one


class Limit(NamedTuple):
    """factor ‖Lx - g‖^power + constant is at most 0, or is 0."""

    row: Row
    factor: float
    power: int
    constant: float
    is_vector: bool  # whether its dual has the shape (1,)

    def radii(self) -> tuple[float, float]:
        """The least and the greatest. Either may be negative."""
        if not self.factor:
            holds = self.constant == 0 if self.row.is_equality else self.constant <= 0
            return -math.inf, math.inf if holds else -math.inf
        level = 0.0 if 0 < self.constant <= SHORTFALL and self.factor > 0 else -self.constant / self.factor
        radius = math.copysign(abs(level) ** (1 / self.power), level)
        is_floor, is_ceiling = self.row.is_equality or self.factor < 0, self.row.is_equality or self.factor > 0
        return radius if is_floor else -math.inf, radius if is_ceiling else math.inf


class Shell:
    """r_min ≤ ‖Lx - g‖ ≤ r_max, which is empty if the radii cross. L is None for limits that are switched off."""

    def __init__(self, L: Matrix | None, g: Array) -> None:
        self.L, self.g, self.limits = L, g, list[Limit]()

    def radii(self) -> tuple[float, float]:
        r_min = max([0.0, *(limit.radii()[0] for limit in self.limits)])
        r_max = min([math.inf, *(limit.radii()[1] for limit in self.limits)])
        return r_max if math.isclose(r_min, r_max, rel_tol=SAME) else r_min, r_max

    def is_empty(self) -> bool:
        r_min, r_max = self.radii()
        return r_min > r_max or r_min == math.inf

    def is_norm(self, L: Matrix, g: Array) -> bool:
        if self.L is None or (L.shape, L.nnz) != (self.L.shape, self.L.nnz):
            return False
        for sign in (1, -1):
            if np.allclose(sign * g, self.g, SAME, 0) and not (abs(sign * L - self.L) > SAME * abs(self.L)).sum():
                return True
        return False

    def duals(self, mu: float) -> dict[int, Any]:
        """By the constraints' ids. The tightest on the side that binds has all of `mu`."""
        duals = [0.0] * len(self.limits)
        if mu:
            tightness = [limit.radii()[1] if mu > 0 else -limit.radii()[0] for limit in self.limits]
            limit = self.limits[place := tightness.index(min(tightness))]
            duals[place] = mu * (self.radii()[mu > 0] if limit.power == 1 else 0.5) / limit.factor
        pairs = zip(self.limits, duals, strict=True)
        return {limit.row.constraint.id: np.array([dual]) if limit.is_vector else dual for limit, dual in pairs}


class NotALimitError(UnsupportedError):
    """A constraint is not a limit on a norm, though cvxpy may yet reduce it to one."""

    constraint: Any


def _not_a_limit(row: Row, reason: str) -> NotALimitError:
    error = NotALimitError(*unsupported(row.constraint, reason).args)
    error.constraint = row.constraint
    return error


def read_shells(matrices: Matrices, rows: list[Row]) -> list[Shell]:
    """The first has the limits that parameters have switched off. Each other is for one norm."""
    shells, by_pattern = [Shell(None, np.empty(0))], dict[bytes, list[Shell]]()
    for row in rows:
        quadratic = matrices.quadratic(row.piece)
        if not (quadratic.terms or quadratic.linear.any()):
            shells[0].limits.append(Limit(row, 0.0, 1, quadratic.constant, _has_vector_dual(row)))
            continue
        factor, power, constant, L, g = _read(row, quadratic)
        size = float(abs(L.data).max(initial=0)) or float(abs(g).max(initial=0)) or 1.0
        L, g, alike = L / size, g / size, by_pattern.setdefault(np.unique(L.indices).astype(int).tobytes(), [])
        if (shell := next((shell for shell in alike if shell.is_norm(L, g)), None)) is None:
            shells.append(shell := Shell(L, g))
            alike.append(shell)
        shell.limits.append(Limit(row, factor * size**power, power, constant, _has_vector_dual(row)))
    return shells


def _has_vector_dual(row: Row) -> bool:
    """cvxpy's own solvers give a limit on `sum_squares` or `quad_form` a dual of shape (1,)."""

    def is_sum_of_squares(expression: Any) -> bool:
        if isinstance(expression, QuadForm | quad_over_lin):
            return not expression.is_constant()
        return (
            isinstance(expression, Atom)
            and expression.is_atom_affine()
            and any(map(is_sum_of_squares, expression.args))
        )

    return not row.constraint.shape and is_sum_of_squares(row.constraint.expr)


def _read(row: Row, quadratic: Quadratic) -> tuple[float, int, float, Matrix, Array]:
    """The `factor`, `power` and `constant` of its `Limit`, with L and g."""
    terms, has_linear = quadratic.terms, quadratic.linear.any()
    roots = [term.weight for term in terms if term.weight is not None]
    if not terms:
        raise _not_a_limit(row, "the parameters leave only its affine part, so write it as that")
    if roots and (has_linear or len(terms) > 1):
        raise _not_a_limit(row, "a norm can be compared only with a constant")
    is_plain = not has_linear and all(term.left is term.right for term in terms)
    found = (_stack_squares(quadratic) if is_plain else None) or _complete_square(quadratic)
    if found is None or (roots and found[0] < 0):
        raise _not_a_limit(row, "it is not a norm: its matrix is indefinite, or it is a paraboloid")
    sign, L, g, constant = found
    return (roots[0], 1, quadratic.constant, L, g) if roots else (sign, 2, constant, L, g)


Square = tuple[float, Matrix, Array, float]  # sign ‖Lx - g‖² + constant


def _stack_squares(quadratic: Quadratic) -> Square | None:
    """Terms of one sign keep their own maps, so that nothing is squared or filled in."""
    sign = math.copysign(1, sum(term.W.trace() for term in quadratic.terms))
    maps, offsets = [], []
    for term in quadratic.terms:
        if (root := root_if_semidefinite(sign / 2 * (term.W + term.W.T))) is None:
            return None
        maps.append(root @ term.left.M)
        offsets.append(-(root @ term.left.offset))
    return sign, sp.vstack(maps, format="csr"), np.concatenate(offsets), quadratic.constant


def _complete_square(quadratic: Quadratic) -> Square | None:
    P, q, constant = expand(quadratic)
    if (square := complete_square(P / 2, q)) is None:
        return None
    sign, L, g = square
    return sign, L, g, constant - sign * float(g @ g)
