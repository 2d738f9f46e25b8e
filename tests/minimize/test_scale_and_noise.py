"""`trust_region` on functions that are noisy, or far from 1 in size."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import BFGS, rosen, rosen_der, rosen_hess

from .test_trust_region import run

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(("n", "target"), [(1, 3), (3, 3), (20, 3), (3, 1000.5), (3, 1e6)])
def test_reaches_the_minimum_in_single_precision(n, target):
    result = run(lambda x: np.sum((x.astype("f4") - target) ** 2), np.zeros(n))
    assert result.success
    assert_allclose(result.x, target, rtol=1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_gets_as_close_as_noise_allows(seed):
    rng = np.random.default_rng(seed)
    for fun in (lambda x: rosen(x) + 1e-8 * rng.normal(), lambda x: round(rosen(x), 8)):
        result = run(fun)
        assert result.success and rosen(result.x) <= 1e-6


@pytest.mark.parametrize("amplitude", [1e-12, 1e-8, 1e8])
@pytest.mark.parametrize("start", ["in its units", "of its size", "zero", "one"])
@np.errstate(over="ignore", invalid="ignore")
def test_fits_a_curve_of_any_size(amplitude, start):
    t = np.linspace(0, 4, 30)
    y, unit = 2.5 * amplitude * np.exp(-1.3 * t), amplitude if start == "in its units" else 1
    x0 = [{"of its size": amplitude, "zero": 0}.get(start, 1), 1]
    result = run(lambda p: ((unit * p[0] * np.exp(-p[1] * t) - y) ** 2).sum(), x0)
    assert result.success
    assert_allclose(result.x, [2.5 * amplitude / unit, 1.3], rtol=1e-7)


@pytest.mark.parametrize("factor", [1e-100, 1e-15, 1e15, 1e100])
@pytest.mark.parametrize("x0", [[-1.2, 1], [1 + 1e-15, 1]])
def test_the_scale_of_the_objective_does_not_matter(factor, x0):
    jac = {"jac": lambda x: factor * rosen_der(x)}
    for given in (
        {},
        jac,
        jac | {"hess": lambda x: factor * rosen_hess(x)},
        jac | {"hess": BFGS()},
        jac | {"tol": 1e-9},
    ):
        result = run(lambda x: factor * rosen(x), x0, **given)
        assert result.success and result.nit < 70
        assert_allclose(result.x, 1, atol=1e-6)


@pytest.mark.parametrize("factor", [1e-15, 1, 1e15])
def test_a_stall_away_from_the_minimum_is_no_success_at_any_scale(factor):
    assert run(lambda x: factor * rosen(x), jac=lambda x: -factor * rosen_der(x)).status == 3
    kinked = run(lambda x: factor * (10 * abs(x[0] - x[1]) + (x[0] - 3) ** 2), [0, 1])
    assert kinked.status == 3 or np.allclose(kinked.x, 3, rtol=1e-9)  # rounding decides whether it follows the kink


def test_a_steep_valley_or_a_wrong_hessian_does_not_excuse_a_slope():
    def bowl(x):
        return ((x - [1, 2]) ** 2).sum()

    for keywords, least in (
        ({"fun": lambda x: 1e12 * (x[0] - x[1]) ** 2 + bowl(x)}, 0.5),
        ({"fun": lambda x: 1e5 * abs(x[0] - x[1]) + bowl(x)}, 0.5),
        ({"fun": bowl, "jac": lambda x: 2 * (x - [1, 2]), "hess": lambda x: 1e20 * np.eye(2)}, 0),
    ):
        result = run(x0=[5, 5], **keywords)
        assert result.status == 3 or result.fun <= least + 1e-6


def test_a_start_that_is_nearly_zero_is_not_taken_for_the_size():
    assert_allclose(run(lambda x: ((x - 3) ** 2).sum(), [1e-30, 1]).x, 3)


def test_a_singular_minimum_is_a_success_once_gtol_holds():
    quartic = {"fun": lambda x: (x**4).sum(), "jac": lambda x: 4 * x**3, "hess": lambda x: np.diag(12 * x**2)}
    assert run(**quartic, options={"maxiter": 20}).status == run(**quartic).status == 0


@pytest.mark.parametrize(("name", "least"), [("COSINE", -9), ("SCW1", -16)])
@pytest.mark.parametrize("derivatives", [1, 2])
@pytest.mark.filterwarnings("ignore")
def test_stops_with_success_among_many_minimizers(name, least, derivatives):
    pytest.importorskip("optiprofiler")
    from asv_benchmarks.peers.cutest import Cutest

    result = run(**Cutest(name).arguments(derivatives))
    assert result.status == 0 and result.nit < 50
    assert_allclose(result.fun, least)
