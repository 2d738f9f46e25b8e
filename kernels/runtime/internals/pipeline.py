"""Numba's passes, less those that kernels do not need."""

import functools
import operator
from typing import Any

import numpy as np
from numba.core import interpreter, ssa, typed_passes, types, untyped_passes
from numba.core.compiler import CompilerBase
from numba.core.compiler_machinery import FunctionPass, PassManager, register_pass
from numba.core.ir_utils import build_definitions
from numba.core.rewrites.static_binop import DetectStaticBinops
from numba.core.rewrites.static_getitem import RewriteConstGetitems
from numba.core.rewrites.static_raise import RewriteConstRaises

from .linking import EntryLibrary, KernelLibrary
from .lowering import KernelLowering

_OPERATORS = frozenset(vars(operator)[name] for name in operator.__all__)
_TYPED_BY_ARGUMENTS = _OPERATORS | {abs, bool, max, min, range}
_signatures: dict[Any, Any] = {}


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):
    _name = f"{__name__}.lowering"
    lowering_class = KernelLowering


class _Interpreter(interpreter.Interpreter):
    def post_process(self, peepholes: list[Any], func_ir: Any) -> Any:
        """Kernels have no `with` and no dictionaries, and the search for those is slow."""
        unused = interpreter.peep_hole_delete_with_exit, interpreter.peep_hole_fuse_dict_add_updates
        return super().post_process([rewrite for rewrite in peepholes if rewrite not in unused], func_ir)


@register_pass(mutates_CFG=True, analysis_only=False)
class _Translate(untyped_passes.TranslateByteCode):
    _name = f"{__name__}.translate"

    def run_pass(self, state: Any) -> bool:
        state.func_ir = _Interpreter(state.func_id).interpret(state.bc)
        return True


@register_pass(mutates_CFG=False, analysis_only=False)
class _AssignOnce(untyped_passes.ReconstructSSA):
    """Static single assignment, without the study of lifetimes that only generators need."""

    _name = f"{__name__}.assign_once"

    def run_pass(self, state: Any) -> bool:
        state.func_ir = ssa.reconstruct_ssa(state.func_ir)
        state.func_ir._definitions = build_definitions(state.func_ir.blocks)
        return True


@register_pass(mutates_CFG=False, analysis_only=False)
class _FindConstants(FunctionPass):
    """Three of Numba's rewrites, without the study of each variable's lifetime that it adds to them."""

    _name = f"{__name__}.find_constants"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        blocks = state.func_ir.blocks
        for rewrite in DetectStaticBinops(state), RewriteConstGetitems(state), RewriteConstRaises(state):
            for label in blocks:
                if rewrite.match(state.func_ir, blocks[label], None, None):
                    blocks[label] = rewrite.apply()
        return True


@register_pass(mutates_CFG=False, analysis_only=False)
class _StripPhis(typed_passes.PreLowerStripPhis):
    _name = f"{__name__}.strip_phis"

    def run_pass(self, state: Any) -> bool:
        state.func_ir = self._strip_phi_nodes(state.func_ir)
        return True


class _RememberingTyper:
    """Type inference asks the same few questions again and again, and Numba searches all its templates for each."""

    def __init__(self, context: Any) -> None:
        self.context = context
        self.resolve_getattr = functools.cache(context.resolve_getattr)
        self.can_convert = functools.cache(context.can_convert)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.context, name)

    def resolve_function_type(self, function: Any, args: Any, kws: Any) -> Any:
        key = getattr(function, "typing_key", function)
        if key in (np.empty, np.zeros) and not kws:  # which are lowered in place, and need no compiled body
            dtype = args[1].dtype if len(args) > 1 else types.float64
            return types.Array(dtype, len(args[0]) if isinstance(args[0], types.BaseTuple) else 1, "C")(*args)
        if not kws and hasattr(key, "compiled_for"):
            return key.compiled_for(args).signature
        if kws or key not in _TYPED_BY_ARGUMENTS:
            return self.context.resolve_function_type(function, args, kws)
        question = key, *args
        if question not in _signatures:
            _signatures[question] = self.context.resolve_function_type(function, args, kws)
        return _signatures[question]


class _LeanCompiler(CompilerBase):
    def define_pipelines(self) -> list[Any]:
        self.state.typingctx = _RememberingTyper(self.state.typingctx)
        pipeline = PassManager("kernel")
        for step in (
            _Translate,
            untyped_passes.FixupArgs,
            untyped_passes.RewriteSemanticConstants,
            untyped_passes.DeadBranchPrune,
            _FindConstants,
            untyped_passes.InlineInlinables,
            _AssignOnce,
            typed_passes.NopythonTypeInference,
            _StripPhis,
            *[typed_passes.IRLegalization] * self.state.flags.nrt,  # which marks where each reference dies
            _Lowering,
            typed_passes.NoPythonBackend,
        ):
            pipeline.add_pass(step)
        pipeline.finalize()
        return [pipeline]


class KernelCompiler(_LeanCompiler):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.state.flags.no_compile = True
        self.state.library = KernelLibrary(self.state.targetctx.codegen(), "kernel")


class EntryCompiler(_LeanCompiler):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.state.library = EntryLibrary(self.state.targetctx.codegen(), "entry")
        self.state.library.enable_object_caching()
