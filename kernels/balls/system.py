"""The Newton system (P + ρ + C'WC) dx = -r, as a sparse quasidefinite matrix with a node for each row of C.

A row's weight is 1 / (its compliance + `give`). A ball has one weight a across its normal u and another, b, along it,
so its W is aI + (b - a)uu'. The second term takes one more node. If b > a, that is a row u'L of weight b - a. If
b < a, it is a variable τ, as v'Wv is the least of a‖v - τu‖² + βτ², where 1/β = 1/b - 1/a.
"""

import math

import numpy as np

from ..ldl.analysis import analyze
from ..ldl.factor import factor
from ..ldl.solve import solve
from ..ldl.storage import Ldl
from ..linalg.matrices import Csr, diagonal_entry, row_axpy
from ..linalg.vectors import NONE, axpy, copy, dot, fill
from ..runtime import Integers, PerConstraint, PerVariable, Signs, Struct, Vector, Zeros, allocating, kernel, signed
from .problem import Balls
from .response import Response


class System(Struct):
    ldl: Ldl
    K: Csr
    mirror: Integers  # for each entry in the rows of K that the normals add, the position of its transpose
    nodes: Vector  # a right side, and then its solution
    P_diagonal: PerVariable[Vector]
    # What the factor was made from.
    bound_weights: PerVariable[Vector]
    normal: PerConstraint[Vector]
    piece: Zeros[PerConstraint[Signs]]
    _row: Zeros[PerVariable[Vector]]


@kernel
def _link(system: System, ends: Integers, node: int, other: int, value: float, first_added: int) -> None:
    """Count an entry and its transpose, or store them if K has been allocated."""
    K, here, there = system.K, ends[node], ends[other]
    ends[node], ends[other] = here + 1, there + 1
    if K.values.size:
        K.columns[here], K.values[here], K.columns[there], K.values[there] = other, value, node, value
        if node >= first_added:
            system.mirror[here - K.starts[first_added]] = there


@kernel
def _link_all(problem: Balls, system: System, ends: Integers, marks: Integers) -> None:
    n, size, P, C, starts = problem.n, problem.size, problem.P, problem.C, problem.starts
    fill(n, NONE, marks)
    for j in range(n):
        for position in range(P.starts[j], P.starts[j + 1]):
            if P.columns[position] < j:
                _link(system, ends, j, signed(P.columns[position]), P.values[position], size)
    for c in range(n, size):
        for position in range(C.starts[c - n], C.starts[c - n + 1]):
            _link(system, ends, c, signed(C.columns[position]), C.values[position], size)
    for k in range(problem.count):
        if problem.r_min[k] > 0 or 0 < problem.r_max[k] < math.inf or problem.cubic[k] > 0:
            for j in C.columns[C.starts[starts[k] - n] : C.starts[starts[k + 1] - n]]:
                if marks[j] != k:
                    marks[j] = k
                    _link(system, ends, size + 2 * k, signed(j), 0.0, size)
        if problem.price[k] > 0:
            for c in range(starts[k], starts[k + 1]):
                _link(system, ends, size + 2 * k + 1, c, 0.0, size)


@allocating
def build_system(problem: Balls, system: System) -> None:
    order = problem.size + 2 * problem.count
    starts, ends, marks = np.zeros(order + 1, np.int64), np.zeros(order, np.int64), np.empty(problem.n, np.int64)
    system.K = Csr()
    _link_all(problem, system, ends, marks)
    for node in range(order):
        starts[node + 1], ends[node] = starts[node] + ends[node], starts[node]
    system.K = Csr(starts, np.empty(starts[order], np.uint32), np.empty(starts[order]))
    system.mirror, system.nodes = np.empty(starts[order] - starts[problem.size], np.int64), np.empty(order)
    _link_all(problem, system, ends, marks)
    for j in range(problem.n):
        system.P_diagonal[j] = diagonal_entry(problem.P, j)
    system.ldl.clock, system.ldl.n, system.ldl.tiny = problem.clock, problem.n, 0.0
    analyze(system.ldl, system.K, False, math.inf)


@kernel
def _set_entries(system: System, node: int, first_added: int, sign: float, values: Vector) -> None:
    K, mirror = system.K, system.mirror[system.K.starts[node] - system.K.starts[first_added] :]
    columns, entries = K.columns[K.starts[node] : K.starts[node + 1]], K.values[K.starts[node] :]
    for i in range(columns.size):
        entries[i] = K.values[mirror[i]] = sign * values[columns[i]]


