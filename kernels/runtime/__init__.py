"""What the kernels need from Numba and the system. All use of Numba's internals is in here."""

from .compatibility import require_narrow_lapack, require_tested_numba

require_tested_numba()
require_narrow_lapack()
