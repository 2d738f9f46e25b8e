"""The examples on control, the solver's path, portfolios and deblurring."""

import importlib

import numpy as np
import pytest

from qpnorm_fast import solve

from .support import ROOT


@pytest.fixture
def example(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples")
    return importlib.import_module


def test_the_cart_rides_out_the_gust_and_arrives(example, monkeypatch, tmp_path):
    mpc = example("mpc")
    monkeypatch.setattr(mpc, "DEADLINE", np.inf)
    history = mpc.drive_from_python()
    np.testing.assert_allclose(history[-1, :2], [mpc.TARGET, 0], atol=1e-4)
    np.testing.assert_allclose(history[:, 1:].max(axis=0), [mpc.TOP_SPEED + mpc.GUST, mpc.TOP_FORCE, mpc.BUDGET])
    speeding = np.flatnonzero(history[:, 1] > mpc.TOP_SPEED + 1e-9)
    assert speeding[0] == mpc.GUST_STEP + 1 and speeding.size <= 8
    np.testing.assert_allclose(mpc.drive_from_compiled_code(), history, atol=1e-8)
    pytest.importorskip("matplotlib")
    mpc.draw(history).savefig(tmp_path / "mpc.png")


def test_the_path_visits_both_spheres(example, tmp_path):
    pytest.importorskip("matplotlib")
    path = example("path")
    points = path.find_iterates()
    np.testing.assert_allclose(np.linalg.norm(points, axis=1)[[1, 2, -1]], [path.R_MIN, path.R_MIN, path.R_MAX])
    path.draw(points).savefig(tmp_path / "path.png")


def test_the_warm_frontier_is_that_of_cold_solves_on_the_covariance(example, tmp_path):
    pytest.importorskip("matplotlib")
    frontier = example("frontier")
    returns, L = frontier.make_market()
    results, n = frontier.trace_frontier(returns, L), frontier.ASSETS
    assert results[0].status == "infeasible" and all(result.success for result in results[8:])
    for k in (8, 25):
        limits = {"A_eq": np.ones(n), "b_eq": 1, "lb": 0, "ub": frontier.LARGEST_HOLDING, "r_max": frontier.RISKS[k]}
        cold = solve(np.zeros((n, n)), -returns, norm_matrix=L.T @ L, **limits)
        np.testing.assert_allclose(results[k].x, cold.x, atol=1e-9)
    frontier.draw(results).savefig(tmp_path / "frontier.png")


def test_deblurring_comes_nearer_to_the_truth_than_the_data_is(example, tmp_path):
    pytest.importorskip("matplotlib")
    deblur = example("deblur")
    truth, K, y = deblur.make_signal()
    x = deblur.deblur(K, y)
    assert x.min() == 0 and np.linalg.norm(x - truth) < np.linalg.norm(y - truth) / 2
    assert np.linalg.norm(K @ x - y) == pytest.approx(deblur.NOISE * y.size**0.5, rel=1e-9)
    deblur.draw(truth, y, x).savefig(tmp_path / "deblur.png")


def test_heeding_costs_trades_little_and_ends_richer(example, tmp_path):
    pytest.importorskip("matplotlib")
    rebalance = example("rebalance")
    heeding, ignoring = (rebalance.simulate(heeds_costs, 100) for heeds_costs in (True, False))
    assert heeding.turnover.max() == pytest.approx(rebalance.MOST_TURNOVER, rel=1e-12)
    assert np.median(heeding.traded) < np.median(ignoring.traded) / 2 and heeding.wealth[-1] > ignoring.wealth[-1]
    rebalance.draw({"heeding": heeding}).savefig(tmp_path / "rebalance.png")


def test_the_lander_touches_down_with_its_thrust_at_one_limit_or_the_other(example, tmp_path):
    pytest.importorskip("matplotlib")
    descent = example("descent")
    flight, dt = descent.land(), descent.SECONDS / descent.STEPS
    position, velocity = descent.START[:3], descent.START[3:]
    for acceleration in flight.thrusts + descent.GRAVITY:
        position, velocity = position + dt * (velocity + dt * acceleration / 2), velocity + dt * acceleration
        assert position[2] >= -1e-8
    np.testing.assert_allclose([position, velocity], 0, atol=1e-8)
    thrusts, limits = np.linalg.norm(flight.thrusts, axis=1), np.array([[descent.LEAST_THRUST], [descent.MOST_THRUST]])
    np.testing.assert_allclose([thrusts.min(), thrusts.max()], limits.ravel(), rtol=1e-12)
    assert np.count_nonzero(abs(thrusts - limits).min(axis=0) > 1e-9) <= 3
    descent.draw(flight).savefig(tmp_path / "descent.png")


def test_returns_are_learned_through_the_layer(example, tmp_path):
    pytest.importorskip("matplotlib")
    pytest.importorskip("torch", reason="PyTorch is not installed")
    learning = example("learning")
    weights, losses = learning.train(60)
    assert (losses[-1] < losses[0] / 100).all()
    learning.draw(weights, losses).savefig(tmp_path / "learning.png")