@kernel
def _weigh_normal(problem: Balls, system: System, k: int, across: float, along: float, least: float) -> None:
    """Set the ball's two nodes from its two compliances. `least` stands in for a β of 0."""
    ldl, node, row, n = system.ldl, problem.size + 2 * k, system._row, problem.n
    surplus = 1 / along - 1 / across
    ldl.on[node], ldl.on[node + 1] = surplus > 0, surplus < 0 and problem.price[k] > 0
    ldl.diagonal[node], ldl.diagonal[node + 1] = -1 / surplus if surplus > 0 else -1.0, 1.0
    if ldl.on[node]:
        for c in range(problem.starts[k], problem.starts[k + 1]):
            row_axpy(problem.C, c - n, system.normal[c], row)
        _set_entries(system, node, problem.size, 1.0, row)
        for j in system.K.columns[system.K.starts[node] : system.K.starts[node + 1]]:
            row[j] = 0.0
    if ldl.on[node + 1]:
        ldl.diagonal[node + 1] = 1 / (along - across) if along < math.inf else least
        _set_entries(system, node + 1, problem.size, -1.0, system.normal)


@kernel
def factor_system(
    problem: Balls, system: System, response: Response, give: Vector, proximity: float, scales: Vector
) -> bool:
    """Factor with ρ = `proximity` × `scales`. Returns whether the matrix is positive definite."""
    ldl, n, compliance, negatives = system.ldl, problem.n, response.compliance, 0
    on, diagonal = ldl.on, ldl.diagonal
    copy(problem.size, response.normal, system.normal)
    copy(problem.size, response.piece, system.piece)
    for j in range(n):
        weight = system.bound_weights[j] = 1 / (compliance[j] + give[j])
        on[j], diagonal[j] = True, system.P_diagonal[j] + proximity * scales[j] + weight
    for c in range(n, problem.size):
        on[c], diagonal[c] = compliance[c] < math.inf, -(compliance[c] + give[c]) if compliance[c] < math.inf else -1.0
    for k in range(problem.count):
        first = problem.starts[k]
        across, along = compliance[first] + give[first], response.radial[k] + give[first]
        _weigh_normal(problem, system, k, across, along, proximity / problem.flexibility[first])
    for node in range(n, ldl.size):
        negatives += on[node] and diagonal[node] < 0
    return factor(ldl, negatives) == negatives


@kernel
def count_changes(system: System, response: Response) -> int:
    """Return the number of constraints that are in another piece than at the last factorization."""
    old, new, count = system.piece, response.piece, 0
    for c in range(old.size):
        count += old[c] != new[c]
    return count


@kernel
def solve_for_step(problem: Balls, system: System, gradient: Vector, dx: Vector) -> None:
    """dx = -(P + ρ + C'WC)⁻¹ gradient. It may be written over the gradient."""
    nodes = system.nodes
    fill(nodes.size, 0.0, nodes)
    axpy(problem.n, -1.0, gradient, nodes)
    solve(system.ldl, nodes, nodes)
    copy(problem.n, nodes, dx)


@kernel
def solve_for_both(problem: Balls, system: System, residual: Vector, gap: Vector, dx: Vector, dy: Vector) -> None:
    """Solve (P + ρ) dx + C'dy = -residual, with dy = W (C dx + gap)."""
    n, size, nodes, weights, starts = problem.n, problem.size, system.nodes, system.bound_weights, problem.starts
    for c in range(size):
        nodes[c] = -residual[c] - weights[c] * gap[c] if c < n else -gap[c]
    for k in range(problem.count):
        nodes[size + 2 * k] = -dot(starts[k + 1] - starts[k], system.normal[starts[k] :], gap[starts[k] :])
        nodes[size + 2 * k + 1] = 0.0
    solve(system.ldl, nodes, nodes)
    copy(n, nodes, dx)
    for c in range(size):
        dy[c] = weights[c] * (nodes[c] + gap[c]) if c < n else nodes[c]
    for k in range(problem.count):
        axpy(starts[k + 1] - starts[k], nodes[size + 2 * k], system.normal[starts[k] :], dy[starts[k] :])
