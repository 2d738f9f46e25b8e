"""Real problems from the external collection, as they are and in disguise."""

import pytest

from qpnorm_fast import solve

from . import problems
from .support import yardstick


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


@pytest.mark.parametrize("backend", ["dense", "sparse"])
def test_awkward_cases(backend):
    awkward = yardstick("awkward")
    for case in awkward.CASES:
        assert awkward.fault(case, solve(**case.problem.arguments(), backend=backend)) is None, case.problem.name
