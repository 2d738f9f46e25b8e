"""A back end may know a quicker way to the answer of some problems."""

from typing import Any

from ..linalg.vectors import NONE
from ..model.residuals import Check
from ..runtime import Signs, Vector, generic


@generic
def take_shortcut(shortcut: Any, side: Signs, is_warm: bool, max_iter: int, check: Check, answer: Vector) -> int:
    """Write a checked global minimizer and return the steps it took, or return NONE.

    It starts from the working set `side`. If that is empty, it goes on from its own last answer, on the same matrices.
    """
    return NONE


@generic
def suits_size(shortcut: Any) -> bool:
    """Whether some data of the problem's shape could take it."""
    return False


@generic
def found_ill_conditioned(shortcut: Any) -> bool:
    """Whether P has proved definite, but too ill-conditioned for it."""
    return False


@generic
def prepare_shortcut(shortcut: Any) -> bool:
    """Do now all the work that later solves on these matrices could need. Returns whether the shortcut is open."""
    return False


@generic
def forget_shortcut(shortcut: Any) -> None:
    """A matrix of the problem has changed."""
