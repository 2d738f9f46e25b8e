"""The only folder that imports Numba's private modules.

The names below are those that any extension of Numba needs, and are used on every version. The files beside this one
replace parts of Numba's compiler, and are loaded only on a version that they were tested with.
"""

from numba.core import cgutils as cgutils
from numba.core.typing.templates import AbstractTemplate as AbstractTemplate
from numba.core.typing.templates import AttributeTemplate as AttributeTemplate
from numba.core.typing.templates import infer_global as infer_global
