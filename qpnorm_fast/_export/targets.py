"""The systems and processors that the library can be compiled for."""

import sys
from typing import NamedTuple

from llvmlite import binding

SYSTEMS = {"x86_64-linux-gnu": "x86_64-unknown-linux-gnu", "aarch64-linux-gnu": "aarch64-unknown-linux-gnu"}
ELF_MACHINES = {"x86_64": 62, "aarch64": 183}  # in the header of an object file


class ExportError(Exception):
    """Its message is for the user."""


class Processor(NamedTuple):
    cpu: str  # as LLVM names it, as it does the features that are added or taken away
    features: str = ""
    needs: tuple[str, ...] = ()  # what must be found at run time, as `__builtin_cpu_supports` names it


class Target(NamedTuple):
    triple: str
    tool_prefix: str  # for another system than this one, as in aarch64-linux-gnu-ar
    processors: tuple[Processor, ...]  # the fastest first. The last is taken with no test.

    @property
    def architecture(self) -> str:
        return self.triple.partition("-")[0]


# The first x86-64 has neither wide vectors nor a fused multiply-add, and takes half as long again. So the library has
# code for its successors too, less two instructions that older C compilers cannot test for.
_AVX2 = "avx2", "fma", "bmi", "bmi2"
_AVX512 = (*_AVX2, "avx512f", "avx512bw", "avx512cd", "avx512dq", "avx512vl")
_ANY_X86_64 = (
    Processor("x86-64-v4", "-lzcnt,-movbe,-prefer-256-bit", _AVX512),
    Processor("x86-64-v3", "-lzcnt,-movbe", _AVX2),
    Processor("x86-64"),
)


def choose_target(system: str | None, cpu: str | None) -> Target:
    """`system` is a key of SYSTEMS, or None for this one. With no `cpu`, the code runs on all of its processors."""
    own = binding.get_process_triple()
    triple = SYSTEMS[system] if system else own
    architecture = triple.partition("-")[0]
    if sys.platform != "linux" or f"{architecture}-linux-gnu" not in SYSTEMS:
        raise ExportError(f"the C library can be built only on Linux, for x86-64 or AArch64, and this is {own}")
    is_foreign = not own.startswith(architecture)
    processors: tuple[Processor, ...]
    if cpu == "native":
        if is_foreign:
            raise ExportError(f"--cpu native means this machine's processor, which cannot run {system}")
        processors = (Processor(binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten()),)
    elif cpu:
        processors = (Processor(cpu),)
    else:
        processors = _ANY_X86_64 if architecture == "x86_64" else (Processor("generic"),)
    return Target(triple, f"{system}-" if is_foreign else "", processors)
