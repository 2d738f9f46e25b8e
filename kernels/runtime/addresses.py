"""A user's cached function reaches the solver through `find`, by this module's name. So both names must stay."""

import importlib
from typing import Any


def find(module: str, name: str, argument_types: tuple[Any, ...]) -> int:
    """The address of an entry's code."""
    dispatcher = getattr(importlib.import_module(module), name)
    dispatcher.compile(argument_types)
    compiled = dispatcher.overloads[argument_types]
    return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
