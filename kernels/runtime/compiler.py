"""The decorators that compile kernels.

`kernel`      inner code. It cannot allocate, and so it counts no references either.
`allocating`  inner code that may allocate.
`exact`       a kernel whose arithmetic is done just as it is written.
`unrolled`    a kernel for long vectors, whose loops take four registers at a time.
`inlined`     inner code that returns an array or a record, and so must count references just when its caller does.
`generic`     an operation that each back end implements; the first argument's type selects.
`only_for`    a kernel for one kind of first argument. For any other it does nothing, and is not compiled.
`entry`       what Python calls on a hot path. It is cached on disk with all that it calls.
`sealed`      a large entry, which loads faster because compiled code may call it only `by_address`.
`brief`       an entry that keeps the GIL, as it is over before another thread could use it.

Every one of them can be called from Python too, which compiles it on first use.
"""

import contextlib
import functools
import gc
import importlib
import inspect
from collections.abc import Callable, Iterator
from types import FunctionType, NoneType
from typing import Any, Concatenate, ParamSpec, TypeVar, cast

import numba
import numpy as np
from numba.extending import intrinsic

from .compatibility import is_standalone, is_stock

pipeline: Any = importlib.import_module(".stock" if is_stock else ".internals.calls", __package__)
by_address = pipeline.by_address
Function = TypeVar("Function", bound=Callable[..., Any])
Rest = ParamSpec("Rest")
Value = TypeVar("Value")

# Sums may be reordered and fused, so that they vectorize. NaN and infinity keep their meaning.
_options = {"fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy", "no_cfunc_wrapper": True}


@contextlib.contextmanager
def _compiling() -> Iterator[None]:
    """Ignore NUMBA_DISABLE_JIT, since kernels cannot be interpreted.

    Also pause the garbage collector: a compilation keeps millions of objects alive, and scanning them is slow.
    """
    with pipeline.lock:
        was_collecting, was_disabled = gc.isenabled(), numba.config.DISABLE_JIT
        gc.disable()
        numba.config.DISABLE_JIT = 0
        try:
            yield
        finally:
            numba.config.DISABLE_JIT = was_disabled
            if was_collecting:
                gc.enable()


def njit(function: Function, **options: Any) -> Function:
    """Numba's, but it compiles even under NUMBA_DISABLE_JIT."""
    with _compiling():
        dispatcher: Any = numba.njit(**options)(function)
    dispatcher.compile = _compiling()(dispatcher.compile)
    return cast(Function, dispatcher)


def entry(function: Function, linkable: bool = True, nogil: bool = True) -> Function:
    if is_standalone:  # there is no Python to call it, and the whole program is optimized as one
        return allocating(function)
    return pipeline.make_entry(functools.partial(njit, function, nogil=nogil, **_options), linkable)


def sealed(function: Function) -> Function:
    return entry(function, linkable=False)


def brief(function: Function) -> Function:
    return entry(function, linkable=False, nogil=False)


class _Kernel(pipeline.Kernel):
    """A function that compiled code calls with no Python wrapper and no copy per literal argument."""

    def __init__(self, function: Callable[..., Any], allocates: bool = False, is_exact: bool = False) -> None:
        functools.update_wrapper(self, function)
        self.py_func, self.allocates = function, allocates
        self.options = _options | {"fastmath": False} if is_exact else _options
        self.implementations: dict[Any, _Kernel] = {}
        super().__init__(functools.partial(njit, function, **self.options))

    @functools.cached_property
    def outer(self) -> Any:
        return entry(self.py_func)

    def __call__(self, *arguments: Any) -> Any:
        return self.implementations.get(arguments and type(arguments[0]), self).outer(*arguments)

    def select(self, argument_types: tuple[Any, ...]) -> "_Kernel":
        """The implementation for these Numba types."""
        first = argument_types[0] if argument_types else None
        kind = np.ndarray if isinstance(first, numba.types.Array) else getattr(first, "python_class", None)
        kind = NoneType if isinstance(first, numba.types.NoneType) else kind
        return self.implementations.get(kind, self)


def kernel(function: Function) -> Function:
    return cast(Function, _Kernel(function))


generic = kernel


def implements(operation: Callable[..., Any], kind: type) -> Callable[[Function], Function]:
    """Make a kernel the body of a generic `operation` where its first argument is a `kind`."""

    def register(function: Function) -> Function:
        compiled = function if isinstance(function, _Kernel) else _Kernel(function)
        cast(_Kernel, operation).implementations[kind] = compiled
        return cast(Function, compiled)

    return register


_result = None


def _constant() -> Any:
    """The body of an `only_for` kernel that does not apply. Each copy has its own `_result`."""
    return _result


def only_for(
    kind: type, otherwise: Any = None
) -> Callable[[Callable[Concatenate[Any, Rest], Value]], Callable[Concatenate[Any, Rest], Value]]:
    """Make a kernel that runs if its first argument is a `kind`, and else just returns the constant `otherwise`."""

    def decorate(function: Any) -> Any:
        names = tuple(inspect.signature(function).parameters)
        code = _constant.__code__.replace(co_argcount=len(names), co_nlocals=len(names), co_varnames=names)
        operation = kernel(FunctionType(code, {"_result": otherwise, "__name__": function.__module__}))
        implements(operation, kind)(function)
        return operation

    return decorate


def allocating(function: Function) -> Function:
    return cast(Function, _Kernel(function, allocates=True))


def exact(function: Function) -> Function:
    return cast(Function, _Kernel(function, is_exact=True))


def unrolled(function: Function) -> Function:
    vars(function)["vectors_at_once"] = 4
    return kernel(function)


def inlined(function: Function) -> Function:
    return njit(function, inline="always")


def control_flow(function: Function) -> Function:
    """A kernel that stays interpreted when Python calls it."""
    wrapped = _Kernel(function)
    wrapped.outer = function
    return cast(Function, wrapped)


def unless_cut_short(function: Callable[..., Any], otherwise: Any) -> Any:
    """A kernel of two arguments that returns an enum's member, made to return `otherwise` if it is `cut_short`."""
    attempt = pipeline.catching_cut(function, otherwise)

    def interpreted(*arguments: Any) -> Any:
        try:
            return function(*arguments)
        except StopIteration:
            return otherwise

    wrapped = _Kernel(lambda first, second: attempt(first, second))
    wrapped.outer = interpreted
    return wrapped


@intrinsic
def fused_multiply_add(typing_context: Any, a: Any, b: Any, c: Any) -> Any:
    """ab + c, rounded once."""
    real = numba.float64
    return real(real, real, real), lambda context, builder, signature, args: builder.fma(*args)
