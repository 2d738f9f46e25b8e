"""What an iteration tells `method.py` after each of its steps."""

from enum import Enum, auto


class Advice(Enum):
    GO_ON = auto()
    FINISH = auto()  # the active set may be clear
    DOUBT = auto()  # the problem may be infeasible or unbounded, or have no multipliers
    OVER = auto()  # this iteration can get no further
