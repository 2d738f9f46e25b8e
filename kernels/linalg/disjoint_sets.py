"""Union-find on indices. The root of each set is its least member, which is its own parent."""

from ..runtime import Integers, kernel


@kernel
def find(parents: Integers, j: int) -> int:
    while parents[j] != j:
        parents[j] = parents[parents[j]]
        j = parents[j]
    return j


@kernel
def join(parents: Integers, j: int, k: int) -> int:
    """Merge the sets of j and k, and return the new root."""
    j, k = find(parents, j), find(parents, k)
    parents[max(j, k)] = min(j, k)
    return min(j, k)
