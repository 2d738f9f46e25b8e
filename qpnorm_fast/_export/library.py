"""Building the library in a scratch folder, and then putting its files in place."""

import os
import shutil
import tempfile
from importlib import resources
from pathlib import Path

from .._data.result import STATUSES
from ..kernels.model import answer
from ..kernels.runtime.heap import ALIGNMENT
from .objects import MODELS, check_compiler, compile_objects, table_name
from .targets import ExportError, Target
from .toolchain import Toolchain

FILES = {
    "include": ["qpnorm.h"],
    "lib": ["libqpnorm.a", "libqpnorm.so"],
    "lib/cmake/qpnorm": ["qpnormConfig.cmake", "qpnormConfigVersion.cmake"],
    "lib/pkgconfig": ["qpnorm.pc"],
    "share/qpnorm/example": ["example.c", "CMakeLists.txt"],
}


def _definitions(target: Target, version: str) -> str:
    """`exported.h`: what the C sources must know of the Python ones, and of this export."""
    choices = []
    for place, processor in enumerate(target.processors):
        test = " && ".join(f'__builtin_cpu_supports("{feature}")' for feature in processor.needs) or "1"
        choices.append(f"DO({', '.join(table_name(model, place) for model in MODELS)}, {test})")
    macros = {name: getattr(answer, name) for name in ("FUN", "MU", "KKT_ERROR", "NIT", "HEAD")} | {
        "ALIGNMENT": ALIGNMENT,
        "VERSION": f'"{version}"',
        "STATUS_NAMES": ", ".join(f'[{code}] = "{status}"' for code, status in STATUSES.items()),
        "FOR_EACH_PROCESSOR(DO)": " ".join(choices),
    }
    return "".join(f"#define {name} {value}\n" for name, value in macros.items())


def _check_destination(destination: Path) -> None:
    for place, names in FILES.items():
        folder = destination.absolute() / place
        nearest = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
        if not nearest.is_dir():
            raise ExportError(f"{nearest} is not a folder")
        if not os.access(nearest, os.W_OK | os.X_OK):
            raise ExportError(f"{nearest} cannot be written")
        for path in filter(Path.is_dir, (folder / name for name in names)):
            raise ExportError(f"{path} is a folder, where a file belongs")


def _install(built: Path, destination: Path) -> None:
    """Each file is replaced whole, since a running program may have the old shared library mapped."""
    for place, names in FILES.items():
        (folder := destination / place).mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder) as beside:
            for name in names:
                os.replace(shutil.copy(built / name, beside), folder / name)


def export_library(destination: Path, target: Target, version: str) -> None:
    """Write FILES under the destination. Nothing is written there unless they were all built."""
    _check_destination(destination)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch).absolute()
        tools = Toolchain(target, folder)
        check_compiler(target)
        for source in (resources.files(__package__) / "c").iterdir():
            (folder / source.name).write_bytes(source.read_bytes().replace(b"@VERSION@", version.encode()))
        (folder / "exported.h").write_text(_definitions(target, version))
        objects = [tools.compile("qpnorm.c"), tools.compile("runtime.c"), *compile_objects(target, folder)]
        tools.archive("libqpnorm.a", objects)
        tools.link("libqpnorm.so", objects)
        _install(folder, destination)
