"""The interface of a back end's *guesser*: a cheaper method whose estimate of x and the working set may be wrong."""

from enum import Enum, auto
from typing import Any

from ..runtime import Clock, PerConstraint, PerVariable, Struct, Vector, Zeros, generic

SMALLEST_ORDER = 40  # with fewer variables, active-set steps are cheaper than a guess


class Guess(Enum):
    READY = auto()  # the `Hint` holds an estimate
    SOLVED = auto()  # the `Hint` holds a minimizer, subject to the KKT check
    CONFLICT = auto()  # the `Hint`'s multipliers are a certificate of infeasibility, subject to its check
    POSTPONED = auto()  # the warm start failed, and active-set steps should be tried before guessing again
    UNCLEAR = auto()  # internal to a guesser: more iterations are needed to identify the working set
    ABANDONED = auto()  # there is no estimate
    UNFINISHED = auto()  # time ran out


class Hint(Struct):
    """An estimate of x and its multipliers, whose signs give the working set."""

    x: Zeros[PerVariable[Vector]]
    lam: Zeros[PerConstraint[Vector]]  # per constraint: positive at an upper limit, negative at a lower one, else zero
    mu: float


@generic
def changes_before_guess(guesser: Any, is_patient: bool) -> int:
    """Return how many single changes of the working set to make before guessing. With -1 the guess comes at once.

    `is_patient` asks for more: the start is likely to be near the solution, or the guess would converge slowly.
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
    """Start from an earlier solution in `hint`. Called only in a warm solve, and only if `goes_first` is true."""


@generic
def continue_guess(guesser: Any, clock: Clock, hint: Hint) -> Guess:
    """Run the guesser until it has a result or time runs out. After UNFINISHED, another call resumes the work."""
    raise NotImplementedError
