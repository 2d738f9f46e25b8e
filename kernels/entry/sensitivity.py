"""The dense method of `kernels/sensitivity/`, for Python."""

import math

from ..linalg.vectors import fill
from ..runtime import Matrix, Vector, exact, kernel, sealed
from ..runtime.borrowing import Borrowed, borrow
from ..sensitivity.elimination import Elimination, add_row, begin, finish, make_elimination


@kernel
def _most_present(compliance: Matrix) -> int:
    most = 0
    for k in range(compliance.shape[0]):
        present = 0
        for value in compliance[k]:
            present += abs(value) < math.inf
        most = max(most, present)
    return most


@kernel
def _solve_member(
    state: Elimination, P: Matrix, shared: Matrix, own: Matrix, compliance: Vector, f: Vector, s: Vector
) -> None:
    begin(state, P, f)
    for are_rigid in (True, False):
        for i in range(s.size):
            if compliance[i] == 0 if are_rigid else 0 < abs(compliance[i]) < math.inf:
                a = shared[i] if i < shared.shape[0] else own[i - shared.shape[0]]
                add_row(state, a, compliance[i], s[i], i)
    fill(s.size, 0.0, s)
    finish(state, compliance, f, s)


@sealed
def solve_dense_faces(
    count: int,
    n: int,
    shared_rows: int,
    own_rows: int,
    shares_hessian: bool,
    P: Borrowed,
    shared: Borrowed,
    own: Borrowed,
    compliance: Borrowed,
    f: Borrowed,
    s: Borrowed,
    none: Borrowed,
) -> None:
    """For each of `count` members, whose rows are the `shared` ones and then its `own`, overwrite f by u and s by ν."""
    rows = shared_rows + own_rows
    hessians = borrow(P, none, (1 if shares_hessian else count, n, n))
    common, stack = borrow(shared, none, (shared_rows, n)), borrow(own, none, (count, own_rows, n))
    c, forces, sides = (
        borrow(compliance, none, (count, rows)),
        borrow(f, none, (count, n)),
        borrow(s, none, (count, rows)),
    )
    state = make_elimination(n, _most_present(c))
    for k in range(count):
        _solve_member(state, hessians[0 if shares_hessian else k], common, stack[k], c[k], forces[k], sides[k])


@exact
def _write_outer_product(a: Vector, b: Vector, c: Vector, d: Vector, out: Matrix) -> None:
    """Nothing is fused, so that ab' + ba' is exactly symmetric."""
    for i in range(a.size):
        first, second, row = a[i], c[i], out[i]
        for j in range(b.size):
            row[j] = first * b[j] + second * d[j]


@sealed
def write_outer_products(
    count: int, m: int, n: int, left: Borrowed, right: Borrowed, out: Borrowed, none: Borrowed
) -> None:
    """out[k] = left[:, k]' right[:, k], for pairs of vectors. BLAS is slow on so thin a product."""
    a, b, products = (
        borrow(left, none, (2, count, m)),
        borrow(right, none, (2, count, n)),
        borrow(out, none, (count, m, n)),
    )
    for k in range(count):
        _write_outer_product(a[0, k], b[0, k], a[1, k], b[1, k], products[k])
