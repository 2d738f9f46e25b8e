"""The operator ΠT'PTΠ. Π projects on a subspace, and T is R⁻¹ for a norm ‖Rx‖, or else I.

P is dense, sparse or a Python function. The choice is made at run time, so that one compilation serves all three.
"""

from typing import Any

import numpy as np

from ..linalg.cholesky_root import Root, solve_root, solve_root_transposed
from ..linalg.matrices import Csr, multiply
from ..linalg.symmetric import multiply_symmetric
from ..linalg.vectors import copy
from ..runtime import Integers, Matrix, Struct, Vector, entry, implements, kernel
from ..runtime.callback import call_back
from .operator import apply, confine


class ProjectedOperator(Struct):
    subspace: Any  # an object whose `confine` applies Π
    n: int
    dense: Matrix  # P, or empty
    sparse: Csr  # P, or empty
    callback: int  # 0, or the address of a `Callback` that overwrites `exchange` with P times it
    exchange: Vector
    root: Root  # R, or empty if T = I
    products: Integers  # the count of dense or sparse products, in a one-entry array shared with the caller
    _work: Vector


@entry
def make_projected_operator(
    subspace: Any, n: int, dense: Matrix, sparse: Csr, callback: int, exchange: Vector, root: Root, products: Integers
) -> ProjectedOperator:
    return ProjectedOperator(subspace, n, dense, sparse, callback, exchange, root, products, np.empty(root.size))


@kernel
def _multiply(H: ProjectedOperator, v: Vector, out: Vector) -> None:
    if H.callback:
        copy(H.n, v, H.exchange)
        call_back(H.callback, 0)
        copy(H.n, H.exchange, out)
        return
    H.products[0] += 1
    if H.dense.size:
        multiply_symmetric(H.dense, H.n, v, out)
    else:
        multiply(H.sparse, H.n, H.n, v, out)


@implements(apply, ProjectedOperator)
def _apply(H: ProjectedOperator, v: Vector, out: Vector) -> None:
    if H.root.size:
        solve_root(H.root, v, H._work)
        _multiply(H, H._work, out)
        solve_root_transposed(H.root, out, out)
    else:
        _multiply(H, v, out)


@implements(confine, ProjectedOperator)
def _confine(H: ProjectedOperator, v: Vector) -> None:
    confine(H.subspace, v)
