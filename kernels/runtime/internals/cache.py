"""A disk cache for compiled code that is dropped when any of its sources changes.

Numba's own has a shared index, which can lead to stale code while two processes compile. It also runs a damaged
file, and reads no folder that it cannot write. Here each signature has one file, which starts with a checksum of both
the code and all that it was compiled from.
"""

import contextlib
import hashlib
import os
import pickle
import re
import sys
import uuid
from pathlib import Path
from typing import Any

import numba
from llvmlite import binding
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from ..notice import notice
from .folders import cache_folders, can_write
from .sources import has_source_files, source_digest


class CodeFiles:
    """The places for one piece of a function's code. `variant` tells it from the others, so one folder holds all."""

    def __init__(self, function: Any, variant: Any) -> None:
        self._function, self._digest = function, source_digest(function.__module__)
        settings = numba.__version__, sys.implementation.cache_tag, numba.config.BOUNDSCHECK
        key = repr((function.__module__, function.__code__.co_firstlineno, variant, settings))
        name = re.sub(r"[^\w.]", "", f"{function.__module__.rpartition('.')[2]}.{function.__qualname__}")
        self._name = f"{name}-{hashlib.sha256(key.encode()).hexdigest()[:16]}.nbc"
        source = getattr(sys.modules.get(function.__module__), "__file__", None) or ""
        self._paths = [folder / self._name for folder in cache_folders(source, self._digest)] if self._digest else []

    def read(self) -> memoryview | None:
        for path in self._paths:
            with contextlib.suppress(OSError):
                content, start = path.read_bytes(), hashlib.sha256().digest_size
                if content[:start] == self._checksum(code := memoryview(content)[start:]):
                    notice.files_in_use.add(path)
                    return code
        return None

    def write(self, code: bytes) -> None:
        """With no room on disk, the next process compiles again, and no more is lost."""
        for path in self._paths:
            if can_write(path.parent):
                with contextlib.suppress(OSError):
                    _write_whole(path, self._checksum(code) + code)
                    notice.files_in_use.add(path)
                    return
        notice.unsaved.add(self._function.__qualname__)

    def _checksum(self, code: bytes | memoryview) -> bytes:
        checksum = hashlib.sha256(f"{self._digest} {self._name}".encode())
        checksum.update(code)
        return checksum.digest()


class PackageCache(NullCache):
    def __init__(self, function: Any, linkable: bool) -> None:
        self._function, self._linkable = function, linkable
        if has_source_files():
            source_digest(function.__module__)  # now, as the files may change before the function is first called

    def load_overload(self, signature: Any, target_context: Any) -> Any:
        """Loading needs only the runtime. Numba's own method sets up the whole compiler, which takes longer."""
        rtsys.initialize(target_context)
        code = CodeFiles(self._function, (signature, target_context.codegen().magic_tuple())).read()
        return None if code is None else CompileResult._rebuild(target_context, *pickle.loads(code))

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if not self._linkable:
            _forget_intermediate_code(compiled)
        if compiled.library.has_dynamic_globals:
            notice.unsaved.add(self._function.__qualname__)
        else:
            CodeFiles(self._function, (signature, compiled.codegen.magic_tuple())).write(dumps(compiled._reduce()))


def _write_whole(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_suffix(f".{uuid.uuid4().hex[:8]}")
    try:
        partial.write_bytes(content)
        os.replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)


def _forget_intermediate_code(compiled: Any) -> None:
    """Keep only the names. The rest serves for linking, and parsing it would be most of the time to load."""
    names = compiled.fndesc.llvm_func_name, compiled.fndesc.llvm_cpython_wrapper_name
    stubs = "".join(f'define void @"{name}"() {{ unreachable }}\n' for name in names)
    compiled.library._shared_module = binding.parse_assembly(stubs)
