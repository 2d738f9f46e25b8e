"""A problem with its atoms replaced, which is made once, and its matrices at the parameters' present values."""

from collections.abc import Collection
from enum import Enum, auto
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.atom import Atom
from cvxpy.constraints import Equality, Inequality, NonNeg, NonPos, Zero

from .._input.arguments import Array, Matrix
from .atoms import Product, recognize
from .errors import UnsupportedError, unsupported
from .solver import QPNORM, Outcome
from .variables import Unknown


class Affine(NamedTuple):
    """Mx + offset."""

    M: Matrix
    offset: Array


class Term(NamedTuple):
    """left' W right. For a root, `weight` times the square root of that."""

    atom: Any
    left: Affine
    right: Affine
    W: Matrix
    weight: float | None


class Quadratic(NamedTuple):
    """One number: an affine part, and terms."""

    linear: Array
    constant: float
    terms: list[Term]


class Row(NamedTuple):
    """A constraint, as `piece` ≤ 0 or = 0."""

    constraint: Any
    piece: Any
    is_equality: bool
    is_affine: bool


class _Replaced(NamedTuple):
    atom: Any
    product: Product
    left: Any
    right: Any
    stand_in: cp.Variable


class Mode(Enum):
    """Which atoms are replaced."""

    OBJECTIVE = auto()  # quadratics
    LIMIT = auto()  # and their roots
    WHOLE = auto()  # none


def _as_product(atom: Any) -> Product | None:
    product = recognize(atom)
    return product if product and product.left.is_affine() and product.right.is_affine() else None


def _is_quadratic(expression: Any) -> bool:
    """Whether it is affine in quadratic atoms and their roots."""
    if expression.is_affine() or (isinstance(expression, Atom) and _as_product(expression)):
        return True
    return isinstance(expression, Atom) and expression.is_atom_affine() and all(map(_is_quadratic, expression.args))


class Translation:
    """Each affine expression is a `piece`: a constraint of a problem that cvxpy compiles, but never solves.

    That problem also has the objective, and the `conic` constraints, in which no atom is replaced. They are those that
    are neither affine nor one limit on a norm, and those whose ids are `left_whole`.
    """

    def __init__(self, problem: cp.Problem, left_whole: Collection[int] = ()) -> None:
        for leaf in (*problem.variables(), *problem.parameters()):
            vars(leaf).pop("_lazy_canonical_form", None)  # a deep copy has a new id, but caches its original's here
        self.unknowns = [Unknown(variable) for variable in problem.variables() if variable.size]
        self.replaced: list[_Replaced] = []
        self.foreign: list[Any] = []  # the atoms and constraints that are left to cvxpy
        self._free = {id(unknown.variable): unknown.expression for unknown in self.unknowns}
        self._done: dict[tuple[int, Mode], Any] = {}
        self._pieces: list[Any] = [Zero(cp.Constant(1.0))]  # which shows the sign that cvxpy gives them all
        self.sign = -1.0 if isinstance(problem.objective, cp.Maximize) else 1.0
        objective = cp.Minimize(self.sign * self._without_atoms(problem.objective.expr, Mode.OBJECTIVE))
        if not objective.is_dcp():
            raise self.refusal("an atom that is not quadratic must keep the objective convex, by cvxpy's rules")
        self.rows: list[Row] = []
        self.conic: dict[int, Any] = {}  # by the ids of the caller's own
        for constraint in {constraint.id: constraint for constraint in problem.constraints if constraint.size}.values():
            self._add(constraint, constraint.id in left_whole)
        self._inner = cp.Problem(objective, [*self._pieces, *self.conic.values()])
        self._is_dpp = self._inner.is_dpp()
        self._done.clear()

    def refusal(self, reason: str) -> UnsupportedError:
        return unsupported(", ".join(map(str, self.foreign)), reason)

    def evaluate(self) -> "Matrices":
        try:
            compiled = self._inner.get_problem_data(QPNORM(), ignore_dpp=not self._is_dpp)
        except cp.SolverError as error:
            raise self.refusal(str(error).rpartition("problem: ")[2]) from None
        return Matrices(self, self._pieces, *compiled)

    def _add(self, constraint: Any, is_left_whole: bool) -> None:
        is_linear = isinstance(constraint, Equality | Zero | Inequality | NonPos | NonNeg)
        if not (is_linear or isinstance(constraint, cp.SOC)):
            raise unsupported(constraint, f"it is a {type(constraint).__name__} constraint")
        is_affine = is_linear and constraint.expr.is_affine()
        if is_affine or (is_linear and constraint.size == 1 and not is_left_whole and _is_quadratic(constraint.expr)):
            replaced = self._without_atoms(constraint.expr, Mode.LIMIT)
            piece = self._piece(-replaced if isinstance(constraint, NonNeg) else replaced)
            self.rows.append(Row(constraint, piece, isinstance(constraint, Equality | Zero), is_affine))
        elif constraint.is_dcp():
            self.foreign.append(constraint)
            self.conic[constraint.id] = constraint.copy(
                [self._without_atoms(side, Mode.WHOLE) for side in constraint.args]
            )
        else:
            raise unsupported(constraint, "it is neither one limit on a Euclidean norm, nor convex by cvxpy's rules")

    def _piece(self, expression: Any) -> Any:
        self._pieces.append(Zero(expression))
        return self._pieces[-1]

    def _without_atoms(self, expression: Any, mode: Mode) -> Any:
        if (key := (id(expression), mode)) not in self._done:
            self._done[key] = self._free[key[0]] if key[0] in self._free else self._replace(expression, mode)
        return self._done[key]

    def _replace(self, expression: Any, mode: Mode) -> Any:
        if expression.is_complex():
            raise unsupported(expression, "it is complex")
        if expression.is_constant():
            return expression
        if not isinstance(expression, Atom):
            raise unsupported(expression, "it is not made of cvxpy's atoms")
        if mode is not Mode.WHOLE:
            if (product := _as_product(expression)) and not (product.is_root and mode is Mode.OBJECTIVE):
                return self._stand_in(expression, product)
            if not expression.is_atom_affine():
                self.foreign.append(expression)
                mode = Mode.WHOLE
        arguments = [self._without_atoms(argument, mode) for argument in expression.args]
        is_same = all(new is old for new, old in zip(arguments, expression.args, strict=True))
        return expression if is_same else expression.copy(arguments)

    def _stand_in(self, atom: Any, product: Product) -> cp.Variable:
        sides = [self._without_atoms(side, Mode.WHOLE) for side in product[:2]]
        left = self._piece(sides[0])
        right = left if product.left is product.right else self._piece(sides[1])
        self.replaced.append(_Replaced(atom, product, left, right, cp.Variable(atom.shape)))
        return self.replaced[-1].stand_in


