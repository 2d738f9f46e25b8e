"""Conversion of small sparse matrices to dense arrays. SciPy's conversion takes longer than solving such a problem."""

from ..runtime import MalformedError, brief
from ..runtime.borrowing import Borrowed, borrow, borrow_indices


@brief
def densify(
    starts: Borrowed,
    indices: Borrowed,
    values: Borrowed,
    out: Borrowed,
    rows: int,
    columns: int,
    by_rows: bool,
    none: Borrowed,
) -> None:
    """Add a SciPy CSR (if `by_rows`) or CSC matrix to `out`. Raise MalformedError for an index out of range."""
    lines, length = (rows, columns) if by_rows else (columns, rows)
    first, array = borrow_indices(starts, none, (lines + 1,)), borrow(out, none, (rows, columns))
    count = first[lines]
    places, entries = borrow_indices(indices, none, (count,)), borrow(values, none, (count,))
    for i in range(lines):
        for position in range(first[i], first[i + 1]):
            j = places[position] if 0 <= position < count else -1
            if not 0 <= j < length:
                raise MalformedError
            array[i if by_rows else j, j if by_rows else i] += entries[position]
