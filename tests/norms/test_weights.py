"""Prices and limits on 1-norms beside weights that span many decades, judged by exact arithmetic."""

import numpy as np
import pytest

from qpnorm_fast import Norm, solve

from ..weights.exact import minimizer
from ..weights.families import draw, far_origin, targets
from ..weights.test_true_answers import assert_near, every_family


def with_one_norm(family, seed):
    """Its centre is whole, and its limit leaves some of the feasible set. None if that is empty."""
    problem, rng = draw(family, seed), np.random.default_rng(seed)
    inside = solve(**problem | {"P": None, "q": 0 * problem["q"]}).x
    if inside is None:
        return None
    held = np.rint(inside) + rng.integers(-1, 2, inside.size)
    r_max = np.ceil(abs(inside - held).sum() + 0.1) if rng.random() < 0.5 else np.inf
    return problem, Norm(offset=held, ord=1, weight=rng.choice([0, 1, 1, 1]) * 10 ** rng.uniform(-8, 10), r_max=r_max)


def assert_is_true(problem, norm, result, is_far):
    """A convex problem's minimizer is that of each orthant around the kinks that it touches."""
    assert result.success
    for side in (-1.0, 1.0):
        signs = np.where(result.x == norm.offset, side, np.sign(result.x - norm.offset))
        A, b = np.vstack([problem["A"], -np.diag(signs), signs]), np.r_[problem["b"], -signs * norm.offset, norm.r_max]
        b[-1] += signs @ norm.offset
        x, rounding = minimizer(problem | {"A": A, "b": b}, norm.weight * signs)
        assert_near(result.x, x, rounding, is_far)


@every_family
def test_every_answer_is_true(family):
    for seed in range(15):
        if drawn := with_one_norm(family, seed):
            problem, norm = drawn
            assert_is_true(problem, norm, solve(**problem, norms=[norm]), family is far_origin)


def test_multipliers_that_cancel_do_not_hide_a_light_variable():
    """Those of a row and of the limit are 1e13 times the gradient of two variables, which were off by 5e-5."""
    problem, norm = with_one_norm(targets, 245)
    assert_is_true(problem, norm, solve(**problem, norms=[norm], backend="dense"), False)


@pytest.mark.parametrize("heavy", [1e8, 1e16])
def test_a_light_square_decides_what_a_heavy_one_leaves_open(heavy):
    norms = [Norm([[1, 1, 0], [0, 1, 1]], [1, 2], weight=heavy, power=2), Norm(offset=[3, 0, 1], weight=1e-6, power=2)]
    result = solve(None, [0, 0, 0], lb=-9, norms=[*norms, Norm(ord=1, weight=1e-12)])
    np.testing.assert_allclose(result.x, [4 / 3, -1 / 3, 7 / 3], atol=1e-6)
