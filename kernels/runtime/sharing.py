"""Half of a job, offered to a second thread. Whoever claims it first does it, so no answer depends on that thread."""

from typing import Any

from numba import types
from numba.extending import intrinsic

from .addressing import address
from .clock import now
from .compiler import kernel
from .fields import Integers

IDLE, OFFERED, CLAIMED = range(3)
HELPER_WAIT = 1e-3  # seconds that a helper waits for the next offer


@intrinsic
def _replace(typing_context: Any, flag: Any, old: Any, new: Any) -> Any:
    """Atomically, if the flag has the old value. It orders all other writes to memory too."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        place = address(context, builder, args[0], [args[1].type(0)])
        return builder.extract_value(builder.cmpxchg(place, args[1], args[2], "seq_cst"), 1)

    return types.boolean(flag, types.int64, types.int64), codegen


@kernel
def offer(flag: Integers) -> None:
    _replace(flag, IDLE, OFFERED)


@kernel
def take_back(flag: Integers) -> bool:
    """Returns whether the half is still to do. If a helper has claimed it, wait for that."""
    if _replace(flag, OFFERED, IDLE):
        return True
    while not _replace(flag, IDLE, IDLE):
        pass
    return False


@kernel
def claim(flag: Integers) -> bool:
    """For the helper. Returns False once no offer has come for a while."""
    deadline = now() + HELPER_WAIT
    while not _replace(flag, OFFERED, CLAIMED):
        if now() > deadline:
            return False
    return True


@kernel
def hand_in(flag: Integers) -> None:
    _replace(flag, CLAIMED, IDLE)
