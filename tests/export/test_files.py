"""What the command writes, how programs build with it, and how it fails."""

import os
import platform
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import qpnorm_fast
from asv_benchmarks.replay import build_program, export
from qpnorm_fast.__main__ import main

from ..support import ROOT
from .binding import as_data, declarations, load

STRICT = "-Wall -Wextra -Werror -pedantic"
FOREIGN = "aarch64-linux-gnu" if platform.machine() == "x86_64" else "x86_64-linux-gnu"


def shell(command, folder, **environment):
    done = subprocess.run(command, shell=True, cwd=folder, env=os.environ | environment, capture_output=True, text=True)
    if done.returncode == 127:
        pytest.skip(f"needs a tool: {done.stderr.strip()}")
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def assert_example_ran(output):
    P, A = [[1, 2], [2, -3]], [[0, 1]]
    expected = [qpnorm_fast.solve(P, [1 + 0.1 * k, -1], A, [0.5], r_max=1 - 0.2 * k).fun for k in range(4)]
    assert np.array(re.findall(r": optimal, .* objective (\S+)", output), float) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    "build",
    [
        f"cc -std=c99 {STRICT} $EXAMPLE/example.c -I$DIR/include $DIR/lib/libqpnorm.a -lm -static -o example",
        f"c++ -std=c++11 {STRICT} -x c++ $EXAMPLE/example.c -I$DIR/include -L$DIR/lib -lqpnorm -o example",
        "pkg-config --exists qpnorm && cc $EXAMPLE/example.c $(pkg-config --cflags --libs qpnorm) -static -o example",
        "cmake $EXAMPLE -DCMAKE_PREFIX_PATH=$DIR && cmake --build .",
    ],
    ids=["static", "c++ and shared", "pkg-config", "cmake"],
)
def test_the_example_builds_and_runs(exported, tmp_path, build):
    places = {
        "DIR": "",
        "EXAMPLE": "share/qpnorm/example",
        "PKG_CONFIG_PATH": "lib/pkgconfig",
        "LD_LIBRARY_PATH": "lib",
    }
    environment = {name: str(exported / place) for name, place in places.items()}
    assert_example_ran(shell(f"{build} && ./example", tmp_path, **environment))


def test_cmake_knows_the_version_and_the_shared_library(exported, tmp_path):
    (tmp_path / "CMakeLists.txt").write_text(f"""
        cmake_minimum_required(VERSION 3.13)
        project(example C)
        find_package(qpnorm 1000 QUIET)
        if(qpnorm_FOUND)
            message(FATAL_ERROR "found a later version")
        endif()
        find_package(qpnorm {qpnorm_fast.__version__} EXACT REQUIRED)
        add_executable(example {exported}/share/qpnorm/example/example.c)
        target_link_libraries(example qpnorm::shared)
    """)
    assert_example_ran(shell(f"cmake . -DCMAKE_PREFIX_PATH={exported} && cmake --build . && ./example", tmp_path))


def test_the_manual_leads_from_python_to_cmake(exported, tmp_path, capsys):
    blocks = re.findall(r"^```(\w+)\n(.*?)^```$", (ROOT / "docs/c.md").read_text(encoding="utf-8"), re.M | re.S)
    first = dict(reversed(blocks))
    (tmp_path / "main.c").write_text(first["c"])
    (tmp_path / "CMakeLists.txt").write_text(first["cmake"])
    (tmp_path / "qpnorm").symlink_to(exported)
    exec(first["python"], {})
    commands = next(code for kind, code in blocks if kind == "sh" and "cmake" in code)
    assert shell(f"set -e\n{commands}", tmp_path).endswith(printed := capsys.readouterr().out) and "optimal" in printed


