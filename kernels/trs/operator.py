"""The interface of the symmetric operator H in the trust-region solvers, and the record of their result."""

from typing import Any

from ..runtime import PerVariable, Struct, Vector, generic


class Minimizer(Struct):
    x: PerVariable[Vector]
    mu: float  # (H + mu I)x + g = 0
    hard_case: bool
    mirror: PerVariable[Vector]  # in the hard case, a second global minimizer


@generic
def apply(operator: Any, v: Vector, out: Vector) -> None:
    """out = Hv, up to a component outside H's subspace, which `confine` removes."""
    raise NotImplementedError


@generic
def apply_to_both(operator: Any, u: Vector, Hu: Vector, v: Vector, Hv: Vector) -> None:
    """Compute Hu and Hv as in `apply`. A dense matrix is read only once."""
    apply(operator, u, Hu)
    apply(operator, v, Hv)


@generic
def confine(operator: Any, v: Vector) -> None:
    """Project v on the subspace in which H acts. By default that is the whole space."""


@generic
def factor_shifted(operator: Any, shift: float) -> int:
    """Factor H + shift I, and return how many of its eigenvalues are not positive."""
    raise NotImplementedError


@generic
def add_metric(operator: Any, sigma: float, v: Vector, out: Vector) -> None:
    """out += sigma Bv, up to what `confine` removes. B is the matrix of an ellipsoidal norm."""


@generic
def factor_pencil(operator: Any, alpha: float, sigma: float, shift: float) -> int:
    """Factor alpha H + sigma B + shift I, and return how many of its eigenvalues are not positive."""
    raise NotImplementedError


@generic
def prepare_shifted(operator: Any, shift: float) -> None:
    """Prepare to solve with H + shift I, with no need for its inertia. A sparse operator may then solve iteratively."""
    factor_shifted(operator, shift)


@generic
def solve_shifted(operator: Any, v: Vector, out: Vector) -> None:
    """Solve with the matrix that was last factored."""
    raise NotImplementedError


@generic
def krylov_budget(operator: Any) -> int:
    """Return the cost of `solve_directly`, counted in products with H."""
    raise NotImplementedError


@generic
def can_factor_within(operator: Any, products: int) -> bool:
    """Whether `solve_directly` costs at most this many products. A sparse operator may run its analysis to tell."""
    return True


@generic
def solve_directly(operator: Any, g: Vector, radius: float, kind: int, hint: float, found: Minimizer) -> bool:
    """Find the minimizer of the given kind by factoring, if it exists. `hint` estimates mu from above, or is ∞."""
    raise NotImplementedError


# The kinds of minimizer.
ON_SPHERE, IN_BALL, LOCAL_NONGLOBAL = range(3)
