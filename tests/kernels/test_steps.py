"""Steps of the method, each on just the parts that it takes."""

import numpy as np
import pytest

from qpnorm_fast.kernels.active_set.steps.arc import crossing, first_minimum


def test_arcs_against_sampling():
    rng, angles = np.random.default_rng(0), np.linspace(0, 2 * np.pi, 20001)
    sine, versine = np.sin(angles), 1 - np.cos(angles)
    for _ in range(200):
        gu, gv, uPu, uPv, vPv = rng.standard_normal(5)
        values = -abs(gu) * sine + gv * versine + uPu * sine**2 / 2 + uPv * sine * versine + vPv * versine**2 / 2
        assert first_minimum(-abs(gu), gv, uPu, uPv, vPv) == pytest.approx(
            angles[np.argmax(np.diff(values) > 0)], abs=1e-3
        )
        over = gu * sine + gv * versine > abs(uPu)
        expected = angles[over.argmax()] if over.any() else 2 * np.pi
        assert 2 * np.arctan2(1, crossing(abs(uPu), gu, gv)) == pytest.approx(expected, abs=1e-3)
