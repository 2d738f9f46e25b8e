"""What the subproblem solvers ask of the symmetric operator H, and where they leave their answer."""

from typing import Any

from ..runtime import PerVariable, Struct, Vector, generic


class Minimizer(Struct):
    x: PerVariable[Vector]
    mu: float  # (H + mu I)x + g = 0
    hard_case: bool
    mirror: PerVariable[Vector]  # in the hard case, a second global minimizer


@generic
def apply(operator: Any, v: Vector, out: Vector) -> None:
    """out = Hv, up to a part that `confine` removes."""
    raise NotImplementedError


@generic
def apply_to_both(operator: Any, u: Vector, Hu: Vector, v: Vector, Hv: Vector) -> None:
    """`apply` twice. A dense matrix is read once."""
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
    """out += sigma Bv, as in `apply`. B is the matrix of a norm that is not round."""


@generic
def factor_pencil(operator: Any, alpha: float, sigma: float, shift: float) -> int:
    """`factor_shifted` for alpha H + sigma B."""
    raise NotImplementedError


@generic
def prepare_shifted(operator: Any, shift: float) -> None:
    """`factor_shifted`, for a caller that only solves. A sparse operator may then iterate instead."""
    factor_shifted(operator, shift)


@generic
def solve_shifted(operator: Any, v: Vector, out: Vector) -> None:
    """Solve with the matrix that was last factored."""
    raise NotImplementedError


@generic
def krylov_budget(operator: Any) -> int:
    """How many products cost as much as `solve_directly`."""
    raise NotImplementedError


@generic
def can_factor_within(operator: Any, products: int) -> bool:
    """Whether `solve_directly` costs at most so many products. A sparse operator learns that only now."""
    return True


@generic
def solve_directly(operator: Any, g: Vector, radius: float, kind: int, hint: float, found: Minimizer) -> bool:
    """Find the minimizer of the given kind by factoring, if it exists. `hint` estimates mu from above, or is ∞."""
    raise NotImplementedError


# The kinds of minimizer.
ON_SPHERE, IN_BALL, LOCAL_NONGLOBAL = range(3)
