"""Recognizing the atoms that are products of two affine expressions, or roots of such."""

from collections.abc import Callable
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms import MatrixFrac, Pnorm, QuadForm, norm1, norm_inf, quad_over_lin
from cvxpy.atoms.affine.binary_operators import MulExpression, multiply

from .._input.arguments import Array, Matrix, as_array, as_matrix
from .errors import unsupported
from .variables import quiet_value

_POWER = type(cp.square(cp.Variable()))  # whose name depends on cvxpy's version
_POWER = next(kind for kind in reversed(_POWER.__mro__) if kind.__name__.lower().startswith("power"))


class Product(NamedTuple):
    """The atom's entries, weighted by c, add up to left' W(c) right. All three are flattened column by column."""

    left: Any
    right: Any
    W: Callable[[Array], Matrix]
    is_root: bool = False  # then the atom is one number, the square root of that with c = 1


def recognize(atom: Any) -> Product | None:
    if isinstance(atom, _POWER):
        return _power(atom)
    arguments = atom.args
    if isinstance(atom, QuadForm):
        return Product(arguments[0], arguments[0], lambda c: c.item() * _matrix(arguments[1]))
    if isinstance(atom, MatrixFrac) and arguments[1].is_constant():
        return Product(arguments[0], arguments[0], lambda c: c.item() * _inverse_blocks(*arguments))
    if isinstance(atom, quad_over_lin) and arguments[1].is_constant():
        squares = _squares(atom)
        return squares._replace(W=lambda c: squares.W(c / _divisor(atom)))
    if _is_euclidean(atom) and atom.size == 1:
        return _squares(atom)._replace(is_root=True)
    if isinstance(atom, MulExpression) and not any(argument.is_constant() for argument in arguments):
        if isinstance(atom, multiply):
            left, right = (side if side.shape == atom.shape else side + np.zeros(atom.shape) for side in arguments)
            return Product(left, right, sp.diags_array)
        if max(side.ndim for side in arguments) <= 2:
            return Product(*arguments, W=lambda c: _pairing(c, *(side.shape for side in arguments)))  # type: ignore[misc]
    return None


def _power(atom: Any) -> Product | None:
    base, exponent = atom.args[0], getattr(atom.p, "value", atom.p)
    if getattr(atom.p, "parameters", list)():
        raise unsupported(atom, "its exponent is a parameter")
    if exponent == 2:
        return _squares(base) if _is_euclidean(base) else Product(base, base, sp.diags_array)
    if exponent == 0.5 and isinstance(base, QuadForm | quad_over_lin) and base.size == 1:
        return (product := recognize(base)) and product._replace(is_root=True)
    return None


def _is_euclidean(atom: Any) -> bool:
    is_magnitude = isinstance(atom, norm1 | norm_inf) and atom.args[0].size == 1  # cvxpy's norm of one number
    return is_magnitude or (isinstance(atom, Pnorm) and atom.p == 2)


def _squares(atom: Any) -> Product:
    """Sums of squares of the first argument, along the atom's axes."""
    inner, axis = atom.args[0], getattr(atom, "axis", None)
    summed = range(inner.ndim) if axis is None else np.atleast_1d(axis) % max(inner.ndim, 1)
    shape = [1 if dimension in summed else size for dimension, size in enumerate(inner.shape)]
    return Product(
        inner, inner, lambda c: sp.diags_array(np.broadcast_to(c.reshape(shape, order="F"), inner.shape).ravel("F"))
    )


def _matrix(constant: Any) -> Matrix:
    while type(constant).__name__.endswith("_wrap"):  # which would make a sparse value dense
        constant = constant.args[0]
    return as_matrix("the matrix of a quad_form", quiet_value(constant))


def _inverse_blocks(X: Any, P: Any) -> Matrix:
    try:
        inverse = np.linalg.inv(as_array("the matrix of a matrix_frac", quiet_value(P)))
    except np.linalg.LinAlgError:
        raise unsupported(P, "it is singular, in a matrix_frac") from None
    return sp.kron(sp.eye_array(X.size // len(inverse)), inverse, format="csr")


def _divisor(atom: Any) -> float:
    divisor = as_array("the divisor of a quad_over_lin", quiet_value(atom.args[1])).item()
    if not divisor > 0:
        raise unsupported(atom, "its divisor is not positive")
    return divisor


def _pairing(c: Array, left: tuple[int, ...], right: tuple[int, ...]) -> Matrix:
    """For a matrix product, whose entry (i, j) pairs left[i, k] with right[k, j]."""
    inner, rows, weighted = right[0], left[0] if len(left) == 2 else 1, np.flatnonzero(c)[:, None]
    i, j, k = weighted % rows, weighted // rows, np.arange(inner)
    places = (i + rows * k).ravel(), (k + inner * j).ravel()
    return sp.csr_array((np.repeat(c[weighted], inner), places), (rows * inner, c.size // rows * inner))
