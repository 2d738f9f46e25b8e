"""The shared library through ctypes. The types are read from its header, so they test that too."""

import ctypes
import re
from types import SimpleNamespace

import numpy as np

from asv_benchmarks.replay import ARRAYS

DOUBLES = ctypes.POINTER(ctypes.c_double)


def declarations(exported):
    """The fields of qpnorm_data as (type, name), and the functions as (type, name, parameters)."""
    code = re.sub(r"/\*.*?\*/", "", (exported / "include/qpnorm.h").read_text(), flags=re.DOTALL)
    fields = re.findall(r"(\w[\w ]*?[ *]+)(\w+);", re.search(r"struct qpnorm_data \{(.*?)\}", code, re.DOTALL)[1])
    return fields, re.findall(r"^(\w[\w ]*?[ *]+)(qpnorm_\w+)\((.*?)\);", code, re.MULTILINE | re.DOTALL)


def load(exported):
    library, (fields, functions) = ctypes.CDLL(str(exported / "lib/libqpnorm.so")), declarations(exported)
    kinds = {"int": ctypes.c_int, "double": ctypes.c_double, "double*": DOUBLES, "char*": ctypes.c_char_p, "void": None}

    def kind_of(text):
        return kinds[re.sub(r"const|\s", "", text)]

    layout = [(name, kind_of(kind)) for kind, name in fields]
    data = type("qpnorm_data", (ctypes.Structure,), {"_fields_": layout})
    kinds |= {"qpnorm_data": data, "qpnorm_data*": ctypes.POINTER(data), "qpnorm_solver*": ctypes.c_void_p}
    for result, name, parameters in functions:
        given = [] if parameters == "void" else [re.sub(r"\w+$", "", each) for each in parameters.split(",")]
        getattr(library, name).restype, getattr(library, name).argtypes = kind_of(result), list(map(kind_of, given))
    return library


def pointer(values):
    """It keeps its array alive."""
    return None if values is None else np.ascontiguousarray(values, float).ctypes.data_as(DOUBLES)


def filled(data, parts):
    for name, value in parts.items():
        vars(data)[name] = pointer(value) if name in ARRAYS else value  # the field alone would not keep the array
        setattr(data, name, vars(data)[name])
    return data


def as_data(library, problem):
    n, m, m_eq, norm_rows = (len(problem.get(name, ())) for name in ("q", "A", "A_eq", "norm_map"))
    return filled(library.qpnorm_defaults(n, m, m_eq), {"norm_rows": norm_rows} | problem)


class CSolver:
    def __init__(self, library, problem):
        self.library, self.handle = library, library.qpnorm_create(as_data(library, problem))
        assert self.handle, library.qpnorm_error(None)

    def __del__(self):
        self.call("free")

    def call(self, name, *arguments):
        return getattr(self.library, f"qpnorm_{name}")(self.handle, *arguments)

    def update(self, **changes):
        return self.call("update", filled(self.call("unchanged"), changes))

    def solve(self):
        """As much of a `Result` as the library gives."""
        status, sizes = self.library.qpnorm_status_name(self.call("solve")).decode(), self.call("unchanged")
        result = {name: self.call(name) for name in ("fun", "mu", "kkt_error", "nit")}
        lengths = {"x": sizes.n, "lam_box": sizes.n, "lam_ineq": sizes.m, "lam_eq": sizes.m_eq, "violation": sizes.m}
        for name, length in lengths.items():
            result[name] = np.array(values[:length]) if (values := self.call(name)) else None
        return SimpleNamespace(status=status, success=status == "optimal", message=status, **result)
