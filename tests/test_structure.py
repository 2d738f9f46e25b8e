"""The rules of docs/architecture.md: layers, the owners of scratch space, and what is public."""

import ast
import re
import tomllib
from collections import Counter
from importlib.util import resolve_name

import pytest

import qpnorm_fast.osqp
from qpnorm_fast.kernels.active_set.state.states import Outcome, State
from qpnorm_fast.kernels.problem.status import StatusCode

from .support import ROOT

ARCHITECTURE = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
LAYERS = re.findall(r"^\| `((?:kernels|qpnorm_fast)/(?:\w+/)*)` \|", ARCHITECTURE, re.MULTILINE)
SOURCES = {
    path.relative_to(ROOT).as_posix(): ast.parse(path.read_bytes())
    for folder in ("kernels", "qpnorm_fast")
    for path in (ROOT / folder).rglob("*.py")
}


def folder_of(path):
    return path.rpartition("/")[0] + "/"


def package_of(path):
    return ("qpnorm_fast/" * path.startswith("kernels") + folder_of(path)).strip("/").replace("/", ".")


def imported_folders(path):
    """Imports inside functions count too."""
    for node in ast.walk(SOURCES[path]):
        names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        if isinstance(node, ast.ImportFrom):
            origin = resolve_name("." * node.level + (node.module or ""), package_of(path))
            names = [f"{origin}.{alias.name}" for alias in node.names]
        for name in filter(lambda name: name.partition(".")[0] == "qpnorm_fast", names):
            place = name.replace("qpnorm_fast.kernels", "kernels").replace(".", "/") + "/"
            yield max(filter(place.startswith, LAYERS), key=len)


def test_the_manual_lists_every_folder_and_the_build_ships_it():
    assert sorted(LAYERS) == sorted({folder_of(path) for path in SOURCES})
    shipped = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    assert set(shipped) == {package_of(path) for path in SOURCES}


def test_a_folder_imports_only_from_those_listed_before_it():
    imports = {(path, folder) for path in SOURCES if "__main__" not in path for folder in imported_folders(path)}
    assert ("qpnorm_fast/_engine/machine.py", "kernels/active_set/steps/") in imports
    imports = {(path, folder) for path, folder in imports if not path.startswith("kernels/runtime/")}  # one layer
    assert [pair for pair in imports if LAYERS.index(pair[1]) > LAYERS.index(folder_of(pair[0]))] == []


def test_only_entry_points_know_a_back_end():
    back_ends = [folder for folder in LAYERS if re.fullmatch(r"kernels/backends/\w+/", folder)]
    for path in SOURCES:
        known = set(imported_folders(path)).intersection(back_ends) - {folder_of(path)}
        assert not known or path.startswith("kernels/entry/"), path


def test_one_folder_imports_the_private_modules_of_numba():
    for path, tree in SOURCES.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.Import | ast.ImportFrom) and not path.startswith("kernels/runtime/internals/"):
                assert not re.search(r"numba\.(?!extending)", ast.unparse(node)), path


def test_each_constant_of_the_kernels_has_one_home():
    statements = (node for path, tree in SOURCES.items() if path.startswith("kernels") for node in tree.body)
    targets = (name for node in statements if isinstance(node, ast.Assign) for name in ast.walk(node.targets[0]))
    names = Counter(
        name.id for name in targets if isinstance(name, ast.Name) and re.fullmatch("[A-Z][A-Z_0-9]*", name.id)
    )
    assert [name for name, homes in names.items() if homes > 1] == []
    assert len(names) < 359


def test_scratch_space_is_used_only_by_the_module_that_declares_it():
    for path, tree in SOURCES.items():
        if path.startswith("kernels") and not path.startswith("kernels/runtime"):
            nodes = list(ast.walk(tree))
            declared = {getattr(node.target, "id", None) for node in nodes if isinstance(node, ast.AnnAssign)}
            used = {node.attr for node in nodes if isinstance(node, ast.Attribute) and re.match("_[a-z]", node.attr)}
            assert used <= declared, path


@pytest.mark.parametrize("kind", [State, Outcome, StatusCode])
def test_states_outcomes_and_statuses_have_no_order_and_never_mix(kind):
    first, second, *_ = kind
    with pytest.raises(TypeError):
        assert first < second
    assert not {*kind} & {*State, *Outcome, *StatusCode, *range(40)}.difference(kind)


def test_the_manual_has_a_row_for_each_state():
    table = ARCHITECTURE.partition("| state |")[2].partition("\n\n")[0]
    assert set(re.findall(r"^\| `([A-Z_]+)` \|", table, re.MULTILINE)) == {state.name for state in State}


def test_the_manual_lists_just_the_public_names():
    section = (ROOT / "docs/api.md").read_text(encoding="utf-8").partition("## What is public")[2].partition("\n## ")[0]
    rows = "".join(re.findall(r"^\|(.*?)\|", section, re.MULTILINE))
    assert set(re.findall("`(.*?)`", rows)) == {
        *qpnorm_fast.__all__,
        *(f"osqp.{name}" for name in qpnorm_fast.osqp.__all__),
        "cvxpy",
        "cvxpy.QPNORM",
        "qpsolvers",
        "sklearn.SparsePCA",
        "torch.solve",
        "jax.solve",
    }
