"""The kernels as object files: for plain and for priced models, on each processor."""

import contextlib
import os
import subprocess
import sys
from pathlib import Path

from ..kernels.runtime.compatibility import is_stock
from .targets import ExportError, Target

MODELS = "plain", "priced"
# LLVM only warns of a processor that it does not know, and ends the process for one that is too old.
_TRY_PROCESSOR = """
import sys
from llvmlite import binding
binding.initialize_all_targets()
binding.initialize_all_asmprinters()
machine = binding.Target.from_triple(sys.argv[1]).create_target_machine(sys.argv[2])
machine.emit_object(binding.parse_assembly("define void @f() { ret void }"))
"""


def table_name(model: str, place: int) -> str:
    """Of the functions for the target's processor in this place."""
    return f"qpnorm_fast_{model}_{place}"


def check_compiler(target: Target) -> None:
    if is_stock:
        raise ExportError("the export needs a tested version of Numba, without QPNORM_FAST_STOCK_NUMBA")
    cpu = target.processors[0].cpu
    tried = subprocess.run([sys.executable, "-c", _TRY_PROCESSOR, target.triple, cpu], capture_output=True)
    if tried.returncode or b"processor" in tried.stderr:
        examples = "x86-64-v3, skylake or znver3" if target.architecture == "x86_64" else "cortex-a72 or neoverse-n1"
        raise ExportError(f"LLVM knows no processor {cpu!r} for {target.triple}: try a name such as {examples}")


def _worker_environment() -> dict[str, str]:
    """The same package, without Numba's settings for debugging, which would change the code."""
    kept = {name: value for name, value in os.environ.items() if name == "NUMBA_CACHE_DIR" or name[:6] != "NUMBA_"}
    return kept | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)), "_QPNORM_FAST_STANDALONE": "1"}


def compile_objects(target: Target, folder: Path) -> list[str]:
    """Write them to the folder, and return their names. The two models compile side by side."""
    names, workers = [], {}
    with contextlib.ExitStack() as stack:
        for model in MODELS:
            tables = {table_name(model, place): each[:2] for place, each in enumerate(target.processors)}
            names += [f"{name}.o" for name in tables]
            arguments = model, target.triple, tables, str(folder)
            log = stack.enter_context(open(folder / f"{model}.log", "w+", errors="replace"))
            command = [
                sys.executable,
                "-P",
                "-c",
                f"from {__package__}.worker import write_objects; write_objects{arguments!a}",
            ]
            workers[log] = stack.enter_context(subprocess.Popen(command, env=_worker_environment(), stderr=log))
            stack.callback(workers[log].kill)
        for log, worker in workers.items():
            if code := worker.wait():
                log.seek(0)
                raise ExportError(f"compiling the kernels ended with code {code}:\n{log.read().strip()}")
    return names
