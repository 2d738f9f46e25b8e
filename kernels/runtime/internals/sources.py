"""The sources that a compiled function can depend on. It holds the code and the constants of all that it calls."""

import ast
import functools
import hashlib
import marshal
import pkgutil
import sys
from importlib.util import find_spec, resolve_name
from pathlib import Path
from types import ModuleType
from typing import Any

_KERNELS = __name__.rsplit(".", 3)[0]


@functools.cache
def has_source_files() -> bool:
    return __file__.endswith(".py") and Path(__file__).is_file()


@functools.cache
def source_digest(module_name: str) -> str | None:
    """A hash of every kernel, and of each other file of its own package that a module imports, directly or not.

    All the kernels count, imported or not, since any of them may implement a generic operation. In an archive or a
    frozen program, the whole package counts. If that cannot be read, the digest is None and nothing may be cached.
    """
    if not has_source_files():
        return _archive_digest()
    digest = hashlib.sha256(_kernels_digest())
    for _, source in sorted(_outer_sources(module_name, {}).items()):
        digest.update(source)
    return digest.hexdigest()


@functools.cache
def _kernels_digest() -> bytes:
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[2].rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.digest()


@functools.cache
def _archive_digest() -> str | None:
    """Whatever imported the package is asked for each module's source, or else for its bytecode."""
    digest, top = hashlib.sha256(), sys.modules[__name__.partition(".")[0]]
    try:
        names = {top.__name__, *(module.name for module in pkgutil.walk_packages(top.__path__, f"{top.__name__}."))}
        if __name__ not in names:  # it cannot list them
            return None
        for name in sorted(names):
            loader: Any = getattr(find_spec(name), "loader", None)
            source = loader.get_source(name)
            digest.update(marshal.dumps(loader.get_code(name), 2) if source is None else source.encode())
    except (AttributeError, ImportError, OSError, ValueError):
        return None
    return digest.hexdigest()


def _outer_sources(name: str, found: dict[str, bytes]) -> dict[str, bytes]:
    """Add the module, unless it is a kernel, and then what it imports."""
    module = sys.modules.get(name)
    path = getattr(module, "__file__", None)
    if module and path and Path(path).is_file() and name not in found and not f"{name}.".startswith(f"{_KERNELS}."):
        found[name] = Path(path).read_bytes()
        for imported in _imported_names(module, found[name]):
            if imported.partition(".")[0] == name.partition(".")[0]:
                _outer_sources(imported, found)
    return found


def _imported_names(module: ModuleType, source: bytes) -> list[str]:
    """Some are not modules, as `from a import b` does not show which b is."""
    names: list[str] = []
    nodes: list[ast.AST] = [ast.parse(source)]
    while nodes:
        node = nodes.pop()
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            origin = resolve_name("." * node.level + (node.module or ""), module.__package__)
            names += [origin, *(f"{origin}.{alias.name}" for alias in node.names)]
        elif not isinstance(node, ast.FunctionDef):  # compiled code sees only a module's globals
            nodes += ast.iter_child_nodes(node)
    return names