class Matrices:
    """Over x: the unknowns' free entries in order, and then any that cvxpy adds.

    `implied` has the rows that are no pieces, as Gx - h: some equalities, then inequalities, and then the `cones`.
    """

    def __init__(self, translation: Translation, pieces: list[Any], data: Any, chain: Any, inverse_data: Any) -> None:
        program, self._replaced, dims = data[cp.settings.PARAM_PROB], translation.replaced, data[QPNORM.DIMS]
        self._chain, self._inverse_data, self._shape = chain, inverse_data, data["A"].shape
        self._rows, first = {}, 0
        for constraint in program.constraints:
            self._rows[constraint.id], first = slice(first, first + constraint.size), first + constraint.size
        sign = data["b"][self._rows[pieces[0].id]].item()
        M, self._offset = -sign * sp.csr_array(data["A"]), sign * data["b"]
        M.eliminate_zeros()

        def columns(variables: list[cp.Variable]) -> np.ndarray:
            ranges = (program.var_id_to_col[variable.id] + np.arange(variable.size) for variable in variables)
            return np.concatenate([np.empty(0, np.intp), *ranges])

        own = columns([unknown.free for unknown in translation.unknowns])
        stand_ins = columns([part.stand_in for part in self._replaced])
        added = np.setdiff1d(np.arange(M.shape[1]), np.r_[own, stand_ins])
        self._M, self._weights = M[:, np.r_[own, added]], M[:, stand_ins]
        self.n = self._M.shape[1]
        self._implied = implied = np.setdiff1d(np.arange(first), self._numbers(pieces))
        self.implied = Affine(-sign * self._M[implied], -sign * self._offset[implied])
        self.implied_equalities, self.cones = int(np.count_nonzero(implied < dims.zero)), dims.soc
        self._costs, self.P = (data["c"][np.r_[own, added]], data["c"][stand_ins]), sp.csr_array((self.n, self.n))
        if (P := data.get("P")) is not None:
            self.P = sp.csr_array(P + P.T)[np.r_[own, added]][:, np.r_[own, added]] / 2
        if self._weights[implied].nnz:
            raise unsupported(self._replaced[0].atom, "it, or a term like it, is inside a cumulative sum")

    def affine(self, *pieces: Any) -> Affine:
        rows = self._numbers(pieces)
        return Affine(self._M[rows], self._offset[rows])

    def objective(self) -> Quadratic:
        """Apart from `P` and a constant."""
        return Quadratic(self._costs[0], 0.0, self._terms(self._costs[1]))

    def quadratic(self, piece: Any) -> Quadratic:
        (linear, offset), weights = self.affine(piece), self._weights[self._rows[piece.id]]
        return Quadratic(linear.toarray().ravel(), offset.item(), self._terms(weights.toarray().ravel()))

    def conic_duals(self, implied: Array) -> dict[int, Any]:
        """Of the inner problem's constraints, in cvxpy's own shapes, from the multipliers of the implied rows."""
        z = np.zeros(self._shape[0])
        z[self._implied] = implied
        outcome = Outcome(cp.OPTIMAL, np.zeros(self._shape[1]), z, None, 0.0)
        return self._chain.invert((outcome, 0.0), self._inverse_data).dual_vars

    def _terms(self, weights: Array) -> list[Term]:
        terms, first = [], 0
        for part in self._replaced:
            c, first = weights[first : first + part.stand_in.size], first + part.stand_in.size
            if c.any():
                left, product = self.affine(part.left), part.product
                right = left if part.right is part.left else self.affine(part.right)
                W, weight = (product.W(np.ones(1)), c.item()) if product.is_root else (product.W(c), None)
                terms.append(Term(part.atom, left, right, sp.csr_array(W) if sp.issparse(W) else W, weight))
        return terms

    def _numbers(self, pieces: Any) -> np.ndarray:
        spans = (self._rows[piece.id] for piece in pieces)
        return np.concatenate([np.empty(0, np.intp), *(np.arange(span.start, span.stop) for span in spans)])
