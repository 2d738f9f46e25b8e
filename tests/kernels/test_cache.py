"""The cache of compiled code."""

import gc
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import qpnorm_fast
from qpnorm_fast.kernels.runtime.compiler import entry

from ..support import ROOT

PROBE = """
import numpy
from kernels.linalg.vectors import norm
print(norm(2, numpy.array([3.0, 4.0])), sum(norm.outer.stats.cache_hits.values()))
"""


def probe(folder, code=PROBE, **environment):
    inherited = {name: value for name, value in os.environ.items() if name not in ("NUMBA_CACHE_DIR", "PYTHONPATH")}
    command = [sys.executable, "-B", "-c", code]
    return subprocess.run(
        command, cwd=folder, env=inherited | environment, capture_output=True, text=True, check=True
    ).stdout.split()


def copy_kernels(folder):
    source = ROOT / "kernels"
    return shutil.copytree(source, folder / "kernels", ignore=shutil.ignore_patterns("__pycache__"))


def test_the_cache_lasts_until_any_source_changes(tmp_path):
    kernels = copy_kernels(tmp_path)
    assert probe(tmp_path) == ["5.0", "0"]
    assert probe(tmp_path) == ["5.0", "1"]
    with open(kernels / "problem/tolerances.py", "a") as other_file:
        other_file.write("\n")
    assert probe(tmp_path) == ["5.0", "0"]


def test_an_upgrade_under_a_running_process_leaves_no_stale_code(tmp_path):
    copy_kernels(tmp_path)
    upgrade = "print('\\n@kernel\\ndef dot(n, x, y): return 36.0', file=open('kernels/linalg/vectors.py', 'a'))"
    assert probe(tmp_path, f"import kernels.entry.control; {upgrade}" + PROBE) == ["5.0", "0"]
    assert probe(tmp_path) == ["6.0", "0"]


def test_the_cache_follows_the_imports_of_compiled_code_outside_the_kernels(tmp_path):
    copy_kernels(tmp_path)
    package = tmp_path / "outer"
    package.mkdir()
    sources = {
        "__init__": "",
        "limits": "LIMIT = 1",
        "relay": "from .limits import LIMIT",
        "unrelated": "",
        "compiled": "from kernels.runtime.compiler import entry\nfrom . import relay\n"
        "@entry\ndef limit(): return relay.LIMIT",
    }
    for name, source in sources.items():
        (package / f"{name}.py").write_text(source)
    code = "import outer.unrelated, outer.compiled as c; print(c.limit(), sum(c.limit.stats.cache_hits.values()))"
    assert probe(tmp_path, code) == ["1", "0"]
    (package / "unrelated.py").write_text("LIMIT = 3")
    assert probe(tmp_path, code) == ["1", "1"]
    (package / "limits.py").write_text("LIMIT = 2")
    assert probe(tmp_path, code) == ["2", "0"]


def test_a_damaged_file_is_compiled_again(tmp_path):
    cache = copy_kernels(tmp_path) / "linalg/__pycache__"
    probe(tmp_path)
    (file,) = cache.glob("*.nbc")
    whole = file.read_bytes()
    code = whole.index(b"\x7fELF") + 64 if b"\x7fELF" in whole else len(whole) // 2
    for spoiled in (whole[:code] + b"\xcc" * 512 + whole[code + 512 :], whole[: len(whole) // 2], b""):
        file.write_bytes(spoiled)
        assert probe(tmp_path) == ["5.0", "0"]
    assert probe(tmp_path) == ["5.0", "1"]


def test_another_processor_gets_code_of_its_own(tmp_path):
    copy_kernels(tmp_path)
    generic = {"NUMBA_CPU_NAME": "generic"}
    assert [probe(tmp_path, **processor)[1] for processor in ({}, generic, {}, generic)] == ["0", "0", "1", "1"]


@pytest.mark.parametrize("filled", [{}, {"NUMBA_CACHE_DIR": "filled"}])
def test_a_cache_that_is_read_only_is_used_even_after_a_move(tmp_path, filled):
    copy_kernels(built := tmp_path / "built")
    assert probe(built, **filled) == ["5.0", "0"]
    image = built.rename(tmp_path / "image")
    locked = "import os; os.access = lambda path, mode: 'scratch' in str(path)\n"  # which holds for the superuser too
    (image / "scratch").mkdir()
    assert probe(image, locked + PROBE, **filled) == ["5.0", "1"]
    assert probe(image, locked + PROBE, **{"NUMBA_CACHE_DIR": "scratch"} | filled) == ["5.0", "1"]


@pytest.mark.parametrize("has_sources", [True, False])
def test_an_upgrade_of_an_archive_drops_the_cache(tmp_path, has_sources):
    kernels, archive = copy_kernels(tmp_path / "sources"), tmp_path / "app.zip"

    def pack():
        with zipfile.PyZipFile(archive, "w") as packed:
            for path in kernels.rglob("*.py") if has_sources else ():
                packed.write(path, path.relative_to(kernels.parent))
            if not has_sources:
                packed.writepy(kernels)

    environment = {"PYTHONPATH": str(archive), "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    pack()
    assert [probe(tmp_path, **environment) for _ in range(2)] == [["5.0", "0"], ["5.0", "1"]]
    with open(kernels / "linalg/vectors.py", "a") as file:
        file.write("\n@kernel\ndef dot(n, x, y): return 36.0\n")
    pack()
    assert probe(tmp_path, **environment) == ["6.0", "0"]


def test_nothing_is_cached_if_the_code_cannot_be_listed(tmp_path):
    shutil.make_archive(tmp_path / "app", "zip", copy_kernels(tmp_path / "sources").parent)
    frozen = "import pkgutil; pkgutil.iter_modules = lambda *_: []\n" + PROBE
    assert probe(tmp_path, frozen, PYTHONPATH="app.zip", NUMBA_CACHE_DIR="cache") == ["5.0", "0"]
    assert not (tmp_path / "cache").exists()


def test_nowhere_to_cache(tmp_path):
    blocker = copy_kernels(tmp_path) / "linalg/__pycache__"
    blocker.touch()  # a file in the folder's place stops even the superuser
    for _ in range(2):
        assert probe(tmp_path, HOME=str(blocker), XDG_CACHE_HOME=str(blocker)) == ["5.0", "0"]


def test_dense_users_do_not_load_the_sparse_back_end():
    code = "import sys, qpnorm_fast; qpnorm_fast.solve([[1]], [1]); print(*sys.modules)"
    folder = Path(qpnorm_fast.__file__).parent.parent
    modules = subprocess.run([sys.executable, "-c", code], cwd=folder, capture_output=True, text=True).stdout
    assert "kernels.backends.dense" in modules and "kernels.backends.sparse" not in modules


def test_compiling_leaves_the_garbage_collector_as_it_was():
    before = gc.get_threshold()
    assert entry(lambda x: 2 * x)(3) == 6
    assert gc.get_threshold() == before
