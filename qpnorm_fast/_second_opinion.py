"""Confirming an outcome that the change of variables for `center` and `norm_matrix` may have falsified.

That change can hide curvature, make rows look dependent, and round a limit away. Where the norm plays
no part in the outcome, a solve in the caller's variables without the norm must agree with it.
"""

import math

import numpy as np

from ._input import Array, Data
from ._norm import Ellipsoid
from ._result import Result, Status
from .kernels.check import HEAD, MU, NIT
from .kernels.tolerances import FEASIBLE_ANSWER, INFINITY

HARMLESS_DISTORTION = 30.0  # curvature is distorted by its square


def _is_between_spheres(x: Array | None, data: Data, norm: Ellipsoid) -> bool:
    if x is None:
        return False
    distance, margin = norm.normal_and_distance(x)[1], 1 + FEASIBLE_ANSWER
    return margin * data.r_min <= distance <= data.r_max / margin


def _crosses_a_limit(ray: Array, data: Data) -> bool:
    rows = data.A @ ray > FEASIBLE_ANSWER * (abs(data.A) @ np.ones_like(ray))
    sides = ((rows, data.b), (ray > FEASIBLE_ANSWER, data.ub), (-ray > FEASIBLE_ANSWER, -data.lb))
    return any((rising & (limits < INFINITY)).any() for rising, limits in sides if limits.size)


def is_doubtful(result: Result, data: Data, norm: Ellipsoid) -> bool:
    if result.status is Status.OPTIMAL:
        return norm.distortion > HARMLESS_DISTORTION and _is_between_spheres(result.x, data, norm)
    if result.status is Status.INFEASIBLE:
        return not result._answer[MU]  # which marks r_max as part of the conflict
    if result.ray is not None:
        return _crosses_a_limit(result.ray, data)
    return result.status is Status.NUMERICAL_ERROR


def reconcile(result: Result, other: Result, data: Data, norm: Ellipsoid) -> Result:
    """The outcome that stands, given the `other` one without the norm."""
    if other.status in (result.status, Status.TIME_LIMIT) and not result.success:
        return result
    other._answer[NIT] += result.nit
    ray_fits = data.r_min == 0 and data.r_max == math.inf
    if other.status is Status.INFEASIBLE and result.x is None:
        return other
    if _is_between_spheres(other.x, data, norm) and (other.status is not Status.UNBOUNDED or ray_fits):
        return other
    answer = result._answer.copy()
    answer[MU], answer[HEAD + result._n :] = result.mu, result._multipliers()  # without a ray or a conflict
    return Result(Status.NUMERICAL_ERROR, answer, result._n, result._m, other.solve_time)
