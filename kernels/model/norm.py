"""The norm constraint's ellipsoid, ‖x - center‖² = (x - center)'C(x - center).

It is *round* where C = I, and then projections on it and its subproblems have quicker methods.
"""

from ..linalg.matrices import Csr, element, row_dot, span
from ..linalg.vectors import dot
from ..runtime.compiler import kernel
from ..runtime.structs import Struct, Vector


class Norm(Struct):
    diagonal: Vector  # of C
    coupling: Csr  # the rest of C. It has no values if C is diagonal.
    center: Vector
    is_round: bool
    bound: float  # at least ‖C‖
    lightest: float  # the least of the diagonal
    offset: float  # ‖center‖∞


@kernel
def _is_full(norm: Norm, j: int) -> bool:
    """Whether row j of the coupling has every entry, so that it can be read without its columns, which is quicker."""
    return norm.coupling.starts[j + 1] - norm.coupling.starts[j] == norm.diagonal.size - 1


@kernel
def _coupling_dot(norm: Norm, j: int, v: Vector) -> float:
    if not _is_full(norm, j):
        return row_dot(norm.coupling, j, v)
    row = norm.coupling.values[norm.coupling.starts[j] :]
    return dot(j, row, v) + dot(norm.diagonal.size - 1 - j, row[j:], v[j + 1 :])


@kernel
def _dot_with_offset(n: int, row: Vector, x: Vector, center: Vector) -> tuple[float, float]:
    total = size = 0.0
    for k in range(n):
        term = row[k] * (x[k] - center[k])
        total, size = total + term, size + abs(term)
    return total, size


@kernel
def _coupling_with_offset(norm: Norm, j: int, x: Vector) -> tuple[float, float]:
    """Row j of the coupling times x - center, and the sum of its terms' sizes."""
    center, total, size = norm.center, 0.0, 0.0
    start, stop = span(norm.coupling, j)
    if _is_full(norm, j):
        row = norm.coupling.values[start:]
        total, size = _dot_with_offset(center.size - 1 - j, row[j:], x[j + 1 :], center[j + 1 :])
        left, left_size = _dot_with_offset(j, row, x, center)
        return left + total, left_size + size
    for position in range(start, stop):
        k, value = element(norm.coupling, j, position)
        term = value * (x[k] - center[k])
        total, size = total + term, size + abs(term)
    return total, size


@kernel
def add_weighed(norm: Norm, alpha: float, v: Vector, out: Vector) -> None:
    """out += alpha Cv."""
    diagonal = norm.diagonal
    for j in range(diagonal.size):
        out[j] += alpha * diagonal[j] * v[j]
    for j in range(diagonal.size if norm.coupling.values.size else 0):
        out[j] += alpha * _coupling_dot(norm, j, v)


@kernel
def inner(norm: Norm, u: Vector, v: Vector) -> float:
    """u'Cv."""
    diagonal, total = norm.diagonal, 0.0
    if norm.is_round:
        return dot(diagonal.size, u, v)
    for j in range(diagonal.size):
        total += u[j] * diagonal[j] * v[j]
    for j in range(diagonal.size if norm.coupling.values.size else 0):
        total += u[j] * _coupling_dot(norm, j, v)
    return total


@kernel
def normal_at(norm: Norm, x: Vector, normal: Vector) -> tuple[float, float]:
    """Set normal = C(x - center). Returns ‖x - center‖², and the terms to which its rounding is relative."""
    diagonal, center = norm.diagonal, norm.center
    squared = terms = 0.0
    for j in range(diagonal.size):
        offset = x[j] - center[j]
        normal[j] = diagonal[j] * offset
        squared += normal[j] * offset
        terms += abs(normal[j]) * max(abs(offset), abs(x[j]))
    for j in range(diagonal.size if norm.coupling.values.size else 0):
        product, size = _coupling_with_offset(norm, j, x)
        normal[j] += product
        squared += product * (x[j] - center[j])
        terms += size * abs(x[j] - center[j])
    return squared, terms


@kernel
def add_normal_terms(norm: Norm, weight: float, x: Vector, terms: Vector) -> None:
    """terms += weight |C|(|x| + |center|), to which the normal's rounding is relative."""
    diagonal, center = norm.diagonal, norm.center
    for j in range(diagonal.size):
        terms[j] += weight * diagonal[j] * (abs(x[j]) + abs(center[j]))
    for j in range(diagonal.size if norm.coupling.values.size else 0):
        start, stop = span(norm.coupling, j)
        for position in range(start, stop):
            k, value = element(norm.coupling, j, position)
            terms[j] += weight * abs(value) * (abs(x[k]) + abs(center[k]))
