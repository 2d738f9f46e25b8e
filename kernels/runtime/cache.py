"""A disk cache for compiled code that is dropped when any of its sources changes."""

import pickle
import zlib
from typing import Any

from llvmlite import binding
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.runtime import rtsys

from .sources import source_digest


class _CacheFiles(IndexDataCacheFile):
    """A file for each signature, which says itself what it was compiled from.

    Numba's shared index can lead to stale code, or to another signature's, while two processes compile.
    """

    def _path_and_stamp(self, key: Any) -> tuple[str, bytes]:
        signature_and_processor = repr(key[:2])
        name = self._data_name(zlib.crc32(signature_and_processor.encode()))
        return self._data_path(name), f"{self._version} {self._source_stamp} {signature_and_processor}\n".encode()

    def save(self, key: Any, data: Any) -> None:
        path, stamp = self._path_and_stamp(key)
        with self._open_for_write(path) as file:
            file.write(stamp + self._dump(data))

    def load(self, key: Any) -> Any:
        path, stamp = self._path_and_stamp(key)
        with open(path, "rb") as file:
            return pickle.load(file) if file.read(len(stamp)) == stamp else None


class _PackageCache(FunctionCache):
    def __init__(self, function: Any, linkable: bool) -> None:
        super().__init__(function)
        self._cache_file = _CacheFiles(self._cache_path, self._impl.filename_base, source_digest(function.__module__))
        self._linkable = linkable

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Loading needs only the runtime. Numba's own method sets up the whole compiler, which takes longer."""
        rtsys.initialize(target_context)
        try:
            return self._load_overload(sig, target_context)
        except (OSError, EOFError, pickle.UnpicklingError):
            return None  # a missing or unreadable file is compiled again

    def save_overload(self, sig: Any, data: Any) -> None:
        if not self._linkable:
            _forget_intermediate_code(data)
        try:
            super().save_overload(sig, data)
        except OSError:
            pass  # a full or read-only disk costs the next process a compilation, and no more


def _forget_intermediate_code(compiled: Any) -> None:
    """Keep only the names. The rest serves for linking, and parsing it would be most of the time to load."""
    names = compiled.fndesc.llvm_func_name, compiled.fndesc.llvm_cpython_wrapper_name
    stubs = "".join(f'define void @"{name}"() {{ unreachable }}\n' for name in names)
    compiled.library._shared_module = binding.parse_assembly(stubs)


def enable_cache(dispatcher: Any, linkable: bool) -> None:
    """Cache `dispatcher` beside its source or in the user's cache folder, if either is writable."""
    try:
        dispatcher._cache = _PackageCache(dispatcher.py_func, linkable)
    except RuntimeError:
        pass  # nowhere to write: each process compiles for itself
