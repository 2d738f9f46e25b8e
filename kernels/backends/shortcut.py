"""A back end may know a quicker way to the answer of some problems that are solved repeatedly."""

from typing import Any

from ..model.model import NONE
from ..model.residuals import Check
from ..runtime.compiler import generic
from ..runtime.structs import Signs, Vector


@generic
def take_shortcut(shortcut: Any, side: Signs, check: Check, answer: Vector) -> int:
    """Write a checked global minimizer and return the steps it took, or return NONE.

    It starts from the working set `side`, or from its own last one if that is empty.
    """
    return NONE


@generic
def forget_shortcut(shortcut: Any) -> None:
    """A matrix of the problem has changed."""
