"""A C program whose data all changes at every step."""

import shutil
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from asv_benchmarks.replay import build_replay, export, replay
from qpnorm_fast import solve

from ..truth import assert_optimal
from .loops import KINDS, large_sphere, loop


@pytest.fixture(scope="module")
def program(exported, tmp_path_factory):
    """Linked with -static and -lm alone."""
    return build_replay(exported, tmp_path_factory.mktemp("static") / "replay")


def needing(*tools):
    absent = [tool for tool in tools if not shutil.which(tool)]
    return pytest.mark.skipif(bool(absent), reason=f"needs {' and '.join(absent)}")


def assert_agrees(program, steps, runner=()):
    (records,) = replay(program, steps, runner=runner)
    assert not records.status.any() and not records.allocations.any()
    for problem, record in zip(steps, records, strict=True):
        expected = solve(**problem)
        for name in ("x", "fun", "mu", "lam_box", "lam_ineq", "lam_eq"):
            assert_allclose(record[name], getattr(expected, name), rtol=0, atol=1e-7, err_msg=name)
    return records


def with_one_side(problem, record):
    """For the independent check, which knows only upper limits."""
    rows = {"A": np.vstack([problem["A"], -problem["A"]]), "b": np.r_[problem["b"], -problem["b_lower"]]}
    answer = {name: record[name] for name in record.dtype.names} | {"status": "optimal", "message": ""}
    return problem | rows, SimpleNamespace(**answer | {"lam_ineq": np.r_[record.lam_ineq, -record.lam_ineq].clip(0)})


@pytest.mark.parametrize("n", [5, 12, 50, 200])
@pytest.mark.parametrize("kind", KINDS)
def test_it_agrees_with_solve_and_allocates_nothing(program, kind, n):
    steps = loop(kind, n)
    for problem, record in zip(steps, assert_agrees(program, steps), strict=True):
        if kind != "soft":
            assert_optimal(*with_one_side(problem, record))


def test_our_own_loops_take_the_place_of_lapack(program):
    problem = large_sphere(280)
    ((record,),) = replay(program, [problem])
    Z = np.linalg.svd(problem["A_eq"])[2][10:].T
    assert record.status == record.allocations == 0
    assert record.mu == pytest.approx(-np.linalg.eigvalsh(Z.T @ problem["P"] @ Z)[0], rel=1e-9)  # the hard case
    assert record.fun == pytest.approx(solve(**problem).fun, rel=1e-12)


def test_no_status_allocates(program):
    n, (first,) = 6, loop("shell", 6, 1)
    free = {"lb": np.full(n, -np.inf), "ub": np.full(n, np.inf), "A": 0 * first["A"], "r_max": np.inf}
    free |= {"b": np.ones(n + 3), "b_lower": -np.ones(n + 3)}
    weights = 10.0 ** np.linspace(-9, 9, n)
    changes = [
        {},
        {"b_eq": first["b_eq"] + 100},
        free,
        {"r_min": 0.0, "r_max": 1e-3},
        {"r_min": 50.0, "r_max": 60.0},
        {"q": np.full(n, np.nan)},
        {"P": np.diag(weights), "q": weights * first["q"], "r_min": 0.0},
        {},
    ]
    steps = [first | change for change in changes]
    (records,) = replay(program, steps)
    assert not records.allocations.any()
    assert [status for status in records.status if status not in (2, 3)] == [0, 4, -1, 0, 0]
    assert records.status[1] == records.status[3] == 2 and np.isnan(records.x[[1, 3, 4]]).all()
    assert_allclose(records.x[6], solve(**steps[6]).x, atol=1e-7)


@needing("valgrind")
@pytest.mark.parametrize("kind, n", [("convex", 5), ("soft", 13), ("sphere", 7), ("mapped", 45), ("shell", 130)])
def test_it_is_clean_under_valgrind(exported, tmp_path, kind, n):
    program = build_replay(exported, tmp_path / "replay", ["cc"])  # valgrind cannot watch a static program's heap
    valgrind = "valgrind --quiet --error-exitcode=1 --leak-check=full --errors-for-leak-kinds=all"
    assert_agrees(program, loop(kind, n, 2), valgrind.split())


@needing("qemu-x86_64")
@pytest.mark.parametrize("cpu", ["qemu64", "Nehalem", "max"])
def test_the_default_runs_on_older_processors(program, cpu):
    if program.read_bytes()[18] != 62:  # the ELF header's code for x86-64
        pytest.skip("needs a machine with x86-64")
    for kind in KINDS:
        assert_agrees(program, loop(kind, 45, 2), ["qemu-x86_64", "-cpu", cpu])


@needing("qemu-aarch64", "aarch64-linux-gnu-gcc")
def test_a_library_for_arm_gives_the_same_answers(tmp_path):
    library = export(tmp_path / "arm", "--target", "aarch64-linux-gnu", "--cpu", "cortex-a53")
    program = build_replay(library, tmp_path / "replay", ["aarch64-linux-gnu-gcc", "-static"])
    for kind in KINDS:
        for n in (5, 45):
            assert_agrees(program, loop(kind, n, 2), ["qemu-aarch64", "-cpu", "cortex-a53"])
