"""The operator ΠT'PTΠ, for a P that is dense, sparse or a Python function. T is R⁻¹, or I.

P's form is chosen as it runs, which costs nothing beside a product and lets one compilation serve all.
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
    subspace: Any  # whatever `confine` takes for Π
    n: int
    dense: Matrix  # P, or empty
    sparse: Csr  # likewise
    callback: int  # or the address of a `Callback` that replaces `exchange` by its product with P
    exchange: Vector
    root: Root  # or empty
    products: Integers  # one entry, which the caller can read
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
