"""A fill-reducing order: approximate minimum degree on a quotient graph (Amestoy, Davis and Duff).

An eliminated node becomes an *element*, which stands for the clique of its neighbours. SciPy offers
its orderings only as part of a numerical factorization, which costs more than most of our solves.
"""

import math

import numpy as np

from ..linalg.matrices import Csr
from ..linalg.vectors import NONE
from ..runtime import (
    ONE,
    Clock,
    Counts,
    Indices,
    Integers,
    PerVariable,
    Struct,
    Zeros,
    allocate,
    allocating,
    heed,
    kernel,
    signed,
    unsigned,
)


class Graph(Struct):
    """Each node's list holds its elements, then its variables. An element's holds its variables."""

    lists: Indices
    used: int  # the number of entries of `lists` in use
    start: Zeros[PerVariable[Indices]]
    length: Zeros[PerVariable[Indices]]
    elements: Zeros[PerVariable[Indices]]  # how many of a variable's entries are elements
    # The number of nodes in a supervariable: 0 once it is eliminated or merged, negated while in the new element.
    weight: Zeros[PerVariable[Counts]]
    degree: Zeros[PerVariable[Indices]]  # a variable's approximate external degree, or an element's size
    outside: Zeros[PerVariable[Integers]]  # stamp + |element \ new element|, or 0 once the element is absorbed
    stamp: int
    first: Zeros[PerVariable[Counts]]  # for each degree, a doubly linked list of variables
    following: Zeros[PerVariable[Counts]]
    previous: Zeros[PerVariable[Counts]]
    least: int  # a lower bound on the minimum degree
    bucket: Zeros[PerVariable[Counts]]  # variables with the same hash, which may be indistinguishable
    merged: Zeros[PerVariable[Indices]]  # a circular list of the nodes in each supervariable


@kernel
def _most_neighbours(starts: Integers) -> float:
    """Return the degree above which a node is *dense*. Dense nodes are left out of the graph and ordered last."""
    size = starts.size - 1
    return max(32.0, 4 * math.sqrt(size), 2 * starts[size] / size)


@kernel
def _enqueue(graph: Graph, i: int) -> None:
    degree = graph.degree[i]
    head = graph.first[degree]
    graph.following[i], graph.previous[i], graph.first[degree] = head, NONE, i
    if head != NONE:
        graph.previous[head] = i
    graph.least = min(graph.least, signed(degree))


@kernel
def _dequeue(graph: Graph, i: int) -> None:
    before, after = graph.previous[i], graph.following[i]
    if after != NONE:
        graph.previous[after] = before
    if before != NONE:
        graph.following[before] = after
    else:
        graph.first[graph.degree[i]] = after


@kernel
def _merge(graph: Graph, kept: int, gone: int) -> None:
    graph.merged[kept], graph.merged[gone] = graph.merged[gone], graph.merged[kept]
    graph.weight[gone] = graph.length[gone] = 0


@allocating
def _make_room(graph: Graph, needed: int) -> None:
    """Move the lists that are still in use to a new array, with space to spare."""
    old, start, length = graph.lists, graph.start, graph.length
    lists, used = np.empty(old.size + needed, np.uint32), 0
    for i in range(start.size):
        for k in range(length[i]):
            lists[used + signed(k)] = old[start[i] + k]
        start[i] = used
        used += signed(length[i])
    graph.lists, graph.used = lists, used


@kernel
def _form_element(graph: Graph, pivot: int) -> int:
    """Gather the pivot's neighbours, absorbing its elements. Returns their total weight."""
    lists, start, length, weight = graph.lists, graph.start, graph.length, graph.weight
    own, count, end, total = start[pivot], graph.elements[pivot], unsigned(graph.used), 0
    weight[pivot] = 0
    for k in range(count + ONE):
        source = unsigned(lists[own + k] if k < count else unsigned(pivot))
        for position in range(start[source] + (unsigned(0) if k < count else count), start[source] + length[source]):
            i = lists[position]
            if weight[i] > 0:
                total += weight[i]
                weight[i], lists[end] = -weight[i], i
                end += ONE
                _dequeue(graph, i)
        if k < count:
            graph.outside[source] = length[source] = 0
    start[pivot], length[pivot], graph.used = graph.used, signed(end) - graph.used, end
    return total


@kernel
def _measure_elements(graph: Graph, pivot: int) -> None:
    """Set outside[e] = stamp + the size of e outside the new element, for each element e that intersects it."""
    lists, start, outside, stamp = graph.lists, graph.start, graph.outside, graph.stamp
    for position in range(start[pivot], start[pivot] + graph.length[pivot]):
        i = lists[position]
        for k in range(start[i], start[i] + graph.elements[i]):
            element = lists[k]
            if outside[element]:
                whole = outside[element] if outside[element] >= stamp else graph.degree[element] + stamp
                outside[element] = whole + graph.weight[i]


@kernel
def _update_variable(graph: Graph, pivot: int, i: int) -> None:
    """Prune i's list, add the new element to it, bound i's degree outside that element, and hash the list."""
    lists, outside, weight, first = graph.lists, graph.outside, graph.weight, unsigned(graph.start[i])
    end, degree, digest, stamp = first, 0, unsigned(0), graph.stamp
    for k in range(first, first + graph.elements[i]):
        element = lists[k]
        if outside[element] > stamp:
            degree += outside[element] - stamp
            digest += element
            lists[end] = element
            end += ONE
        else:
            outside[element] = graph.length[element] = 0
    boundary = end
    for k in range(first + graph.elements[i], first + graph.length[i]):
        j = lists[k]
        lists[end], stays = j, unsigned(weight[j] > 0)
        degree, digest, end = degree + max(weight[j], 0), digest + stays * j, end + stays
    lists[end] = lists[boundary]  # there is room, since the pivot or one of its elements was pruned
    lists[boundary] = pivot
    graph.elements[i], graph.length[i] = boundary - first + ONE, end - first + ONE
    graph.degree[i] = min(graph.degree[i], degree)
    digest = unsigned(np.uint32(digest * unsigned(2654435761))) * unsigned(graph.start.size) >> unsigned(32)  # Knuth
    graph.following[i], graph.previous[i], graph.bucket[digest] = graph.bucket[digest], digest, i


