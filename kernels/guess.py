"""What a back end's guess of the working set provides. It is a hint, and may be wrong in any way."""

from typing import Any

import numpy as np

from .runtime.clock import Clock
from .runtime.compiler import allocating, generic
from .runtime.structs import Struct, Vector

NEVER = 1 << 62  # a patience that does not run out


class Hint(Struct):
    x: Vector
    lam: Vector  # per constraint: positive at an upper limit, negative at a lower one, else zero
    mu: float


@allocating
def make_hint(n: int, size: int) -> Hint:
    hint = Hint()
    hint.x, hint.lam = np.zeros(n), np.zeros(size)
    return hint


@generic
def patience(guesser: Any, warm: bool) -> int:
    """How many changes of the working set to make one by one before guessing."""
    raise NotImplementedError


@generic
def start_guess(guesser: Any, x: Vector) -> None:
    raise NotImplementedError


@generic
def continue_guess(guesser: Any, clock: Clock, hint: Hint) -> int:
    """Returns CHANGED with the hint filled in, STUCK with none, or TIME_LIMIT to be called again."""
    raise NotImplementedError
