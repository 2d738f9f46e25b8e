"""`write_mps`: what is written solves as the problem itself does."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

from qpnorm_fast import Norm, read_mps, solve, write_mps


def problem(seed, n=6):
    rng = np.random.default_rng(seed)
    M, A = rng.normal(size=(n, n)), rng.normal(size=(4, n)) * (rng.random((4, n)) < 0.7)
    rows = dict(A=A, b=[0.3, np.inf, 0.7, np.inf], b_lower=[-np.inf, -0.2, -0.1, -np.inf], A_eq=M[:1], b_eq=[0.1])
    bounds = dict(lb=[0, -np.inf, -np.inf, -0.1, 0.05, -1], ub=[np.inf, -0.01, np.inf, 0.2, 0.05, np.inf])
    return dict(P=M @ M.T, q=5 * rng.normal(size=n), **rows, **bounds)


F = np.random.default_rng(0).normal(size=(8, 6))
NORMS = {
    "none": {},
    "ball": dict(r_max=0.3),
    "centre": dict(r_max=0.4, center=np.full(6, 0.1)),
    "diagonal": dict(r_max=0.5, norm_matrix=np.arange(6.0), center=np.full(6, 0.1)),
    "matrix": dict(r_max=0.8, norm_matrix=F.T @ F),
    "wide map": dict(r_max=0.3, norm_map=sp.csr_array(F[:2]), norm_offset=[0.1, 0.2]),
    "tall map": dict(r_max=0.9, norm_map=F, norm_offset=np.full(8, 0.1)),
    "several": dict(r_max=0.4, norms=[Norm(F[:3], r_max=0.3), Norm(np.ones(6), np.full(6, 0.1), r_max=0.45)]),
    "hard prices": dict(soft=np.inf, tol=1e-10, x0=np.ones(6)),
}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("norm", NORMS)
def test_a_round_trip_keeps_the_answer(norm, seed, tmp_path):
    given, path = problem(seed) | NORMS[norm], tmp_path / ("out.qps.gz" if seed else "out.qps")
    write_mps(path, **given)
    before, after = solve(**given), solve(**read_mps(path).arguments)
    assert before.success and after.success
    assert_allclose(after.x, before.x, atol=1e-7)


@pytest.mark.parametrize("r_max", [2.0, 3.0, np.inf])
def test_a_shell_comes_back_as_one_norm(r_max, tmp_path):
    write_mps(path := tmp_path / "out.qps", np.eye(2), [1, 0], r_min=2, r_max=r_max, center=[0.5, 0.25])
    arguments = read_mps(path).arguments
    assert (arguments["r_min"], arguments["r_max"], *arguments["center"]) == (2, r_max, 0.5, 0.25)


def test_numbers_keep_every_digit_and_highs_reads_them(tmp_path):
    given, highspy = problem(0), pytest.importorskip("highspy")
    write_mps(path := tmp_path / "out.mps", **given)
    read = read_mps(path).arguments
    for name in ("q", "lb", "ub"):
        assert_array_equal(read[name], given[name])
    assert_array_equal(read["P"].toarray(), given["P"])
    assert_array_equal(read["A"].toarray(), np.r_[given["A"], given["A_eq"]])
    (highs := highspy.Highs()).silent()
    highs.readModel(str(path))
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(solve(**given).fun)


@pytest.mark.parametrize("limits", [dict(A=[[1, 1]], b=[0], b_lower=[1]), dict(lb=0, ub=-1)])
def test_limits_that_cross_still_do(limits, tmp_path):
    write_mps(path := tmp_path / "out.mps", None, [0, 0], **limits)
    assert solve(**read_mps(path).arguments).status == "infeasible"


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (dict(soft=1.0), "soft rows"),
        (dict(norms=[Norm(weight=1)]), "priced norm"),
        (dict(norms=[Norm(ord=1, r_max=1)]), "1-norm"),
        (dict(q=np.full(6, np.nan)), "q contains"),
    ],
)
def test_a_refusal_leaves_the_old_file(changes, words, tmp_path):
    (path := tmp_path / "out.mps").write_text("old")
    with pytest.raises(ValueError, match=words):
        write_mps(path, **problem(0) | changes)
    assert path.read_text() == "old"


@pytest.mark.parametrize(
    ("given", "value"),
    [
        (dict(q=[1, 1], norm_map=1e10 * np.eye(2), r_max=1e10, lb=-5), -(2**0.5)),
        (dict(q=[1, 1], r_max=1e10, lb=-1e11), -(2**0.5) * 1e10),
        (dict(q=[1, 1], center=[1e10, 1e10], r_max=1e9), 2e10 - 2**0.5 * 1e9),
        (dict(q=[1, -1], center=[1e8, 1e8], r_max=1), -(2**0.5)),
        (dict(q=[1, 1], norm_map=[[1, 1], [1, 1.01]], norm_offset=[1, 2], r_max=0), 1),
        (dict(q=[1, 0], norm_map=[[1, 1], [0, 1e-8]], r_max=1, lb=-2e8, ub=2e8), -1e8),
        (dict(q=[1, 1], norm_map=[[1, 1], [1, 1.00001]], norm_offset=[1, 2], r_max=1e-3), 0.999),
    ],
)
def test_a_norm_that_its_square_would_lose(given, value, tmp_path):
    write_mps(path := tmp_path / "out.qps", **given)
    assert solve(**read_mps(path).arguments).fun == pytest.approx(value, rel=1e-7)


def test_many_small_balls_stay_small(tmp_path):
    write_mps(path := tmp_path / "out.qps", q=np.ones(50), norms=[Norm([row], r_max=1) for row in np.eye(50)])
    assert [norm.map.shape for norm in read_mps(path).arguments["norms"]] == [(1, 50)] * 50
