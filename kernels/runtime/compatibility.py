"""Checks at import, in place of a crash or a wrong answer later."""

import ctypes
import os
import re
import warnings

import numba
from numba.extending import get_cython_function_address


def needs_stock_pipeline() -> bool:
    """Our own replaces private parts of Numba, so it serves only on the versions that it was tested with."""
    if os.environ.get("QPNORM_FAST_STOCK_NUMBA", "0") != "0":
        return True
    if (0, 59) <= tuple(map(int, re.findall(r"\d+", numba.__version__)[:2])) <= (0, 68):
        return False
    warnings.warn(
        f"qpnorm_fast is tested with Numba 0.59 to 0.68, but this is Numba {numba.__version__}. It will use Numba's "
        'stock pipeline, which is slower both to compile and to run. For full speed: pip install "numba>=0.59,<0.69"',
        RuntimeWarning,
        stacklevel=2,
    )
    return True


def require_narrow_lapack() -> None:
    if (bits := lapack_integer_bits(get_cython_function_address("scipy.linalg.cython_lapack", "ilaver"))) != 32:
        raise ImportError(
            f"qpnorm_fast passes 32-bit integers to LAPACK, but this SciPy's takes {bits}-bit ones (ILP64). "
            "Install a SciPy that is built for LP64, as those on PyPI and conda-forge are"
        )


def lapack_integer_bits(ilaver: int) -> int:
    """The routine at this address writes three integers. See how much of their room it fills."""
    rooms = [(ctypes.c_int32 * 2)(-1, -1) for _ in range(3)]
    ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 3)(ilaver)(*rooms)
    return 32 if rooms[0][1] == -1 else 64


require_narrow_lapack()
is_stock = needs_stock_pipeline()
# Set only for a process that compiles the C library. Its code cannot be called, and is never taken for an entry's.
is_standalone = "_QPNORM_FAST_STANDALONE" in os.environ
