"""The system's C compiler, linker and archiver."""

import os
import shlex
import shutil
import subprocess
from pathlib import Path

from .targets import ELF_MACHINES, ExportError, Target

# They undo any flags in CC that would hide the functions, or let a NaN pass the checks.
_FLAGS = "-O2", "-fPIC", "-fvisibility=default", "-fno-fast-math"


def _find_tool(variable: str, role: str, usual_names: list[str]) -> list[str]:
    """The command in an environment variable, which may have flags, or else the first of the usual ones."""
    try:
        given = shlex.split(os.environ.get(variable, ""))
    except ValueError as error:
        raise ExportError(f"{variable} cannot be read as a command: {error}") from None
    names = given[:1] or usual_names
    for path in filter(None, map(shutil.which, names)):
        return [os.path.abspath(path), *given[1:]]
    raise ExportError(f"the {role} `{names[0]}` was not found: install it, or name another in {variable}")


class Toolchain:
    """Its commands run in `folder`. It fails at once if a tool is missing, and not after a minute of compiling."""

    def __init__(self, target: Target, folder: Path) -> None:
        prefix = target.tool_prefix
        compilers, tools, faults = [f"{prefix}gcc"] if prefix else ["cc", "gcc", "clang"], [], []
        for wanted in ("CC", "C compiler and linker", compilers), ("AR", "archiver", [f"{prefix}ar"]):
            try:
                tools.append(_find_tool(*wanted))
            except ExportError as error:
                faults.append(str(error))
        if faults:
            raise ExportError("; and ".join(faults))
        self._folder, (self._compiler, self._archiver) = folder, tools
        (folder / "trial.c").write_text("int trial;\n")
        self.link("trial.so", [self.compile("trial.c")])
        self.archive("trial.a", ["trial.o"])
        if (folder / "trial.so").read_bytes()[18] != ELF_MACHINES[target.architecture]:
            raise ExportError(f"`{self._compiler[0]}` does not compile for {target.architecture}: name another in CC")

    def compile(self, source: str) -> str:
        """Returns the name of the object file."""
        name = f"{Path(source).stem}.o"
        self._make(name, "C compiler", self._compiler, *_FLAGS, "-std=c99", "-c", source, "-o", name)
        return name

    def link(self, name: str, objects: list[str]) -> None:
        """Every symbol must resolve, and does so when the library is loaded, not in the middle of a solve."""
        options = f"-Wl,-soname,{name},-z,defs,-z,now"
        self._make(name, "linker", self._compiler, *_FLAGS, "-shared", options, "-o", name, *objects, "-lm")

    def archive(self, name: str, objects: list[str]) -> None:
        self._make(name, "archiver", self._archiver, "rcs", name, *objects)

    def _make(self, name: str, role: str, tool: list[str], *arguments: str) -> None:
        done = subprocess.run([*tool, *arguments], cwd=self._folder, capture_output=True, text=True, errors="replace")
        if done.returncode or not (self._folder / name).exists():
            raise ExportError(f"the {role} `{shlex.join(tool)}` failed to make {name}\n{done.stderr}".strip())
