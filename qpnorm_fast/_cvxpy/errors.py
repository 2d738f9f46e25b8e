"""The error for a problem outside the solver's class."""

from typing import Any

from cvxpy.error import SolverError

LONGEST = 300  # characters of an expression


class UnsupportedError(SolverError, ValueError):
    pass


def unsupported(expression: Any, reason: str) -> UnsupportedError:
    text = " ".join(str(expression).split())
    text = text if len(text) <= LONGEST else f"{text[: LONGEST // 2]} ... {text[-LONGEST // 2 :]}"
    return UnsupportedError(
        f'method="qpnorm" cannot take {text}: {reason}. It solves a quadratic objective with convex piecewise linear '
        "terms and prices on norms, under linear constraints and constant limits on norms"
    )
