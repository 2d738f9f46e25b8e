"""Compilation by Numba's own pipeline, through its public interface. `internals/calls.py` has the same names."""

import contextlib
from collections.abc import Callable
from typing import Any

from numba.extending import overload

lock = contextlib.nullcontext()  # Numba takes its own


class Kernel:
    def __init__(self: Any, make_dispatcher: Callable[..., Any]) -> None:
        overload(self, jit_options=self.options, strict=False)(lambda *types, **_: self.select(types).py_func)


def make_entry(make_dispatcher: Callable[..., Any], linkable: bool) -> Any:
    try:
        return make_dispatcher(cache=True)
    except RuntimeError:  # Numba has found no folder that it can write
        return make_dispatcher()


def by_address(function: Any) -> Any:
    return function


def catching_cut(function: Any, otherwise: Any) -> Any:
    """The clock cuts no operation short here, since Numba would leak the references that it holds."""
    return function
