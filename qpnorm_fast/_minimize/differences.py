"""Derivatives by differences, with steps that suit the function's noise."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._input.arguments import Array
from .._support.floats import length
from ..kernels.problem.tolerances import EPS
from .domain import Domain
from .noise import Probe

SCHEMES = ("2-point", "3-point", "cs")
IMAGINARY_STEP = 1e-20  # to the variable: nothing is subtracted, so it can be tiny
# By the order of the formula: the least size that a step is relative to, as a share of the typical one. The second
# order's is small, so that on a small variable it is never the coarser.
LEAST_SIZE = {1: 1.0, 2: 0.01}
COARSEST = 1e-3  # the most noise, to a function's variation, that steps allow for


class Differences:
    """Row j of the derivative is that along x[j]. It is 0 if x[j] is fixed.

    `function` must take complex x under the scheme "cs". `relative_step` overrules the choice of steps.
    """

    def __init__(self, function: Callable[[Array], Any], scheme: str, relative_step: Array | None = None) -> None:
        self._function, self._is_complex, self._relative_step = function, scheme == "cs", relative_step
        self._order = 1 if scheme == "2-point" else 2
        self.noise: Any = 0.0  # of each value, as last measured
        self._span: Any = 0.0  # over which each variable's effect was judged
        self._precision: Any = 0.0  # the noise, to that effect

    def derivative(self, x: Array, value: Any, domain: Domain, stretch: float = 1.0) -> Array:
        if self._is_complex:
            steps = IMAGINARY_STEP * domain.size(x)
            axes = np.arange(x.size)
            return np.array([np.imag(self._function(x + 1j * steps * (axes == j))) / steps[j] for j in axes])
        steps = stretch * self._steps(x, domain)
        if (move := domain.retreat(x, self._order * steps)) is None:
            return self._along_axes(x, value, steps, domain)
        points = [(x + k * move).clip(domain.lb, domain.ub) for k in range(1, self._order + 1)]
        rows = [self._along_axes(point, self._function(point), steps, domain) for point in points]
        return 2 * rows[0] - rows[-1]  # extrapolated back to x

    def calibrate(self, x: Array, value: Any, domain: Domain, to_finish: bool) -> None:
        """Measure the noise here. To finish, forward differences give way to central ones."""
        self._order = 2 if to_finish else self._order
        if self._is_complex or self._relative_step is not None:
            return
        probe = Probe(self._function, x, value, domain)
        self.noise = probe.noise()
        if probe.is_flat and np.any(value):
            probe = Probe(self._function, x, value, domain, far=True)
            self.noise = probe.noise()
        step, slope, curvature = probe.profile(noise := length(self.noise))
        self._span = np.maximum(step, LEAST_SIZE[self._order] * domain.typical)
        span = np.maximum(self._span, abs(x))
        variation = span * (slope + span * curvature)
        precision = np.divide(noise, variation, out=np.full(x.size, np.inf), where=variation > 0)
        fallback = precision.min() if step.any() else 0.0  # for a variable that has no effect as yet
        self._span, self._precision = span, np.where(step > 0, precision, fallback).clip(max=COARSEST)

    def resolution(self, x: Array, domain: Domain) -> Any:
        """About how far the error of the differences moves a stationary point."""
        if self._is_complex:
            return 0.0
        return EPS ** (self._order / (self._order + 1)) * np.maximum(abs(x), LEAST_SIZE[self._order] * domain.typical)

    def _steps(self, x: Array, domain: Domain) -> Array:
        """They balance truncation against rounding, or against the noise if that is more."""
        if self._relative_step is not None:
            return self._relative_step * domain.size(x)
        power, size = 1 / (self._order + 1), np.maximum(abs(x), LEAST_SIZE[self._order] * domain.typical)
        return np.maximum(EPS**power * size, self._precision**power * self._span)

    def _along_axes(self, x: Array, value: Any, steps: Array, domain: Domain) -> Array:
        rows = np.zeros((x.size, *np.shape(value)))
        for j in range(x.size):
            offsets, slopes = [], []
            for node in domain.nodes(j, x[j], steps[j], self._order):
                point = x.copy()
                point[j] = node
                offsets.append(node - x[j])
                slopes.append((self._function(point) - value) / offsets[-1])
            if len(slopes) == 2:  # extrapolate the secants' slopes to an offset of 0
                rows[j] = (offsets[1] * slopes[0] - offsets[0] * slopes[1]) / (offsets[1] - offsets[0])
            elif slopes:
                rows[j] = slopes[0]
        return rows
