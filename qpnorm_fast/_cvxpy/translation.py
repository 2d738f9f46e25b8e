"""A problem with its atoms replaced, which is made once, and its matrices at the parameters' present values."""

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.atom import Atom
from cvxpy.constraints import Equality, Inequality, NonNeg, NonPos, Zero

from .._input.arguments import Array, Matrix
from .atoms import Product, recognize
from .errors import unsupported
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


class Translation:
    """Each affine expression is a `piece`: a constraint of a problem that cvxpy compiles, but never solves."""

    def __init__(self, problem: cp.Problem) -> None:
        self.unknowns = [Unknown(variable) for variable in problem.variables() if variable.size]
        self.replaced: list[_Replaced] = []
        self._done: dict[int, Any] = {id(unknown.variable): unknown.expression for unknown in self.unknowns}
        self._pieces: list[Any] = [Zero(cp.Constant(1.0))]  # which shows the sign that cvxpy gives them all
        self.sign = -1.0 if isinstance(problem.objective, cp.Maximize) else 1.0
        self.objective = self._piece(self.sign * self._without_atoms(problem.objective.expr))
        for part in self.replaced:
            if part.product.is_root:
                raise unsupported(part.atom, "a norm in the objective is not quadratic; minimize its square")
        unique = {constraint.id: constraint for constraint in problem.constraints if constraint.size}
        self.rows = [self._row(constraint) for constraint in unique.values()]
        self._affine = cp.Problem(cp.Minimize(0), self._pieces)
        self._is_dpp = self._affine.is_dpp()
        self._done.clear()

    def evaluate(self) -> "Matrices":
        data, _, _ = self._affine.get_problem_data(cp.SCS, ignore_dpp=not self._is_dpp)
        return Matrices(self, self._pieces, data)

    def _row(self, constraint: Any) -> Row:
        if not isinstance(constraint, Equality | Zero | Inequality | NonPos | NonNeg):
            raise unsupported(constraint, f"it is a {type(constraint).__name__} constraint")
        expression = constraint.expr
        replaced, is_affine = self._without_atoms(expression), expression.is_affine()
        if not is_affine and expression.size > 1:
            raise unsupported(constraint, f"it is {expression.size} constraints that are not affine")
        piece = self._piece(-replaced if isinstance(constraint, NonNeg) else replaced)
        return Row(constraint, piece, isinstance(constraint, Equality | Zero), is_affine)

    def _piece(self, expression: Any) -> Any:
        self._pieces.append(Zero(expression))
        return self._pieces[-1]

    def _without_atoms(self, expression: Any) -> Any:
        if id(expression) not in self._done:
            self._done[id(expression)] = self._replace(expression)
        return self._done[id(expression)]

    def _replace(self, expression: Any) -> Any:
        if expression.is_complex():
            raise unsupported(expression, "it is complex")
        if expression.is_constant():
            return expression
        if isinstance(expression, Atom) and (product := recognize(expression)):
            return self._stand_in(expression, product)
        if not (isinstance(expression, Atom) and expression.is_atom_affine()):
            raise unsupported(expression, "it is neither affine, nor quadratic, nor one Euclidean norm")
        arguments = [self._without_atoms(argument) for argument in expression.args]
        is_same = all(new is old for new, old in zip(arguments, expression.args, strict=True))
        return expression if is_same else expression.copy(arguments)

    def _stand_in(self, atom: Any, product: Product) -> cp.Variable:
        sides = [self._without_atoms(side) for side in product[:2]]  # which names any atom that is foreign
        if not (product.left.is_affine() and product.right.is_affine()):
            raise unsupported(atom, "its arguments are not affine")
        left = self._piece(sides[0])
        right = left if product.left is product.right else self._piece(sides[1])
        self.replaced.append(_Replaced(atom, product, left, right, cp.Variable(atom.shape)))
        return self.replaced[-1].stand_in


class Matrices:
    """Over x: the unknowns' free entries in order, and then any that cvxpy adds. `implied` = 0 defines those."""

    def __init__(self, translation: Translation, pieces: list[Any], data: dict[str, Any]) -> None:
        program, self._replaced = data[cp.settings.PARAM_PROB], translation.replaced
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
        implied = np.setdiff1d(np.arange(first), self._numbers(pieces))
        self.implied = Affine(self._M[implied], self._offset[implied])
        if self._weights[implied].nnz:
            raise unsupported(self._replaced[0].atom, "it, or a term like it, is inside a cumulative sum")

    def affine(self, *pieces: Any) -> Affine:
        rows = self._numbers(pieces)
        return Affine(self._M[rows], self._offset[rows])

    def quadratic(self, piece: Any) -> Quadratic:
        linear, offset = self.affine(piece)
        weights, terms, first = self._weights[self._rows[piece.id]].toarray().ravel(), [], 0
        for part in self._replaced:
            c, first = weights[first : first + part.stand_in.size], first + part.stand_in.size
            if c.any():
                left, product = self.affine(part.left), part.product
                right = left if part.right is part.left else self.affine(part.right)
                W, weight = (product.W(np.ones(1)), c.item()) if product.is_root else (product.W(c), None)
                terms.append(Term(part.atom, left, right, sp.csr_array(W) if sp.issparse(W) else W, weight))
        return Quadratic(linear.toarray().ravel(), offset.item(), terms)

    def _numbers(self, pieces: Any) -> np.ndarray:
        spans = (self._rows[piece.id] for piece in pieces)
        return np.concatenate([np.empty(0, np.intp), *(np.arange(span.start, span.stop) for span in spans)])
