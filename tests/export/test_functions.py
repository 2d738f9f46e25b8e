"""Each function of the header, through the shared library."""

import itertools
import re
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import qpnorm_fast
from asv_benchmarks.replay import ARRAYS
from qpnorm_fast import jit, solve

from ..problems import ball, convex, degenerate, mapped, sphere
from ..support import yardstick
from ..truth import assert_optimal, complete, infeasibility, objective
from .binding import CSolver, as_data, filled, pointer
from .loops import loop


def with_everything():
    problem = loop("mapped", 6, 1)[0]
    return problem | {name: loop("soft", 6, 1)[0][name] for name in ("soft", "soft_quadratic")}


def spoiled(array, value=np.nan):
    array = array.copy()
    array.flat[-1] = value
    return array


def assert_same(result, expected):
    for name, value in vars(expected).items():
        assert_array_equal(getattr(result, name), value, err_msg=name)


BAD_VALUES = [
    *(({name: spoiled(with_everything()[name])}, f"^{name} (contains NaN|must be finite)") for name in ARRAYS),
    ({"P": np.triu(np.ones((6, 6)))}, "P is not symmetric"),
    ({"q": np.full(6, np.inf)}, "q contains NaN or an infinite value"),
    ({"soft": -np.ones(9)}, "negative price"),
    ({"b": np.full(9, -np.inf)}, "a soft row has b = -inf"),
    ({"norm_map": np.full((8, 6), 1e200)}, "cannot be squared"),
    *(({name: value}, "radii") for name in ("r_min", "r_max") for value in (np.nan, -1.0)),
    ({"r_min": 100.0}, "radii"),
    *(({"time_limit": value}, "time_limit") for value in (np.nan, -1.0)),
    ({"max_iter": -2}, "max_iter"),
]
BAD_PROBLEMS = [
    *(({name: -1}, f"^{name} (is negative|must be at least 1)") for name in ("n", "m", "m_eq", "norm_rows")),
    *(({name: None}, f"^{name} is NULL") for name in ("P", "q", "A", "A_eq", "b_eq", "norm_map")),
    ({"n": 0}, "at least 1"),
    ({"b": None, "b_lower": None}, "both NULL"),
    ({"norm_rows": 0}, "norm_rows is 0"),
    ({"norm_rows": 0, "norm_map": None}, "not both"),
    *(({"tol": value}, "tol") for value in (0.0, np.nan, np.inf)),
    *(({name: 2**31 - 1, "n": n}, "too little memory") for name in ("m", "m_eq") for n in (10**7, 2**31 - 1)),
]


@pytest.mark.parametrize("change, message", BAD_VALUES + BAD_PROBLEMS)
def test_bad_data_makes_no_solver(library, change, message):
    assert library.qpnorm_create(filled(as_data(library, with_everything()), change)) is None
    assert re.search(message, library.qpnorm_error(None).decode())


@pytest.mark.parametrize(
    "change, message", BAD_VALUES + [({name: 3}, "cannot change") for name in ("n", "m", "m_eq", "norm_rows")]
)
def test_a_refused_update_leaves_the_solver_as_it_was(library, change, message):
    problem = with_everything()
    solver, untouched = CSolver(library, problem), CSolver(library, problem)
    assert_same(solver.solve(), untouched.solve())
    others = {name: 1.1 * value for name, value in problem.items()} | {"max_iter": 0}
    assert solver.update(**others | change) == jit.BAD_DATA
    assert re.search(message, solver.call("error").decode()) and untouched.call("error") == b""
    for each in (solver, untouched):
        each.update(q=-problem["q"])
    assert_same(result := solver.solve(), untouched.solve())
    assert_allclose(result.x, solve(**problem | {"q": -problem["q"]}).x, atol=1e-9)


@pytest.mark.parametrize("name", ["b_lower", "soft", "soft_quadratic", "norm_map", "norm_offset", "center"])
def test_a_part_that_would_need_memory_is_refused(library, name):
    solver = CSolver(library, ball(4))
    assert solver.update(**{name: np.ones(100)}) == jit.BAD_DATA
    assert re.search(f"{name} .*only if the solver was created with", solver.call("error").decode())


@pytest.mark.parametrize("name", [*ARRAYS, "r_max"])
def test_an_update_of_one_part_leaves_the_others(library, name):
    problem = with_everything()
    problem["P"] = problem["P"] @ problem["P"]
    solver, change = CSolver(library, problem), {name: 0.97 * problem[name]}
    solver.solve()
    assert solver.update(**change) == 0
    result, expected = solver.solve(), solve(**problem | change)
    for part in ("x", "fun", "mu", "violation"):
        assert_allclose(getattr(result, part), getattr(expected, part), atol=1e-9)


@pytest.mark.parametrize("name", ["center", "norm_offset"])
def test_a_round_ball_can_move(library, name):
    solver = CSolver(library, {"P": np.eye(2), "q": np.zeros(2), "r_max": 1.0, name: [3.0, 4.0]})
    assert_allclose(solver.solve().x, [2.4, 3.2])
    solver.update(**{name: [0.0, -2.0]})
    assert_allclose(solver.solve().x, [0, -1], atol=1e-12)


def test_the_data_is_copied_and_bounds_may_come_later(library):
    problem = {"P": np.eye(2), "q": np.array([-1.0, -2.0])}
    solver = CSolver(library, problem)
    assert np.isnan([*solver.call("x")[:2], solver.call("fun")]).all()
    problem["P"][:], problem["q"][:] = np.nan, np.nan
    assert_allclose(solver.solve().x, [1, 2])
    solver.update(ub=[np.inf, 0.5])
    result = solver.solve()
    assert_allclose([*result.x, *result.lam_box, result.fun], [1, 0.5, 0, 1.5, -1.375])
    assert result.violation is None and result.kkt_error < 1e-15


