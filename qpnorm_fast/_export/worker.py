"""A process that compiles the kernels for one kind of model, into an object file for each processor.

It is a process of its own because the kernels must be imported as standalone code. `objects.py` starts it.
"""

import functools
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ..kernels.runtime.internals.cache import CodeFiles
from ..kernels.runtime.internals.standalone import emit_object, link_standalone, make_machine
from . import bodies


def _cached(variant: Any, make: Callable[[], bytes]) -> bytes:
    """It is filed under `write_objects`, whose module imports, directly or not, all that the code is made from."""
    files = CodeFiles(write_objects, variant)
    if (stored := files.read()) is not None:
        return zlib.decompress(stored)
    files.write(zlib.compress(code := make()))
    return code


def write_objects(model: str, triple: str, tables: dict[str, tuple[str, str]], folder: str) -> None:
    """`tables` gives a processor and its features for the name of each table of functions, which names its file."""
    opener = getattr(bodies, f"open_{model}")
    program = _cached(model, lambda: link_standalone(bodies.compile_bodies(opener)).encode()).decode()
    for name, (cpu, features) in tables.items():
        emit = functools.partial(emit_object, program, name, make_machine(triple, cpu, features))
        Path(folder, f"{name}.o").write_bytes(_cached((name, triple, cpu, features), emit))
