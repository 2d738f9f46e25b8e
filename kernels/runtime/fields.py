"""The types of a record's fields. Some also say what `allocate(record, n, size)` is to do for the field."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any, TypeAlias, TypeVar, cast

import numpy as np
from numba import types
from numpy.typing import NDArray

if TYPE_CHECKING:
    Vector: TypeAlias = NDArray[np.float64]
    Matrix: TypeAlias = NDArray[np.float64]
    Vector32: TypeAlias = NDArray[np.float32]
    Matrix32: TypeAlias = NDArray[np.float32]
    Matrix16: TypeAlias = NDArray[np.int16]
    Integers: TypeAlias = NDArray[np.int64]
    Counts: TypeAlias = NDArray[np.int32]
    Indices: TypeAlias = NDArray[np.uint32]
    Signs: TypeAlias = NDArray[np.int8]
else:
    Vector, Matrix = types.float64[::1], types.float64[:, ::1]
    Vector32, Matrix32, Matrix16 = types.float32[::1], types.float32[:, ::1], types.int16[:, ::1]
    Integers, Counts, Signs = types.int64[::1], types.int32[::1], types.int8[::1]
    Indices = types.uint32[::1]  # unsigned, so that indexing by them needs no test for negatives

Kind = TypeVar("Kind")
PerVariable: TypeAlias = Annotated[Kind, "n"]  # an array of length n, not initialized
PerConstraint: TypeAlias = Annotated[Kind, "size"]  # the same of length `size`
Square: TypeAlias = Annotated[Matrix, "n", "n"]
Zeros: TypeAlias = Annotated[Kind, "zeros"]  # one of those three, filled with 0
Part: TypeAlias = Annotated[Kind, "part"]  # a record, allocated for the same n and size

# Casts, which to a type checker give plain integers.
signed: Callable[[Any], int] = cast(Any, np.int64)
unsigned: Callable[[Any], int] = cast(Any, np.uint64)
ONE = unsigned(1)  # adding a signed 1 to an unsigned index would make it a float
