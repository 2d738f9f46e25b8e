"""Real problems from the external collection, as they are and in disguise."""

import pytest

from qpnorm_fast import solve

from .. import problems
from ..support import both_backends, yardstick
from ..units import random_units


@pytest.mark.parametrize(
    "suite, backend, most_worse",
    [
        ("cutest", "auto", 3),
        ("cutest_eq", "auto", 3),
        ("maros", "dense", 0),
        ("maros", "sparse", 0),
        ("mpc", "auto", 0),
    ],
)
def test_suites(suite, backend, most_worse):
    judge, reference, worse = yardstick("judge"), yardstick("race").references(suite), 0
    for problem in yardstick("problems").SUITES[suite]():
        result = solve(**problem.arguments(), backend=backend)
        assert result.success, problem.name
        assert judge.kkt_errors(problem, result)[1] <= 1e-9, problem.name
        assert problem.q.size > 250 or not judge.is_saddle(problem, result), problem.name
        best = reference[problem.name]
        worse += result.fun > best + 1e-6 * max(abs(best), 1e-2)
    assert worse <= most_worse


@pytest.mark.parametrize("suite", ["cutest", "cutest_eq", "maros"])
def test_suites_in_disguise(suite):
    collection = yardstick("problems")
    for seed, problem in enumerate(collection.SUITES[suite]()):
        arguments = problems.disguised((problem.bounds_as_rows() if seed % 2 else problem).arguments(), seed)
        result = solve(**arguments)
        assert result.success, problem.name
        assert yardstick("judge").kkt_errors(collection.Problem("", **arguments), result)[1] <= 1e-9, problem.name


@both_backends
def test_awkward_cases(backend):
    awkward = yardstick("awkward")
    for case in awkward.CASES:
        assert awkward.fault(case, solve(**case.problem.arguments(), backend=backend)) is None, case.problem.name


@both_backends
@pytest.mark.parametrize("decades", [None, 6, 12])
def test_raw_fits_and_convex_problems_in_other_units(decades, backend):
    units = yardstick("units")
    for case in units.fits() if decades is None else units.in_other_units(decades):
        if backend == "sparse" and case.name in ("SVM, C = 1", "SVM, C = 10"):
            continue  # their P is dense, so each takes some 20 s there, and the third SVM stands for them
        result = solve(**case.arguments, backend=backend)
        assert result.success and case.error(result) <= units.CLOSE, case.name


@both_backends
def test_awkward_cases_in_other_units(backend):
    for case in yardstick("awkward").CASES:
        problem = case.problem.arguments()
        for seed in range(10):
            units = random_units(problem, seed)
            result = solve(**units.apply(problem), backend=backend)
            assert result.status in case.statuses, case.problem.name
            if case.objective is not None:
                value = case.problem.objective(units.variables * result.x)
                assert value == pytest.approx(case.objective, rel=1e-8, abs=1e-8 * (case.objective == 0))
