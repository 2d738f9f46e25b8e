"""Several balls, with data of very different sizes."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from asv_benchmarks.norm_models import steered_mass, two_balls
from qpnorm_fast import Norm, solve

from ..support import YARDSTICK, yardstick
from .several import planted_balls
from .truth import assert_kkt


def _rotation(rng, n):
    return np.linalg.qr(rng.standard_normal((n, n)))[0]


@pytest.mark.parametrize("decades", [0, 6, 12])
def test_a_planted_answer_is_found_under_weights_of_many_decades(decades):
    for seed in range(30):
        problem, x = planted_balls(seed, decades)
        assert_allclose(solve(**problem).x, x, atol=1e-8)


@pytest.mark.parametrize("problem", [two_balls(30), steered_mass(30)], ids=["two balls", "steered mass"])
def test_units_do_not_change_the_answer(problem):
    rng = np.random.default_rng(0)
    units, n = 10 ** rng.uniform(-4, 4, problem["q"].size), problem["q"].size
    D = sp.diags_array(units)
    scaled = {"P": 1e5 * (D @ problem["P"] @ D), "q": 1e5 * units * problem["q"], "norms": []}
    scaled |= {side: problem[side] / units for side in ("lb", "ub") if side in problem}
    scaled |= {"A_eq": problem["A_eq"] @ D, "b_eq": problem["b_eq"]} if "A_eq" in problem else {}
    for norm in problem["norms"]:
        s, L = 10 ** rng.uniform(-4, 4), np.eye(n) if norm.map is None else norm.map
        scaled["norms"].append(Norm(s * L @ D, None if norm.offset is None else s * norm.offset, r_max=s * norm.r_max))
    assert_allclose(solve(**scaled).x * units, solve(**problem).x, atol=1e-10)


def test_limits_that_hold_only_rounding_error_may_conflict():
    """As in an SQP step from a feasible point."""
    rows = {"A_eq": np.array([[0, 0, 1.0, 1]]), "b_eq": [-1e-16], "lb": 0}
    result = solve(None, [-3, -4, 1, 1], **rows, norms=[Norm(r_max=1), Norm([2, 1, 1, 1], r_max=5)])
    assert result.success
    assert_allclose(result.x, [0.6, 0.8, 0, 0], atol=1e-15)


@pytest.mark.parametrize("name", ["QPCBLEND", "QSCORPIO", "QPCSTAIR", "QCAPRI", "QGROW7"])
def test_loose_balls_keep_the_minimum_of_a_degenerate_program(name):
    """Their limits hold noise, or their answers and multipliers are far from the barrier's start."""
    problem = yardstick("problems").load(next((YARDSTICK / "data" / "maros").glob(f"{name}.*"))).arguments()
    plain, n = solve(**problem), problem["q"].size
    norms = [Norm(L, r_max=2 * np.linalg.norm(L * plain.x)) for L in (np.ones(n), np.linspace(0.5, 2, n))]
    result = solve(**problem, norms=norms)
    assert result.success and result.fun == pytest.approx(plain.fun, rel=1e-9)


@pytest.mark.parametrize("shift", [0, 100, 1e5, 1e8])
def test_the_point_nearest_in_sum_to_three_corners_moves_with_them(shift):
    """Fermat's point, from which each side is seen at 120 degrees."""
    result = solve(None, [0, 0], norms=[Norm(offset=shift + corner, weight=1) for corner in np.eye(3, 2)])
    assert_allclose(result.x - shift, (3 - np.sqrt(3)) / 6, atol=1e-12 + 1e-13 * shift)


@pytest.mark.parametrize("shift", [1e6, 1e8, 1e10])
def test_small_balls_far_from_the_origin(shift):
    for q, *centres in np.random.default_rng(0).standard_normal((30, 3, 4)):
        centres = np.round(1024 * (centres / np.linalg.norm(centres, axis=1, keepdims=True))) / 1024
        near, far = (solve(None, q, norms=[Norm(offset=c + s, r_max=1.2) for c in centres]) for s in (0, shift))
        assert far.success or (far.status == "numerical_error" and shift == 1e10)
        assert not far.success or abs(far.x - shift - near.x).max() <= 1e-13 * shift