@pytest.mark.parametrize("family", [degenerate, mapped])
def test_awkward_problems_end_as_they_do_in_python(library, family):
    for seed in range(150):
        problem = family(seed)[0]
        solver = CSolver(library, {name: value for name, value in problem.items() if name != "x0"})
        solver.call("restart", pointer(problem["x0"]))
        result, expected = solver.solve(), solve(**problem)
        assert result.status == expected.status, seed
        if expected.success:
            assert_optimal(problem, result)


def test_planted_answers_are_found_under_any_weights(library):
    planted = yardstick("planted")
    for (name, family), seed in itertools.product(planted.FAMILIES.items(), range(5)):
        problem, truth = family(seed)
        dense = vars(complete(problem))
        result = CSolver(library, {part: dense.get(part, value) for part, value in problem.items()}).solve()
        assert planted.why(problem, truth, result)[0] == "right", (name, seed)


@pytest.mark.parametrize("limit, status", [({"max_iter": 1}, "iteration_limit"), ({"time_limit": 0.0}, "time_limit")])
def test_a_solve_stops_at_its_limit_and_resumes(library, limit, status):
    problem = ball(30)
    solver, values = CSolver(library, problem | limit), [0.0]
    solver.call("restart", pointer(np.zeros(30)))
    while (result := solver.solve()).status == status:
        assert solver.update(**limit) == 0
        if not np.isnan(result.fun):
            assert infeasibility(problem, result.x) < 1e-9 and result.fun == pytest.approx(objective(problem, result.x))
            values.append(result.fun)
    assert len(values) > 3 and np.diff(values).max() < 1e-12
    assert_optimal(problem, result)


def test_restart_chooses_the_local_minimizer(library):
    solver = CSolver(library, {"P": -np.eye(1), "q": [0.1], "lb": [-1.0], "ub": [1.0]})
    for x0, x in ([0.9], 1), ([-0.9], -1), ([0.9], 1), (None, -1):
        assert solver.call("restart", pointer(x0)) == 0
        assert solver.solve().x == [x]
    assert solver.call("restart", pointer([np.nan])) == jit.BAD_DATA and b"x0" in solver.call("error")


@pytest.mark.parametrize("kind", ["convex", "soft", "mapped"])
def test_restart_without_a_point_forgets_the_scaling(library, kind):
    problem = loop(kind, 12, 1)[0]
    weights = 2.0 ** np.linspace(0, 1.5, 12)  # too mild for an update to choose new units
    solver = CSolver(library, problem | {"P": problem["P"] * np.outer(weights, weights)})
    solver.solve()
    solver.update(P=problem["P"])
    solver.call("restart", None)
    assert_same(solver.solve(), CSolver(library, problem).solve())


@pytest.mark.parametrize("is_used", [False, True])
@pytest.mark.parametrize("problem", [convex(20), sphere(20), loop("soft", 20)[0], loop("mapped", 20)[0]])
def test_a_warm_start_saves_the_steps(library, problem, is_used):
    problem = {name: value for name, value in problem.items() if name != "x0"}
    cold, solver = CSolver(library, problem).solve(), CSolver(library, problem)
    if is_used:
        solver.update(q=-problem["q"])
        solver.solve()
        solver.update(q=problem["q"])
    assert solver.call("warm_start", *map(pointer, (cold.x, cold.lam_ineq, cold.lam_eq, cold.lam_box)), cold.mu) == 0
    for x, mu in (None, 0.0), (spoiled(cold.x), 0.0), (cold.x, np.inf):
        assert solver.call("warm_start", pointer(x), None, None, None, mu) == jit.BAD_DATA
    warm = solver.solve()
    assert warm.status == "optimal" and warm.nit <= 1 < cold.nit
    assert_allclose(warm.x, cold.x, atol=1e-9)


def test_each_thread_has_its_own_solver_and_its_own_error(library):
    def work(seed):
        steps = loop(("soft", "sphere")[seed % 2], 30, 10, seed)
        assert library.qpnorm_create(as_data(library, steps[0] | {("m", "m_eq")[seed % 2]: -1})) is None
        solver = CSolver(library, steps[0])
        return [solver.update(**step) or solver.solve().x.tolist() for step in steps], library.qpnorm_error(None)

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(work, range(8))) == list(map(work, range(8)))


def test_null_is_never_followed(library):
    data = library.qpnorm_defaults(1, 0, 0)
    assert library.qpnorm_create(None) is None and library.qpnorm_error(None) == b"data is NULL"
    codes = library.qpnorm_update(None, data), library.qpnorm_solve(None), library.qpnorm_restart(None, None)
    others = library.qpnorm_warm_start(None, None, None, None, None, 0), CSolver(library, ball(2)).call("update", None)
    assert {*codes, *others} == {jit.BAD_DATA}
    for name in ("x", "lam_ineq", "lam_eq", "lam_box", "violation", "nit", "free"):
        assert not getattr(library, f"qpnorm_{name}")(None)
    assert np.isnan([library.qpnorm_fun(None), library.qpnorm_mu(None), library.qpnorm_kkt_error(None)]).all()
    assert library.qpnorm_unchanged(None).n == 0


def test_the_codes_and_names_are_those_of_python(exported, library):
    codes = re.findall(r"QPNORM_(\w+) = (-?\d+)", (exported / "include/qpnorm.h").read_text())
    assert {name: int(code) for name, code in codes} == {
        name: getattr(jit, name) for name in jit.__all__ if name.isupper()
    }
    for name, code in [*codes, ("unknown", 9), ("unknown", -2)]:
        assert library.qpnorm_status_name(int(code)).decode() == name.lower()
    assert library.qpnorm_version().decode() == qpnorm_fast.__version__
