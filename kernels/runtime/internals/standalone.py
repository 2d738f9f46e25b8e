"""Kernels as an object file that needs neither Python nor Numba's runtime, for any processor.

Nothing in it is ever freed, so it counts no references: whoever supplies `qpnorm_fast_allocate` keeps all that it has
handed out. A kernel that fails gives a pointer to a pointer to its message, where Numba would have an exception.
"""

import copy
import pickle
import re
from typing import Any

from llvmlite import binding, ir
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys

from .linking import KernelLibrary, libraries_behind, link_kernels

_PICKLE = re.compile(r'(@"?\.const\.pickledata\.\w+"? = [^"]*c")((?:\\.|[^"\\])*)"')


def link_standalone(functions: list[Any]) -> str:
    """The IR of compiled kernels and all that they call, with the table of their addresses that `emit_object` names."""
    libraries = dict.fromkeys(library for function in functions for library in libraries_behind(function.library))
    kernels = [library for library in libraries if isinstance(library, KernelLibrary)]
    for library in kernels:
        library.text = _PICKLE.sub(_as_message, library.text)
    module = link_kernels(kernels)
    for library in libraries:
        if library not in kernels and library is not rtsys.library:
            module.link_in(library._get_module_for_linking(), preserve=True)
    module.link_in(binding.parse_assembly(_write_outer_parts(functions)))
    for value in (*module.functions, *module.global_variables):
        if not value.is_declaration and value.name != "table":
            value.linkage = "internal"
    return str(module)


def _as_message(match: re.Match[str]) -> str:
    """Put the message of a pickled exception, or else its name, in the pickle's place."""
    code = re.sub(r"\\(\w\w)", lambda escape: chr(int(escape[1], 16)), match[2]).encode("latin-1")
    kind, arguments, _ = pickle.loads(code)
    message = (arguments[0] if arguments else kind.__name__).encode().ljust(len(code), b"\0")
    return match[1] + "".join(f"\\{byte:02x}" for byte in message) + '"'


def _write_outer_parts(functions: list[Any]) -> str:
    module, pointer, word = ir.Module(), cgutils.voidptr_t, cgutils.intp_t

    def define(name: str, result: Any, *parameters: Any) -> Any:
        return ir.IRBuilder(ir.Function(module, ir.FunctionType(result, parameters), name).append_basic_block())

    for name in "NRT_incref", "NRT_decref":
        define(name, ir.VoidType(), pointer).ret_void()
    for name in "numba_gil_ensure", "numba_gil_release":
        define(name, ir.VoidType(), cgutils.int32_t.as_pointer()).ret_void()
    define("PyErr_CheckSignals", cgutils.int32_t).ret(cgutils.int32_t(0))
    allocate = ir.Function(module, ir.FunctionType(pointer, [word]), "qpnorm_fast_allocate")
    for name, ignored in ("NRT_MemInfo_alloc_aligned", cgutils.int32_t), ("NRT_MemInfo_alloc_dtor", pointer):
        body = define(name, pointer, word, ignored)
        body.ret(body.call(allocate, body.function.args[:1]))
    body = define("NRT_MemInfo_data_fast", pointer, pointer)
    body.ret(body.load(cgutils.gep_inbounds(body, body.bitcast(body.function.args[0], pointer.as_pointer()), 3)))
    addresses = [each.target_context.declare_function(module, each.fndesc).bitcast(pointer) for each in functions]
    table = ir.GlobalVariable(module, ir.ArrayType(pointer, len(addresses)), "table")
    table.initializer, table.global_constant = table.value_type(addresses), True
    return str(module)


def make_machine(triple: str, cpu: str, features: str) -> Any:
    binding.initialize_all_targets()
    binding.initialize_all_asmprinters()
    return binding.Target.from_triple(triple).create_target_machine(cpu, features, 3, "pic", "small")


def emit_object(program: str, table_name: str, machine: Any) -> bytes:
    """Optimize the IR from `link_standalone` with the passes that an entry gets, but for this machine."""
    module, codegen = binding.parse_assembly(program), copy.copy(cpu_target.target_context.codegen())
    module.triple, module.data_layout, codegen._tm = machine.triple, str(machine.target_data), machine
    table = module.get_global_variable("table")
    table.name, table.visibility = table_name, "hidden"
    if hasattr(codegen, "_mpm_full"):  # older versions of Numba
        codegen._module_pass_manager().run(module)
    else:
        passes, builder = codegen._module_pass_manager()
        passes.run(module, builder)
    return machine.emit_object(module)
