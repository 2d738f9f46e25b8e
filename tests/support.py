"""What several test modules share."""

import contextlib
import importlib
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from numba.core.runtime import _nrt_python, rtsys

ROOT = Path(__file__).parent.parent
YARDSTICK = ROOT.parent / "shared" / "yardstick"

both_backends = pytest.mark.parametrize("backend", ["dense", "sparse"])


def yardstick(module):
    """A module of the external collection of real problems. The test is skipped without it."""
    if not YARDSTICK.is_dir():
        pytest.skip("needs ../shared/yardstick, which is absent")
    if str(YARDSTICK) not in sys.path:
        sys.path.append(str(YARDSTICK))
    return importlib.import_module(module)


@contextlib.contextmanager
def counting_allocations():
    """Of compiled code. `made` and `freed` are set at the end."""
    count = SimpleNamespace()
    _nrt_python.memsys_enable_stats()
    try:
        before = rtsys.get_allocation_stats()
        yield count
        after = rtsys.get_allocation_stats()
        count.made, count.freed = after.alloc - before.alloc, after.free - before.free
    finally:
        _nrt_python.memsys_disable_stats()
