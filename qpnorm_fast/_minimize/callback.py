"""The forms of callback that SciPy's methods take."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

# A second parameter with a default gets the state only under such a name: `lambda x, log=log` binds something else.
STATE_NAMES = ("state", "res", "result", "intermediate_result")


def read_callback(callback: Any) -> Callable[[OptimizeResult], bool]:
    """For `callback(intermediate_result)`, `callback(x)` or `callback(x, state)`. The result says whether to stop."""
    if not callable(callback):
        raise TypeError(f"callback must be callable, not {type(callback).__name__}")
    try:
        parameters = inspect.signature(callback).parameters
    except ValueError:  # some built-ins have no signature
        parameters = inspect.signature(lambda x: None).parameters
    positional = [p for p in parameters.values() if p.kind <= p.POSITIONAL_OR_KEYWORD]
    takes_state = len(positional) > 1 and (
        positional[1].default is positional[1].empty or positional[1].name in STATE_NAMES
    )

    def asks_to_stop(state: OptimizeResult) -> bool:
        try:
            if takes_state:
                return bool(callback(state.x, state))
            is_by_name = set(parameters) == {"intermediate_result"}
            returned = callback(intermediate_result=state) if is_by_name else callback(state.x)
        except StopIteration:
            return True
        return returned is True or returned is np.True_  # not the count that `log.write` returns, say

    return asks_to_stop
