"""Whole-program compilation: inner kernels stay as LLVM IR until an entry point links them.

Numba otherwise optimizes and emits each function together with all that it calls, so a kernel at
depth d is compiled d times. For the solver that more than triples the first call.
"""

from typing import Any

from llvmlite import binding, ir
from numba.core import cgutils
from numba.core.codegen import JITCodeLibrary

LONGEST_INLINED = 130  # instructions. LLVM would merge all that is called once, and is slow on long functions.
_FREE = ("alloca", "bitcast", "extractvalue", "getelementptr", "insertvalue")  # which optimization removes


class KernelLibrary(JITCodeLibrary):
    may_fail = False  # whether the kernel can raise, or be cut short
    has_loop = False
    text = name_of_kernel = ""

    def add_ir_module(self, module: Any) -> None:
        """Numba would parse and copy it three times before it is linked."""
        (kernel,) = (function for function in module.functions if function.blocks and not function.linkage)
        self.may_fail = any(is_failure(block.terminator) for block in kernel.blocks)
        if sum(step.opname not in _FREE for block in kernel.blocks for step in block.instructions) > LONGEST_INLINED:
            kernel.attributes.add("noinline")
        kernel.linkage = "weak_odr"  # as linkable entries may bring their own copies
        self.text, self.name_of_kernel = cgutils.normalize_ir_text(str(module)), kernel.name

    def finalize(self) -> None:
        self._finalized = True

    def _get_module_for_linking(self) -> Any:
        return binding.parse_assembly(self.text)


class EntryLibrary(JITCodeLibrary):
    def finalize(self) -> None:
        needed = [library for library in libraries_behind(self) if library is not self]
        self.kernels = [library for library in needed if isinstance(library, KernelLibrary)]
        if self.kernels:
            self._final_module.link_in(link_kernels(self.kernels))
        self._linking_libraries: list[Any] = [library for library in needed if not isinstance(library, KernelLibrary)]
        super().finalize()

    def _optimize_final_module(self) -> None:
        """Kernels are private to an entry, so LLVM may drop the parts of their arguments that they never read."""
        for library in self.kernels:
            self._final_module.get_function(library.name_of_kernel).linkage = "internal"
        if hasattr(self._codegen, "_mpm_full"):  # older versions of Numba
            super()._optimize_final_module()
        else:  # without the first of its two rounds, which is for removing reference counts that kernels do not have
            passes, builder = self._codegen._module_pass_manager()
            passes.run(self._final_module, builder)


def link_kernels(kernels: list[KernelLibrary]) -> Any:
    """As one module. They are linked in pairs, since each link reads all that its target holds."""
    modules = [library._get_module_for_linking() for library in kernels]
    while len(modules) > 1:
        modules[0].link_in(modules.pop(1))
        modules.append(modules.pop(0))
    return modules[0]


def libraries_behind(library: Any) -> list[Any]:
    """A library and all that it needs, callers first, since the linker skips what nothing calls yet."""
    finished: dict[Any, None] = {}

    def visit(current: Any) -> None:
        if current not in finished:
            is_unlinked = current is library or isinstance(current, KernelLibrary)
            for needed in current._linking_libraries if is_unlinked else ():
                visit(needed)
            finished[current] = None

    visit(library)
    return list(reversed(finished))


def is_failure(end: Any) -> bool:
    """Whether a block's last instruction returns a status that may not be success."""
    return isinstance(end, ir.Ret) and getattr(end.return_value, "constant", 1) != 0