@pytest.mark.parametrize("weight", [1e-1, 1e-3, 1e-6])
@pytest.mark.parametrize("is_multiplied_out", [False, True])
def test_a_slight_price_keeps_a_wide_fit_from_drifting_along_its_null_space(weight, is_multiplied_out):
    for X in np.random.default_rng(0).integers(-3, 4, (30, 2, 6)) * 1.0:
        y, groups = X[:, :2].sum(axis=1), [Norm(np.eye(6)[j : j + 2], weight=weight) for j in (0, 2, 4)]
        problem = {"P": None, "q": np.zeros(6), "norms": [Norm(X, y, weight=1, power=2), *groups]}
        problem |= {"P": X.T @ X, "q": -y @ X, "norms": groups} if is_multiplied_out else {}
        assert_kkt(problem, result := solve(**problem), 1e-12)
        assert np.linalg.norm(result.x.reshape(3, 2), axis=1).sum() <= np.sqrt(2) + 1e-6  # that of an exact fit


def test_tiny_entries_of_the_objective_do_not_spoil_the_scales():
    rng = np.random.default_rng(0)
    for norms in (
        [Norm(r_max=1), Norm(offset=0.1, r_max=1)],
        [Norm(weight=0.01, power=3), Norm([1, 1, 0], weight=0.1)],
    ):
        for _ in range(30):
            curvatures, slopes = np.where(rng.random((2, 3)) < 0.3, 10.0 ** -rng.integers(4, 17, (2, 3)), 1)
            problem = {"P": np.diag(curvatures * (rng.random(3) < 0.7)), "q": slopes, "norms": norms}
            assert_kkt(problem, solve(**problem), 1e-12)


@pytest.mark.parametrize("slope", [1e-4, 1e-8])
def test_a_gentle_slope_along_a_cylinder_is_unbounded(slope):
    for rng in map(np.random.default_rng, range(10)):
        Q = _rotation(rng, 5)
        norms = [Norm(Q[:4], r_max=1), Norm(Q[:2], weight=1)]
        assert_allclose(solve(None, np.r_[rng.standard_normal(4), slope] @ Q, norms=norms).ray, -Q[4], atol=1e-11)


@pytest.mark.parametrize(("least", "has_row"), [(1e-3, True), (1e-5, True), (1e-8, False)])
def test_a_long_ellipsoid_is_bounded(least, has_row):
    for rng in map(np.random.default_rng, range(10)):
        Q, q, widths = _rotation(rng, 5), rng.standard_normal(5), np.array([1, 1, 1, 1, least])
        minimum, norms = -np.linalg.norm(Q @ q / widths), [Norm(widths[:, None] * Q, r_max=r) for r in (1, 2)]
        result = solve(None, q, norms=norms, **{"A": q, "b": minimum / 2} if has_row else {})
        assert result.success and result.fun == pytest.approx(minimum, rel=1e-13 / least)


@pytest.mark.parametrize("size", [0, 1e-6, 1e-2])
def test_a_radius_of_rounding_error_acts_as_an_equality(size):
    """An SQP step whose residual may be no longer than that of the normal step."""
    for rng in map(np.random.default_rng, range(50)):
        q, J, c = rng.standard_normal(8), rng.standard_normal((3, 8)), size * rng.standard_normal(3)
        radius = np.linalg.norm(J @ np.linalg.lstsq(J, -c, rcond=None)[0] + c) or 1e-14
        result = solve(np.eye(8), q, norms=[Norm(r_max=1), Norm(J, -c, r_max=radius)])
        assert result.success
        assert_allclose(result.x, solve(np.eye(8), q, A_eq=J, b_eq=-c, r_max=1).x, atol=1e-11)


@pytest.mark.parametrize("weight", [1e9, 1e12])
def test_a_large_penalty_hides_no_saddle(weight):
    norms = [Norm([1, 0], r_max=1), Norm([0, 1], r_max=1), Norm([[1, 1]], weight=weight, power=2)]
    result = solve(np.diag([0, -1]), [0, 0], norms=norms)
    assert result.fun == pytest.approx(-0.5) or (result.status == "numerical_error" and weight > 1e9)


@pytest.mark.parametrize("radius", [1e6, 1e9, 1e18])
def test_a_loose_ball_does_not_draw_the_answer_along_a_flat_face(radius):
    for rng in map(np.random.default_rng, range(20)):
        L, z = rng.standard_normal((3, 6)), rng.standard_normal(3)
        result = solve(None, z @ L, lb=-3, norms=[Norm(L, r_max=1), Norm(r_max=radius)])
        assert result.success and result.fun == pytest.approx(-np.linalg.norm(z), rel=1e-9)
