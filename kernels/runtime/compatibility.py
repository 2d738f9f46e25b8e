"""Checks at import, in place of a crash or a wrong answer later."""

import ctypes
import re

import numba
from numba.extending import get_cython_function_address

OLDEST_NUMBA, NEWEST_NUMBA = (0, 59), (0, 68)  # as in pyproject.toml


def require_tested_numba() -> None:
    if not OLDEST_NUMBA <= tuple(map(int, re.findall(r"\d+", numba.__version__)[:2])) <= NEWEST_NUMBA:
        (major, oldest), (_, newest) = OLDEST_NUMBA, NEWEST_NUMBA
        raise ImportError(
            f"qpnorm_fast relies on Numba's internals, and is tested with Numba {major}.{oldest} to {major}.{newest}, "
            f'but this is Numba {numba.__version__}. Run: pip install "numba>={major}.{oldest},<{major}.{newest + 1}"'
        )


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
