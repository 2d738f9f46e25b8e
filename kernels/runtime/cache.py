"""A disk cache for compiled code that is dropped when any source file changes."""

import functools
import hashlib
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache


@functools.cache
def source_digest() -> str:
    """A hash of all compiled sources, since a cached function holds the code of all that it calls."""
    kernels = Path(__file__).parent.parent
    files = {*kernels.rglob("*.py"), *kernels.parent.glob("_machine.py")}
    digest = hashlib.sha256()
    for path in sorted(files):
        digest.update(path.read_bytes())
    return digest.hexdigest()


class _PackageCache(FunctionCache):
    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._cache_file._source_stamp = source_digest()

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except OSError:
            pass  # a full or read-only disk costs the next process a compilation, and no more


def enable_cache(dispatcher: Any) -> None:
    """Cache `dispatcher` beside its source or in the user's cache folder, if either is writable."""
    try:
        dispatcher._cache = _PackageCache(dispatcher.py_func)
    except RuntimeError:
        pass  # nowhere to write: each process compiles for itself
