"""Where each term goes in the lifted problem, which has no `norms`."""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._input.arguments import EMPTY, LARGEST_ALWAYS_DENSE, Array, Matrix
from .._input.terms import Term
from .problem import NormProblem
from .squares import TALL, Products, compress, without_noise


class Role(Enum):
    NONE = auto()  # it has no price and no limit, or else is a ball, which the solvers take as it is
    SOFT = auto()  # its rows join A, with both limits at g, and with the weight for their price
    FOLDED = auto()  # a square joins P and q, where that loses no accuracy and no sparsity
    SPLIT = auto()  # a limited 1-norm becomes Lx - u + v = g with u, v ≥ 0, whose sum has the price and the limit


class Part(NamedTuple):
    role: Role
    L: Matrix = None  # if it is FOLDED, L'L. A tall square that is SOFT may be compressed.
    g: Array = EMPTY
    rows: slice = slice(0)  # in A if it is SOFT, and in A_eq if it is SPLIT
    variables: slice = slice(0)  # u, and then v
    limit: int = 0  # the row of A that limits their sum


def _choose_part(term: Term, n: int, products: Products | None, old: tuple[Term, Part] | None) -> Part:
    """What was made from a map that has not changed is kept."""
    if not (term.is_square or term.is_kinked) or term.g.size == 0:
        return Part(Role.NONE)
    kept = old[1] if old and term.L is old[0].L and term.entries is old[0].entries and old[1].L is not None else None
    if term.is_square and products:
        if old and kept and (kept.role is Role.FOLDED or np.array_equal(term.g, old[0].g)):
            return kept
        if term.L is None:
            diagonal = np.zeros(n)
            diagonal[term.places] = term.entries**2
            return Part(
                Role.FOLDED, np.diag(diagonal) if n <= LARGEST_ALWAYS_DENSE else sp.diags_array(diagonal).tocsr()
            )
        if (product := products.of(term.L)) is not None:
            return Part(Role.FOLDED, product)
        if type(term.L) is np.ndarray and term.g.size > TALL * n:
            return Part(Role.SOFT, *without_noise(*compress(term.L, term.g)))
    return Part(
        Role.SPLIT if term.is_kinked and term.is_limited else Role.SOFT, kept.L if kept else term.map(n), term.g
    )


class Layout:
    """The lifted problem has `n` variables, `m` rows and `m_eq` equalities. The caller's own come first.

    Without `products` no square is folded or compressed, so that the lifted objective lacks no constant.
    """

    def __init__(self, problem: NormProblem, products: Products | None, earlier: "Layout | None" = None) -> None:
        self.problem, self.n, self.m, self.m_eq = problem, problem.n, problem.m, problem.data.b_eq.size
        self.pairs: list[tuple[Term, Part]] = []
        for place, term in enumerate(problem.terms):
            part = _choose_part(term, problem.n, products, earlier.pairs[place] if earlier else None)
            self.pairs.append((term, self._append(part)))
        places = [(part.role, part.rows) for _, part in self.pairs]
        self.shape = self.m, self.m_eq, problem.ball, problem.has_ball, bool(problem.balls), places

    def _append(self, part: Part) -> Part:
        n, m, m_eq, size = self.n, self.m, self.m_eq, part.g.size
        if part.role is Role.SOFT:
            self.m += size
            return part._replace(rows=slice(m, self.m))
        if part.role is Role.SPLIT:
            self.n, self.m, self.m_eq = n + 2 * size, m + 1, m_eq + size
            return part._replace(rows=slice(m_eq, self.m_eq), variables=slice(n, self.n), limit=m)
        return part

    def having(self, role: Role) -> list[tuple[Term, Part]]:
        return [pair for pair in self.pairs if pair[1].role is role]
