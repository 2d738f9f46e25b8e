"""Solving with the factor."""

import math

from ..linalg.matrices import row_dot
from ..linalg.vectors import axpy, fill, largest
from ..runtime import ONE, Vector, heed, kernel, signed, unsigned
from .extended import solve_extended
from .storage import Ldl

MAX_REFINEMENTS = 12  # the limit on steps of iterative refinement


@kernel
def _forward_four(ldl: Ldl, j: int) -> None:
    """Forward substitution with columns j to j + 3, which have the same pattern below their diagonal block."""
    starts, values, work, inverse_pivots = ldl.starts, ldl.values, ldl.work, ldl.inverse_pivots
    first, second, third, fourth = starts[j], starts[j + 1], starts[j + 2], starts[j + 3]
    a = work[j]
    b = work[j + 1] - a * values[first]
    c = work[j + 2] - a * values[first + 1] - b * values[second]
    d = work[j + 3] - a * values[first + 2] - b * values[second + 1] - c * values[third]
    work[j], work[j + 1] = a * inverse_pivots[j], b * inverse_pivots[j + 1]
    work[j + 2], work[j + 3] = c * inverse_pivots[j + 2], d * inverse_pivots[j + 3]
    A, B, C, D = values[first + 3 :], values[second + 2 :], values[third + 1 :], values[fourth:]
    rows, count = ldl.rows[fourth:], starts[j + 4] - fourth
    if count >= 8 and signed(rows[count - 1] - rows[0]) == count - 1:
        solid = work[rows[0] :]
        for i in range(count):
            solid[i] -= a * A[i] + b * B[i] + c * C[i] + d * D[i]
        return
    i = unsigned(0)
    while i < unsigned(count):
        work[rows[i]] -= a * A[i] + b * B[i] + c * C[i] + d * D[i]
        i += ONE


@kernel
def _backward_four(ldl: Ldl, j: int) -> None:
    starts, values, work = ldl.starts, ldl.values, ldl.work
    first, second, third, fourth = starts[j], starts[j + 1], starts[j + 2], starts[j + 3]
    A, B, C, D = values[first + 3 :], values[second + 2 :], values[third + 1 :], values[fourth:]
    rows, a, b, c, d = ldl.rows[fourth:], work[j], work[j + 1], work[j + 2], work[j + 3]
    for i in range(starts[j + 4] - fourth):
        y = work[rows[i]]
        a, b, c, d = a - y * A[i], b - y * B[i], c - y * C[i], d - y * D[i]
    c -= d * values[third]
    b -= c * values[second] + d * values[second + 1]
    a -= b * values[first] + c * values[first + 1] + d * values[first + 2]
    work[j], work[j + 1], work[j + 2], work[j + 3] = a, b, c, d


@kernel
def _forward(ldl: Ldl, v: Vector) -> None:
    """work = D⁻¹L⁻¹v, in the order of elimination."""
    starts, rows, values, work, inverse_pivots = ldl.starts, ldl.rows, ldl.values, ldl.work, ldl.inverse_pivots
    k, size, nested, order = unsigned(0), unsigned(ldl.size), ldl.nested, ldl.order
    while k < size:
        if nested[k]:
            for j in range(k, k + unsigned(4)):
                work[j] += v[order[j]]
            _forward_four(ldl, signed(k))
            k += unsigned(4)
            continue
        y, slot, stop = work[k] + v[order[k]], unsigned(starts[k]), unsigned(starts[k + ONE])
        while slot < stop:
            work[rows[slot]] -= y * values[slot]
            slot += ONE
        work[k] = y * inverse_pivots[k]
        k += ONE


@kernel
def _backward(ldl: Ldl, out: Vector) -> None:
    """out = L'⁻¹ work, in the order of the nodes."""
    starts, rows, values, work, nested = ldl.starts, ldl.rows, ldl.values, ldl.work, ldl.nested
    k, four, order = unsigned(ldl.size), unsigned(4), ldl.order
    while k:
        if k >= four and nested[k - four]:
            k -= four
            _backward_four(ldl, signed(k))
            for j in range(k, k + four):
                out[order[j]] = work[j]
            continue
        k -= ONE
        y, slot, stop = work[k], unsigned(starts[k]), unsigned(starts[k + ONE])
        while slot < stop:
            y -= values[slot] * work[rows[slot]]
            slot += ONE
        work[k] = out[order[k]] = y


@kernel
def solve(ldl: Ldl, v: Vector, out: Vector) -> None:
    """out = (LDL')⁻¹v on the nodes that are on, and 0 on the others. `out` may alias v."""
    heed(ldl.clock, 4 * (ldl.values.size + ldl.size))
    if ldl.is_extended:
        solve_extended(ldl, v, out)
        return
    _forward(ldl, v)
    _backward(ldl, out)
    fill(ldl.size, 0.0, ldl.work)


@kernel
def solve_refined(ldl: Ldl, regularization: float, accuracy: float, v: Vector, out: Vector) -> bool:
    """Solve with the matrix that has `regularization` added back to the diagonal of the rows.

    Returns True once the variables' residual is within `accuracy` relative to its terms, and the rows' relative to
    max|out[:n]|. Returns False if iterative refinement stalls or runs out of steps.
    """
    K, n, on, diagonal, residual = ldl.K, ldl.n, ldl.on, ldl.diagonal, ldl.residual
    solve(ldl, v, out)
    previous = math.inf
    for _ in range(MAX_REFINEMENTS):
        terms = 1e-300
        for i in range(ldl.size):
            residual[i] = 0.0
            if on[i]:
                own = (diagonal[i] + regularization if i >= n else diagonal[i]) * out[i]
                others = row_dot(K, i, out)
                residual[i] = v[i] - own - others
                terms = max(terms, abs(own) + abs(others)) if i < n else terms
        top, bottom = largest(n, residual), largest(ldl.size - n, residual[n:])
        if top <= accuracy * terms and bottom <= accuracy * largest(n, out):
            return True
        error = top / terms + bottom / (largest(n, out) + 1e-300)
        if not error < previous / 2:
            break
        previous = error
        solve(ldl, residual, residual)
        axpy(ldl.size, 1.0, residual, out)
    return False
