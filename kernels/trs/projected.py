"""The operator ΠT'PTΠ, for a P that is dense, sparse or a Python function.

The form is chosen as it runs, which costs nothing beside a product and lets one compilation serve all.
"""

import numpy as np

from ..linalg.matrices import Csr, multiply, multiply_symmetric
from ..linalg.triangular import solve_lower, solve_upper
from ..linalg.vectors import copy
from ..runtime.callback import call_back
from ..runtime.compiler import entry, implements, kernel
from ..runtime.structs import Integers, Matrix, Struct, Vector
from .nullspace import Nullspace, project_on
from .operator import apply, confine


class ProjectedOperator(Struct):
    dense: Matrix  # P, or empty
    sparse: Csr  # likewise
    callback: int  # or the address of a `Callback` that replaces `exchange` by its product with P
    exchange: Vector
    nullspace: Nullspace
    work: Vector
    products: Integers  # one entry, which the caller can read


@entry
def make_projected_operator(
    dense: Matrix, sparse: Csr, callback: int, exchange: Vector, nullspace: Nullspace, products: Integers
) -> ProjectedOperator:
    H = ProjectedOperator()
    H.dense, H.sparse, H.callback, H.exchange = dense, sparse, callback, exchange
    H.nullspace, H.work, H.products = nullspace, np.empty(nullspace.root.size), products
    return H


@kernel
def _multiply(H: ProjectedOperator, v: Vector, out: Vector) -> None:
    n = H.nullspace.n
    if H.callback:
        copy(n, v, H.exchange)
        call_back(H.callback, 0)
        copy(n, H.exchange, out)
        return
    H.products[0] += 1
    if H.dense.size:
        multiply_symmetric(H.dense, n, v, out)
    else:
        multiply(H.sparse, n, n, v, out)


@implements(apply, ProjectedOperator)
@kernel
def _apply(H: ProjectedOperator, v: Vector, out: Vector) -> None:
    root = H.nullspace.root
    if root.size:
        copy(root.size, v, H.work)
        solve_upper(root, H.work, out)
        _multiply(H, out, H.work)
        solve_lower(root, H.work, out)
    else:
        _multiply(H, v, out)


@implements(confine, ProjectedOperator)
@kernel
def _confine(H: ProjectedOperator, v: Vector) -> None:
    project_on(H.nullspace, v)
