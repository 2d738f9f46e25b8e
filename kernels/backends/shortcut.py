"""The interface of a *shortcut*: an optional faster method for some problems, such as the dense dual method."""

from typing import Any

from ..linalg.vectors import NONE
from ..model.residuals import Check
from ..runtime import Signs, Vector, generic


@generic
def take_shortcut(shortcut: Any, side: Signs, is_warm: bool, max_iter: int, check: Check, answer: Vector) -> int:
    """Write a verified global minimizer to `answer` and return the number of steps, or return NONE on failure.

    Starts from the working set `side` or, if that array is empty, from its own last solution on the same matrices.
    """
    return NONE


@generic
def suits_size(shortcut: Any) -> bool:
    """Whether the problem's dimensions are within the method's limits."""
    return False


@generic
def found_ill_conditioned(shortcut: Any) -> bool:
    """Whether P was found to be positive definite, but too ill-conditioned for the method."""
    return False


@generic
def prepare_shortcut(shortcut: Any) -> bool:
    """Precompute all that later solves with these matrices could need. Returns whether the method applies."""
    return False


@generic
def forget_shortcut(shortcut: Any) -> None:
    """Discard what was computed from P, which has changed."""


@generic
def forget_shortcut_rows(shortcut: Any) -> None:
    """Discard what was computed from the rows, which have changed."""
