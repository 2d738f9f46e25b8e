"""The examples on control and on the solver's path."""

import importlib

import numpy as np
import pytest

from .support import ROOT


@pytest.fixture
def example(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples")
    return importlib.import_module


def test_the_cart_arrives_within_its_limits(example, monkeypatch):
    mpc = example("mpc")
    monkeypatch.setattr(mpc, "DEADLINE", np.inf)
    history = mpc.drive_from_python()
    np.testing.assert_allclose(history[-1, :2], [mpc.TARGET, 0], atol=1e-4)
    np.testing.assert_allclose(history[:, 1:].max(axis=0), [mpc.TOP_SPEED, mpc.BUDGET], rtol=1e-9)
    np.testing.assert_allclose(mpc.drive_from_compiled_code(), history, atol=1e-8)


def test_the_path_visits_both_spheres(example, tmp_path):
    pytest.importorskip("matplotlib")
    path = example("path")
    points = path.find_iterates()
    np.testing.assert_allclose(np.linalg.norm(points, axis=1)[[1, 2, -1]], [path.R_MIN, path.R_MIN, path.R_MAX])
    path.draw(points).savefig(tmp_path / "path.png")
