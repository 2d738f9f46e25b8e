"""What a back end's guess of the working set provides. It is a hint, and may be wrong in any way."""

from enum import Enum, auto
from typing import Any

from ..runtime import Clock, PerConstraint, PerVariable, Struct, Vector, Zeros, generic

NEVER = 1 << 62  # a number of changes that does not run out


class Guess(Enum):
    READY = auto()  # the hint is filled in
    SOLVED = auto()  # and is a minimizer, if it passes the check
    CONFLICT = auto()  # the hint's multipliers prove infeasibility, if they pass the check
    POSTPONED = auto()  # an earlier answer did not lead to this one, and single changes should be tried first
    UNCLEAR = auto()  # within a guess: it must go further before it can say
    ABANDONED = auto()
    UNFINISHED = auto()  # time ran out


class Hint(Struct):
    x: Zeros[PerVariable[Vector]]
    lam: Zeros[PerConstraint[Vector]]  # per constraint: positive at an upper limit, negative at a lower one, else zero
    mu: float


@generic
def changes_before_guess(guesser: Any, is_patient: bool) -> int:
    """How many changes of the working set to make one by one before guessing.

    Patience is for a start that is likely to be near the answer, or a problem on which the guess would be slow.
    """
    raise NotImplementedError


@generic
def goes_first(guesser: Any, warm: bool) -> bool:
    """Whether to guess even before the first working set is factored."""
    return False


@generic
def suits_sweeps(guesser: Any) -> bool:
    """Whether coordinate descent is a quicker guess for a convex problem, if few variables are off their bounds."""
    return False


@generic
def start_guess(guesser: Any, x: Vector) -> None:
    raise NotImplementedError


@generic
def start_warm_guess(guesser: Any, hint: Hint) -> None:
    """From an earlier answer. Only a guess that goes first in a warm solve is started so."""


@generic
def continue_guess(guesser: Any, clock: Clock, hint: Hint) -> Guess:
    """It is called again for as long as it is UNFINISHED."""
    raise NotImplementedError