@kernel
def _merge_twins(graph: Graph, digest: int, marks: Integers) -> None:
    """Merge the indistinguishable variables (those with equal lists) of one hash bucket into supervariables."""
    lists, start, length, weight = graph.lists, graph.start, graph.length, graph.weight
    i, graph.bucket[digest] = graph.bucket[digest], NONE
    while i != NONE and graph.following[i] != NONE:
        if weight[i]:
            graph.stamp += 1
            for k in range(start[i], start[i] + length[i]):
                marks[lists[k]] = graph.stamp
            j = graph.following[i]
            while j != NONE:
                same = weight[j] != 0 and length[j] == length[i]
                k = unsigned(start[j])
                while same and k < start[j] + length[j]:
                    same, k = marks[lists[k]] == graph.stamp, k + ONE
                if same:
                    weight[i] += weight[j]
                    _merge(graph, i, j)
                j = graph.following[j]
        i = graph.following[i]


@kernel
def _eliminate(graph: Graph, pivot: int, remaining: int, marks: Integers) -> None:
    size = _form_element(graph, pivot)
    lists, weight = graph.lists, graph.weight
    first, last = unsigned(graph.start[pivot]), graph.start[pivot] + graph.length[pivot]
    _measure_elements(graph, pivot)
    for position in range(first, last):
        _update_variable(graph, pivot, lists[position])
    graph.stamp += graph.start.size
    for position in range(first, last):
        if graph.following[lists[position]] == NONE:  # once for each bucket
            _merge_twins(graph, graph.previous[lists[position]], marks)
    graph.stamp += 1
    end = first
    for position in range(first, last):
        i = lists[position]
        if weight[i]:
            weight[i] = -weight[i]
            graph.degree[i] = max(min(graph.degree[i] + size, remaining) - weight[i], 0)
            _enqueue(graph, i)
            lists[end] = i
            end += ONE
    graph.degree[pivot], graph.length[pivot], graph.outside[pivot], graph.used = size, end - first, 1, end


@allocating
def minimum_degree(
    K: Csr, leading: int, trailing: int, budget: float, clock: Clock, order: Indices
) -> tuple[bool, float]:
    """Order a symmetric pattern with no diagonal. Returns whether `order` is complete, and an operation estimate.

    It gives up once the estimated operations of a factorization exceed the budget.
    Nodes below `leading` go first unless they are among a few dense ones. No two of them may be neighbours.
    Nodes from `trailing` on go last.
    """
    starts, neighbours, size = K.starts, K.columns, order.size
    graph, marks = allocate(Graph(), size, 0), np.zeros(size, np.int64)
    graph.lists, graph.stamp = np.empty(2 * starts[size] + 2 * size, np.uint32), 2
    count, last, crowd, operations = 0, size, 0, 0.0
    most = _most_neighbours(starts)
    leaf_degree = 0 if leading else 1  # a leaf makes no fill, so it goes first, unless other nodes must
    for i in range(leading):
        crowd += starts[i + 1] - starts[i] > most
    exempt = leading if 4 * crowd > size - leading else 0  # if many are dense, ordering them last saves no fill
    for i in range(size):
        graph.first[i] = graph.bucket[i] = NONE
        graph.merged[i] = i
        if (i >= exempt and starts[i + 1] - starts[i] > most) or i >= trailing:
            last -= 1
            order[last] = i
        elif i < leading or starts[i + 1] - starts[i] <= leaf_degree:
            order[count], graph.outside[i] = i, i < leading
            count += 1
        else:
            graph.weight[i] = 1
    _fill_lists(graph, starts, neighbours, last - count)
    while count < last:
        while graph.first[graph.least] == NONE:
            graph.least += 1
        pivot = signed(graph.first[graph.least])
        _dequeue(graph, pivot)
        i = signed(pivot)
        for _ in range(graph.weight[pivot]):
            order[count], i = i, signed(graph.merged[i])
            count += 1
        if graph.used + last - count >= graph.lists.size:
            _make_room(graph, size)
        _eliminate(graph, pivot, last - count, marks)
        degree = float(graph.degree[pivot])
        operations += degree * degree / 2
        expected = operations + (last - count) * degree * degree / 6  # no remaining node has a lower degree
        if expected > budget:
            return False, expected
        heed(clock, 64 * (signed(graph.length[pivot]) + 1))
    return True, operations


@kernel
def _fill_lists(graph: Graph, starts: Integers, neighbours: Indices, remaining: int) -> None:
    """Build the quotient graph. The leading nodes start as elements, and their low indices put them first in a list."""
    lists, weight, end = graph.lists, graph.weight, unsigned(0)
    for i in range(unsigned(starts.size - 1)):
        graph.start[i] = end
        if weight[i] or graph.outside[i]:
            for position in range(unsigned(starts[i]), unsigned(starts[i + ONE])):
                j = neighbours[position]
                if weight[j] or graph.outside[j]:
                    lists[end] = j
                    end += ONE
                    graph.elements[i] += graph.outside[j]
                    graph.degree[i] += graph.degree[j] - 1 if graph.outside[j] else 1
        graph.length[i] = end - graph.start[i]
        if weight[i]:
            graph.degree[i] = min(graph.degree[i], remaining - 1)
            _enqueue(graph, i)
    graph.used = end
