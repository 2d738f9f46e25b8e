"""`Norm`, as the caller gives it. `terms.py` checks it, where its place in the list is known."""

import contextlib
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any

import numpy as np
import scipy.sparse as sp

from .arguments import DOUBLE, as_matrix

ARRAYS = ("map", "offset", "matrix")
# Defaults. They are objects of their own, so that a number that is given can be told from them, and has a gradient.
ZERO, INFINITE = float("0"), float("inf")
LARGEST_PRINTED = 6  # entries


@dataclass(frozen=True, eq=False, repr=False)
class Norm:
    """‖Lx - g‖, with a price, limits, or both. It is one of the `norms` of `solve`.

    It adds weight ‖Lx - g‖^power / power to the objective, and requires r_min ≤ ‖Lx - g‖ ≤ r_max.
    It keeps read-only copies of its arrays. `dataclasses.replace` makes a changed one that shares them.

    Parameters
    ----------
    map
        L, dense or sparse and of any rank. A vector is a diagonal, and the default is I.
    offset
        g. The default is 0.
    matrix
        In place of a map, a positive semidefinite C or its diagonal, for the norm √((x - g)'C(x - g)).
    ord
        1 or 2. `r_min` and `matrix` need 2.
    power
        1, 2 or 3. A 1-norm needs 1.
    """

    map: Any = None
    offset: Any = None
    _: KW_ONLY
    matrix: Any = None
    ord: int = 2
    r_min: float = ZERO
    r_max: float = INFINITE
    weight: float = ZERO
    power: int = 1

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if not (value is None or type(value) in (int, float)):
                vars(self)[name] = _frozen(name, value)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Norm):
            return NotImplemented
        return all(are_equal(value, vars(other)[name]) for name, value in vars(self).items())

    def __hash__(self) -> int:
        return hash(tuple(getattr(value, "shape", ()) or value for value in vars(self).values()))

    def __repr__(self) -> str:
        given = ((field, getattr(self, field.name)) for field in fields(self))
        shown = (f"{field.name}={_brief(value)}" for field, value in given if not are_equal(value, field.default))
        return f"Norm({', '.join(shown)})"


def _frozen(name: str, value: Any) -> Any:
    """A copy that cannot change. What is malformed stays as it is, to be refused later."""
    if type(value) is np.ndarray and value.flags.owndata and not value.flags.writeable:
        return value[()] if value.ndim == 0 else value
    with contextlib.suppress(TypeError, ValueError):
        if sp.issparse(value):
            if type(value) is not sp.csr_array or value.ndim == 1 or value.data.flags.writeable:
                value = value.toarray() if value.ndim == 1 else sp.csr_array(as_matrix(name, value), copy=True)
                if type(value) is np.ndarray:
                    return _frozen(name, value)
                value.sort_indices()
                value.data.flags.writeable = False
        elif hasattr(value, "axes") or np.ma.is_masked(value):
            value = value.copy()
        elif isinstance(value, np.ndarray | list | tuple) and np.asarray(value).dtype.kind in "biuf":
            value = np.array(value, DOUBLE, order="F")  # the solver reads a map by columns
            value.flags.writeable = False
            return value[()] if value.ndim == 0 else value
    return value


def are_equal(a: Any, b: Any) -> bool:
    """Of two numbers, arrays, sparse matrices or pandas objects, or None."""
    if a is b or a is None or b is None:
        return a is b
    if hasattr(a, "axes") or hasattr(b, "axes"):
        return type(a) is type(b) and bool(a.equals(b))
    if sp.issparse(a) or sp.issparse(b):
        return sp.issparse(a) and sp.issparse(b) and a.shape == b.shape and (a != b).nnz == 0
    with contextlib.suppress(ValueError):
        return np.array_equal(a, b)
    return False


def _brief(value: Any) -> str:
    shape = getattr(value, "shape", None)
    if shape is None:
        return repr(value)
    if isinstance(value, np.ndarray | np.generic) and value.size <= LARGEST_PRINTED:
        return repr(value.tolist())
    kind = "sparse" if sp.issparse(value) else "array" if type(value) is np.ndarray else type(value).__name__
    return f"<{kind} of {' × '.join(map(str, shape))}>"
