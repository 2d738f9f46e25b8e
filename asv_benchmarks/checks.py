"""The check on each benchmark's answer. It shares no code with the solver."""

from typing import Any

import numpy as np

from .problems import Problem

TOLERANCE = 1e-9


def kkt_error(problem: Problem, answer: Any) -> float:
    """The largest violation of a KKT condition, relative to its terms where they exceed 1.

    The answer has `x`, `lam_ineq`, `lam_box` and `mu`, signed as in a `Result`, and `lam_eq` if it needs one.
    """
    P, q, A, b = (problem[name] for name in ("P", "q", "A", "b"))
    x, lam, box, mu = answer.x, answer.lam_ineq, answer.lam_box, answer.mu
    L, offset = problem.get("norm_map"), problem.get("norm_offset", 0.0)
    norm, normal = np.linalg.norm(x), x
    if L is not None:
        norm, normal = np.linalg.norm(L @ x - offset), L.T @ (L @ x - offset)
    gradient_size = max(1.0, np.max(abs(P) @ abs(x) + abs(q)))
    residual, errors = P @ x + q + A.T @ lam + box + mu * normal, []
    if (A_eq := problem.get("A_eq")) is not None:
        residual += A_eq.T @ answer.lam_eq
        errors.append(np.max(abs(A_eq @ x - problem["b_eq"]) / np.maximum(abs(A_eq) @ abs(x), 1)))
    errors.append(np.max(abs(residual)) / gradient_size)
    for slack, size, multiplier in (
        (b - A @ x, abs(A) @ abs(x), lam),
        (problem.get("ub", np.inf) - x, abs(x), np.maximum(box, 0)),
        (x - problem.get("lb", -np.inf), abs(x), np.maximum(-box, 0)),
        (problem.get("r_max", np.inf) - norm, norm, max(mu, 0)),
        (norm - (problem.get("r_min") or -np.inf), norm, max(-mu, 0)),
    ):
        errors.append(np.max(abs(np.minimum(slack / np.maximum(size, 1), multiplier / gradient_size)), initial=0))
    return float(np.max(errors))


def checked(problem: Problem, result: Any) -> Any:
    """The result, if it solves the problem. Otherwise the benchmark fails."""
    if not result.success:
        raise AssertionError(f"the status is {result.status}")
    if not (error := kkt_error(problem, result)) <= TOLERANCE:
        raise AssertionError(f"the KKT error is {error:.1e}")
    return result
