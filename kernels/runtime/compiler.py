"""The decorators that compile kernels.

`kernel`      inner code. It cannot allocate, and so it counts no references either.
`allocating`  inner code that may allocate.
`exact`       a kernel whose arithmetic is done just as it is written.
`unrolled`    a kernel for long vectors, whose loops take four registers at a time.
`inlined`     inner code that returns an array or a record, and so must count references just when its caller does.
`generic`     an operation that each back end implements; the first argument's type selects.
`entry`       what Python calls on a hot path. It is cached on disk with all that it calls.
`sealed`      a large entry, which loads faster because compiled code may call it only `by_address`.
`brief`       an entry that keeps the GIL, as it is over before another thread could use it.

Every one of them can be called from Python too, which compiles it on first use.
"""

import contextlib
import functools
import gc
import inspect
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import cgutils, types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin

from .cache import PackageCache
from .linking import libraries_behind
from .notice import notice
from .pipeline import EntryCompiler, KernelCompiler

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered and fused, so that they vectorize. NaN and infinity keep their meaning.
_OPTIONS = {"fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy", "no_cfunc_wrapper": True}


@contextlib.contextmanager
def _compiling() -> Iterator[None]:
    """The kernels cannot be interpreted, so NUMBA_DISABLE_JIT is not for them, nor for the parts of Numba they use.

    A compilation keeps millions of objects alive, and to scan them again and again is much of its time.
    """
    with global_compiler_lock:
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
    """Numba's, but heedless of NUMBA_DISABLE_JIT."""
    with _compiling():
        dispatcher: Any = numba.njit(**options)(function)
    dispatcher.compile = _compiling()(dispatcher.compile)
    return cast(Function, dispatcher)


def entry(function: Function, linkable: bool = True, nogil: bool = True) -> Function:
    dispatcher: Any = njit(function, nogil=nogil, _nrt=True, pipeline_class=EntryCompiler, **_OPTIONS)
    dispatcher._cache = PackageCache(function, linkable)
    return cast(Function, dispatcher)


def sealed(function: Function) -> Function:
    return entry(function, linkable=False)


def brief(function: Function) -> Function:
    return entry(function, linkable=False, nogil=False)


class _Kernel:
    """A function that compiled code calls with no Python wrapper and no copy per literal argument."""

    def __init__(self, function: Callable[..., Any], allocates: bool = False, is_exact: bool = False) -> None:
        functools.update_wrapper(self, function)
        self.py_func = function
        self.allocates = allocates
        self.options = _OPTIONS | {"fastmath": False} if is_exact else _OPTIONS
        self.implementations: dict[type, _Kernel] = {}
        self.compiled: dict[tuple[Any, ...], Any] = {}
        _teach_numba(self)

    @functools.cached_property
    def inner(self) -> Any:
        options = {"_nrt": self.allocates, "no_cpython_wrapper": True, "pipeline_class": KernelCompiler}
        return njit(self.py_func, **options, **self.options)

    @functools.cached_property
    def outer(self) -> Any:
        return entry(self.py_func)

    def __call__(self, *arguments: Any) -> Any:
        first = type(arguments[0]) if arguments else None
        return self.select(first).outer(*arguments)

    def select(self, first: type | None) -> "_Kernel":
        return self.implementations.get(first, self) if first else self

    def compiled_for(self, argument_types: tuple[Any, ...]) -> Any:
        first = None
        if argument_types:
            first = (
                np.ndarray
                if isinstance(argument_types[0], types.Array)
                else getattr(argument_types[0], "python_class", None)
            )
        chosen = self.select(first)
        if argument_types not in chosen.compiled:
            with notice.timing():
                chosen.compiled[argument_types] = chosen.inner._compiler.compile(argument_types, None)
        return chosen.compiled[argument_types]


def _teach_numba(function: _Kernel) -> None:
    class Template(AbstractTemplate):
        key = function

        def generic(self, args: Any, kws: Any) -> Any:
            args = inspect.signature(function.py_func).bind(*args, **kws).args if kws else args
            return function.compiled_for(tuple(map(types.unliteral, args))).signature

    def call(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        compiled = function.compiled_for(tuple(signature.args))
        context.add_linking_libs(libraries_behind(compiled.library))  # the caller is not a kernel
        return context.call_internal(builder, compiled.fndesc, signature, args)

    infer_global(function, types.Function(Template))
    lower_builtin(function, types.VarArg(types.Any))(call)


def kernel(function: Function) -> Function:
    return cast(Function, _Kernel(function))


def allocating(function: Function) -> Function:
    return cast(Function, _Kernel(function, allocates=True))


def exact(function: Function) -> Function:
    return cast(Function, _Kernel(function, is_exact=True))


def unrolled(function: Function) -> Function:
    vars(function)["vectors_at_once"] = 4
    return kernel(function)


@intrinsic
def fused_multiply_add(typing_context: Any, a: Any, b: Any, c: Any) -> Any:
    """ab + c, rounded once."""
    real = types.float64
    return real(real, real, real), lambda context, builder, signature, args: builder.fma(*args)


def inlined(function: Function) -> Function:
    return njit(function, inline="always")


@intrinsic
def cut_short(typing_context: Any) -> Any:
    """Leave all kernels up to the nearest `unless_cut_short`. None of them may allocate, or its arrays would leak."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        with builder.if_then(cgutils.true_bit):
            context.call_conv.return_stop_iteration(builder)
        return context.get_dummy_value()

    return types.none(), codegen


def unless_cut_short(function: Callable[..., Any], otherwise: Any) -> Any:
    """A kernel that returns an enum's member, made to return `otherwise` if it is cut short."""

    @intrinsic
    def attempt(typing_context: Any, *arguments: Any) -> Any:
        compiled = cast(_Kernel, function).compiled_for(tuple(map(types.unliteral, arguments)))

        def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            context.add_linking_libs(libraries_behind(compiled.library))
            values = cgutils.unpack_tuple(builder, args[0])
            status, result = context.call_internal_no_propagate(builder, compiled.fndesc, compiled.signature, values)
            with cgutils.if_unlikely(builder, builder.and_(status.is_error, builder.not_(status.is_stop_iteration))):
                context.call_conv.return_status_propagate(builder, status)
            return builder.select(status.is_stop_iteration, result.type(otherwise.value), result)

        return compiled.signature.return_type(types.StarArgTuple.from_types(compiled.signature.args)), codegen

    def interpreted(*arguments: Any) -> Any:
        try:
            return function(*arguments)
        except StopIteration:
            return otherwise

    wrapped = _Kernel(lambda first, second: attempt(first, second))
    wrapped.outer = interpreted
    return wrapped


def control_flow(function: Function) -> Function:
    """A kernel that stays interpreted when Python calls it."""
    wrapped = _Kernel(function)
    wrapped.outer = function
    return cast(Function, wrapped)


generic = kernel


def implements(operation: Callable[..., Any], kind: type) -> Callable[[Function], Function]:
    """Make a kernel the body of a generic `operation` where its first argument is a `kind`."""

    def register(function: Function) -> Function:
        cast(_Kernel, operation).implementations[kind] = cast(_Kernel, function)
        return function

    return register
