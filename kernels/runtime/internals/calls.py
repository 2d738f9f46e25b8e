"""How kernels and entries are compiled by the short pipeline, and how compiled code calls them."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

from numba.core import cgutils, types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin

from ..addresses import find
from ..notice import notice
from .cache import PackageCache
from .linking import libraries_behind
from .pipeline import EntryCompiler, KernelCompiler

lock = global_compiler_lock


class Kernel:
    def __init__(self, make_dispatcher: Callable[..., Any]) -> None:
        self._make_dispatcher, self._compiled = make_dispatcher, dict[Any, Any]()
        _teach_numba(self)

    def compiled_for(self: Any, argument_types: Any) -> Any:
        argument_types = tuple(map(types.unliteral, argument_types))
        chosen = self.select(argument_types)
        if argument_types not in chosen._compiled:
            inner = chosen._make_dispatcher(
                _nrt=chosen.allocates, no_cpython_wrapper=True, pipeline_class=KernelCompiler
            )
            with notice.timing():
                compiled = chosen._compiled[argument_types] = inner._compiler.compile(argument_types, None)
            compiled.fndesc.typemap = compiled.fndesc.calltypes = None  # which would keep all of Numba's IR alive
        return chosen._compiled[argument_types]


def _teach_numba(function: Any) -> None:
    class Template(AbstractTemplate):
        key = function

        def generic(self, args: Any, kws: Any) -> Any:
            args = inspect.signature(function.py_func).bind(*args, **kws).args if kws else args
            return function.compiled_for(args).signature

    def call(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        compiled = function.compiled_for(signature.args)
        context.add_linking_libs(libraries_behind(compiled.library))  # the caller is not a kernel
        return context.call_internal(builder, compiled.fndesc, signature, args)

    infer_global(function, types.Function(Template))
    lower_builtin(function, types.VarArg(types.Any))(call)


def make_entry(make_dispatcher: Callable[..., Any], linkable: bool) -> Any:
    dispatcher = make_dispatcher(_nrt=True, pipeline_class=EntryCompiler)
    dispatcher._cache = PackageCache(dispatcher.py_func, linkable)
    return dispatcher


def catching_cut(function: Any, otherwise: Any) -> Any:
    @intrinsic
    def attempt(typing_context: Any, *arguments: Any) -> Any:
        compiled = function.compiled_for(arguments)

        def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            context.add_linking_libs(libraries_behind(compiled.library))
            values = cgutils.unpack_tuple(builder, args[0])
            status, result = context.call_internal_no_propagate(builder, compiled.fndesc, compiled.signature, values)
            with cgutils.if_unlikely(builder, builder.and_(status.is_error, builder.not_(status.is_stop_iteration))):
                context.call_conv.return_status_propagate(builder, status)
            return builder.select(status.is_stop_iteration, result.type(otherwise.value), result)

        return compiled.signature.return_type(types.StarArgTuple.from_types(compiled.signature.args)), codegen

    return attempt


def _compiled_entry(dispatcher: Any, argument_types: Any) -> Any:
    argument_types = tuple(map(types.unliteral, argument_types))
    dispatcher.compile(argument_types)
    return dispatcher.overloads[argument_types]


def _address_when_needed(context: Any, builder: Any, finder: Callable[[], int]) -> Any:
    """The first call in a process asks Python, and later ones remember the answer."""
    slot = cgutils.add_global_variable(builder.module, cgutils.voidptr_t, builder.module.get_unique_name("address"))
    slot.linkage, slot.initializer = "internal", cgutils.voidptr_t(None)
    with cgutils.if_unlikely(builder, cgutils.is_null(builder, builder.load_atomic(slot, "acquire", 8))):
        python = context.get_python_api(builder)
        gil, function = python.gil_ensure(), python.unserialize(python.serialize_object(finder))
        with cgutils.if_likely(builder, cgutils.is_not_null(builder, function)):
            number = python.call_function_objargs(function, [])
            python.decref(function)
            with cgutils.if_likely(builder, cgutils.is_not_null(builder, number)):
                builder.store_atomic(python.long_as_voidptr(number), slot, "release", 8)
                python.decref(number)
        has_failed = cgutils.is_not_null(builder, python.err_occurred())
        python.gil_release(gil)
        with cgutils.if_unlikely(builder, has_failed):
            context.call_conv.return_exc(builder)
    return builder.load_atomic(slot, "acquire", 8)


def by_address(function: Any) -> Any:
    """An entry that compiled code can call without linking it in, which would optimize the whole solver again.

    The caller holds only the entry's name, so it compiles at once, and its cache can hold no stale copy.
    """

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        (given,) = signature.args
        finder = functools.partial(find, function.__module__, function.__name__, tuple(given))
        result_type, address = signature.return_type, _address_when_needed(context, builder, finder)
        pointer = builder.bitcast(address, context.call_conv.get_function_type(result_type, given).as_pointer())
        values = cgutils.unpack_tuple(builder, args[0])
        status, result = context.call_conv.call_function(builder, pointer, result_type, given, values)
        with cgutils.if_unlikely(builder, status.is_error):
            context.call_conv.return_status_propagate(builder, status)
        return result

    @intrinsic
    def call(typing_context: Any, *arguments: Any) -> Any:
        target = _compiled_entry(function, arguments).signature
        return target.return_type(types.StarArgTuple.from_types(target.args)), codegen

    return call
