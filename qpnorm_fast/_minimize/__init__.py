"""A trust-region method for `scipy.optimize.minimize`, whose steps are solved by `solve`."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult


def trust_region(
    fun: Any,
    x0: Any,
    args: Any = (),
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    callback: Any = None,
    **options: Any,
) -> "OptimizeResult":
    """Minimize a smooth function under bounds, and linear and nonlinear constraints.

    Pass it as `scipy.optimize.minimize(..., method=trust_region)`, whose arguments it takes. Each step
    minimizes a quadratic model, convex or not, over the linearized constraints and a ball. The iterates
    satisfy the bounds and the linear constraints, from the nearest such point to x0 onwards. Nothing is
    evaluated outside the bounds, nor `fun` outside an inequality that has `keep_feasible`. A value that
    is not finite shrinks the ball.

    Without `jac` it takes finite differences. Without `hess` or `hessp` it takes quasi-Newton updates.

    Options
    -------
    gtol
        The KKT error at which to stop: absolute, and relative to the slopes nearby as well. By default
        `tol`, or else 1e-8 and 1e-10.
    xtol
        Stop at a step this short, relative to x. By default, only at rounding level.
    finite_diff_rel_step
        By default, steps are chosen from the function's noise.
    maxiter
        By default 1,000, or 20 for each variable if that is more.
    initial_trust_radius, max_trust_radius
        By default the length of the start (at least 1) or less where the model curves down, and no limit.
    disp
        Print a line for each iteration.
    """
    from .method import minimize  # scipy.optimize is slow to import

    return minimize(fun, x0, args, jac, hess, hessp, bounds, constraints, callback, options)