def test_only_the_documented_functions_are_visible(exported):
    header, names = (exported / "include/qpnorm.h").read_text(), {name for _, name, _ in declarations(exported)[1]}
    assert all(re.search(rf"\*/\n[^\n]*\b{name}\(", header) for name in names)
    assert set(shell("nm -Dj --defined-only lib/libqpnorm.so", exported).split()) == names
    archived = re.findall(r" [A-Z] (\S+)", shell("nm -g --defined-only lib/libqpnorm.a", exported))
    assert names < set(archived) and all(name.startswith("qpnorm_") for name in archived)


def test_nothing_in_it_can_print_or_exit(exported):
    needed = set(re.findall(r" U (\w+)", shell("nm -Du lib/libqpnorm.so", exported)))
    system = {"malloc", "calloc", "free", "clock_gettime", "memset", "memcpy", "memmove"}
    mathematics = {"exp2", "floor", "fma", "hypot", "log", "pow", "rint", "sin", "cos", "sincos", "sqrt", "tan"}
    assert "malloc" in needed and needed <= system | mathematics | {
        "__tls_get_addr",
        "__stack_chk_fail",
        "__stack_chk_guard",
    }


def test_memory_may_run_out_at_any_allocation(exported, tmp_path):
    program = build_program(exported, Path(__file__).with_name("scarce.c"), tmp_path / "scarce")
    assert int(shell(str(program), tmp_path)) > 20


def test_flags_in_cc_neither_hide_the_functions_nor_let_a_nan_pass(exported, tmp_path, monkeypatch):
    monkeypatch.setenv("CC", "cc -fvisibility=hidden -ffast-math")
    library, tiny = load(export(tmp_path)), 1e-310
    assert library.qpnorm_create(as_data(library, {"P": [[1.0]], "q": [1.0], "time_limit": np.nan})) is None
    assert tiny / 2 > 0  # loading it has not made the processor flush to zero


def test_a_second_export_replaces_only_its_own_files(exported, tmp_path):
    again = shutil.copytree(exported, tmp_path / "again")
    (again / "lib/mine.txt").write_text("mine")
    (again / "lib/libqpnorm.a").write_text("damaged")
    export(again)
    files = {path.relative_to(exported): path.read_bytes() for path in exported.rglob("*") if path.is_file()}
    assert {path.relative_to(again): path.read_bytes() for path in again.rglob("*") if path.is_file()} == files | {
        Path("lib/mine.txt"): b"mine"
    }


@pytest.mark.parametrize(
    "flags, environment, message",
    [
        ([], {"PATH": ""}, "linker `cc` was not found.*archiver `ar` was not found"),
        ([], {"AR": "no-such-ar"}, "archiver `no-such-ar` was not found"),
        ([], {"AR": "false"}, "archiver `.*false` failed"),
        ([], {"CC": "cc -fuse-ld=nothing"}, "-fuse-ld=nothing` failed"),
        ([], {"CC": "'cc"}, "CC cannot be read"),
        ([], {"AR": "true"}, "archiver `.*true` failed"),
        (["--target", FOREIGN], {"CC": "cc", "AR": "ar"}, "cc` does not compile for"),
        (["--target", FOREIGN, "--cpu", "native"], {}, "cannot run"),
        (["--cpu", "abacus"], {}, "no processor 'abacus'"),
        (["--cpu", "i386"], {}, "no processor 'i386'"),
    ],
)
def test_a_fault_is_named_and_nothing_is_written(exported, tmp_path, monkeypatch, capsys, flags, environment, message):
    for name, value in environment.items():
        monkeypatch.setenv(name, value)
    monkeypatch.setattr(sys, "argv", ["qpnorm_fast", "export", str(tmp_path / "library"), *flags])
    assert main() == 2 and re.search(message, capsys.readouterr().err)
    assert list(tmp_path.iterdir()) == []


def test_a_file_in_the_way_is_kept(exported, tmp_path, monkeypatch, capsys):
    (tmp_path / "lib").write_text("mine")
    monkeypatch.setattr(sys, "argv", ["qpnorm_fast", "export", str(tmp_path)])
    assert main() == 2 and "lib is not a folder" in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
