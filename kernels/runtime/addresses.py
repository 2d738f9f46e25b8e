"""Calls from compiled code to an entry point that is not linked in, which would optimize the whole solver again."""

import functools
import importlib
from collections.abc import Callable
from typing import Any

from numba.core import cgutils, types
from numba.extending import intrinsic


def _compiled_for(dispatcher: Any, argument_types: Any) -> Any:
    argument_types = tuple(map(types.unliteral, argument_types))
    dispatcher.compile(argument_types)
    return dispatcher.overloads[argument_types]


def address_of(function: Callable[..., Any], argument_types: Any) -> int:
    compiled = _compiled_for(function, argument_types)
    return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)


def _call(context: Any, builder: Any, target: Any, address: Any, values: Any, on_failure: Callable[[], None]) -> Any:
    prototype = context.call_conv.get_function_type(target.return_type, target.args)
    pointer = builder.bitcast(address, prototype.as_pointer())
    status, result = context.call_conv.call_function(builder, pointer, target.return_type, target.args, values)
    with cgutils.if_unlikely(builder, status.is_error):
        on_failure()
        context.call_conv.return_status_propagate(builder, status)
    return result


def find(module: str, name: str, argument_types: Any) -> int:
    return address_of(getattr(importlib.import_module(module), name), argument_types)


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
    """The caller holds only the function's name, so it compiles at once, and its cache can hold no stale copy."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        (given,) = signature.args
        finder = functools.partial(find, function.__module__, function.__name__, tuple(given))
        address, target = _address_when_needed(context, builder, finder), _compiled_for(function, given).signature
        return _call(context, builder, target, address, cgutils.unpack_tuple(builder, args[0]), lambda: None)

    @intrinsic
    def call(typing_context: Any, *arguments: Any) -> Any:
        target = _compiled_for(function, arguments).signature
        return target.return_type(types.StarArgTuple.from_types(target.args)), codegen

    return call


def at_address(function: Any) -> Any:
    """For an entry that is cached, and so is given `address_of` the function in each call, to pass on first.

    The second argument is a tuple of the function's own, which is given up if the function raises.
    """

    @intrinsic
    def call(typing_context: Any, address: Any, arguments: Any) -> Any:
        target = _compiled_for(function, arguments).signature

        def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            values = cgutils.unpack_tuple(builder, args[1])
            pointer = builder.inttoptr(args[0], cgutils.voidptr_t)
            give_up = functools.partial(context.nrt.decref, builder, signature.args[1], args[1])
            return _call(context, builder, target, pointer, values, give_up)

        return target.return_type(types.intp, types.Tuple(target.args)), codegen

    return call
