"""Calls from compiled code back into Python, through the address of a ctypes function."""

import ctypes
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from .compiler import kernel

_PROTOTYPE = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64)
_FAILED = -1


class CallbackError(Exception):
    """Unwinds compiled code after a callback raised. `Callback.error` holds the real exception."""


class Callback:
    """A function from an integer to a non-negative integer. Keep it alive while its address is in use."""

    def __init__(self, function: Callable[[int], int]) -> None:
        self.error: BaseException = CallbackError()

        def guarded(argument: int) -> int:
            try:
                return function(argument)
            except BaseException as error:  # ctypes would print it and carry on
                self.error = error
                return _FAILED

        self._pointer = _PROTOTYPE(guarded)
        self.address = ctypes.cast(self._pointer, ctypes.c_void_p).value or 0

    def __enter__(self) -> "Callback":
        return self

    def __exit__(self, kind: type | None, *_: object) -> None:
        if kind is CallbackError:
            raise self.error from None


@intrinsic
def _call_address(typing_context: Any, address: Any, argument: Any) -> Any:
    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        prototype = ir.FunctionType(ir.IntType(64), [ir.IntType(64)])
        return builder.call(builder.inttoptr(args[0], prototype.as_pointer()), [args[1]])

    return types.int64(types.int64, types.int64), codegen


@kernel
def call_back(address: int, argument: int) -> int:
    result = _call_address(address, argument)
    if result == _FAILED:
        raise CallbackError
    return result
