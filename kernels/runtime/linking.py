"""Whole-program compilation: inner kernels stay as LLVM IR until an entry point links them.

Numba otherwise optimizes and emits each function together with all that it calls, so a kernel at
depth d is compiled d times. For the solver that more than triples the first call.
"""

from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.typed_passes import NopythonRewrites
from numba.core.untyped_passes import InlineClosureLikes


class _UnlinkedLibrary(JITCodeLibrary):
    def finalize(self) -> None:
        self._finalized = True

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout


class UnlinkedCompiler(Compiler):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.state.flags.no_compile = True
        self.state.library = _UnlinkedLibrary(self.state.targetctx.codegen(), "kernel")

    def define_pipelines(self) -> list[Any]:
        """Kernels have no closures and no array expressions, and to look for them is slow."""
        (pipeline,) = super().define_pipelines()
        pipeline.passes[:] = [step for step in pipeline.passes if step[0] not in (InlineClosureLikes, NopythonRewrites)]
        pipeline.finalize()
        return [pipeline]


def libraries_behind(library: Any) -> list[Any]:
    """A library and all that it needs, callers first, since the linker skips what nothing calls yet."""
    finished: dict[Any, None] = {}

    def visit(current: Any) -> None:
        if current not in finished:
            for needed in current._linking_libraries if isinstance(current, _UnlinkedLibrary) else ():
                visit(needed)
            finished[current] = None

    visit(library)
    return list(reversed(finished))
