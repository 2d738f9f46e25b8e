"""Measuring a function's noise, and how far each variable must move to be seen above it."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._input.arguments import Array
from .._support.floats import length
from ..kernels.problem.tolerances import EPS
from .domain import Domain

# Uneven, so that rounding to a grid cannot look like a straight line.
STATIONS = np.array([1.0, 2.31, 3.17, 4.73, 5.41, 6.89, 8.0]) / 8
DIRECTION = (1.0, -0.71, 0.83, 0.59, -0.93)
# To each variable's size:
FIRST_SPAN, FIRST_STEP, LONGEST, FARTHEST = 1e-5, 1e-4, 0.3, 1e3
SHORTEST_SPAN, SHORTEST_STEP = 1e-12, 1e-10
GROWTH, SHRINKAGE = 20.0, 100.0
VISIBLE = 1e3  # to the noise
ROUNDING_ONLY = 100 * EPS  # to the value


class Profile(NamedTuple):
    """Along each variable, over a `step` whose effect stands clear of the noise. That is 0 if none has any."""

    step: Array
    slope: Array
    curvature: Array  # in size, or the most that the noise could hide


class Probe:
    """A function near x. It has no value outside the domain. Where it has several, sizes are Euclidean lengths."""

    def __init__(
        self, function: Callable[[Array], Any], x: Array, value: Any, domain: Domain, far: bool = False
    ) -> None:
        self._function, self._domain, self._size = function, domain, domain.size(x)
        self._longest = (FARTHEST if far else LONGEST) * np.maximum(self._size, 1)
        self.is_flat = False  # whether the values were mostly the same, even along the longest line
        self._x, self._value, reach = x, np.asarray(value), 4 * FIRST_STEP * self._size
        move = domain.retreat(x, reach)
        self._walls = None if move is None and domain.is_cramped(reach) else domain.walls  # unless they leave no room
        if move is not None:
            self._x = (x + move).clip(domain.lb, domain.ub)
            self._value = self._at(self._x)

    def noise(self) -> Array:
        """The standard deviation of each value about a smooth function.

        The line is made longer until its values differ, or shorter until a sharp bend no longer passes for noise.
        """
        floor, share = EPS * abs(self._value) / 2, FIRST_SPAN
        noise, self.is_flat = self._scatter(share)
        while self.is_flat and ((share := GROWTH * share) * self._size <= self._longest).any():
            scatter, self.is_flat = self._scatter(share)
            noise = np.fmax(noise, scatter)
        while not (noise <= ROUNDING_ONLY * abs(self._value)).all() and FIRST_SPAN >= share > SHORTEST_SPAN:
            scatter, is_flat = self._scatter(share := share / SHRINKAGE)
            if is_flat:
                break
            noise = np.where((scatter < noise / GROWTH) | np.isnan(noise), scatter, noise)
        return np.nan_to_num(np.fmax(noise, floor), posinf=0.0)

    def profile(self, noise: float) -> Profile:
        return Profile(*np.array([self._along(j, noise) for j in range(self._x.size)]).T)

    def _at(self, x: Array) -> Array:
        if self._walls is not None and not self._walls.admit(x):
            return np.full_like(self._value, math.nan)
        return np.asarray(self._function(x))

    def _scatter(self, share: float) -> tuple[Array, bool]:
        """About a cubic along a line, or NaN if a value is not finite. Also whether the values are mostly the same."""
        x, (lb, ub, *_) = self._x, self._domain
        span = np.resize(DIRECTION, x.size) * np.minimum(share * self._size, self._longest)
        span = (x + np.where((x + span < lb) | (x + span > ub), -span, span)).clip(lb, ub) - x
        values = np.array([self._at((x + station * span).clip(lb, ub)) for station in STATIONS])
        if not np.isfinite(values).all():
            return np.full_like(self._value, math.nan), False
        changes, basis = values - values[0], np.vander(STATIONS, 4)
        misfit = changes - basis @ np.linalg.lstsq(basis, changes, rcond=None)[0]
        scatter = np.hypot.reduce(misfit, axis=0) / math.sqrt(STATIONS.size - 4)
        return scatter, len(np.unique(values, axis=0)) < STATIONS.size - 1

    def _along(self, j: int, noise: float) -> tuple[float, float, float]:
        here, found = self._x[j], (0.0, 0.0, 0.0)
        step = max(FIRST_STEP * (abs(here) or self._size[j]), SHORTEST_STEP * self._size[j])
        while len(nodes := self._domain.nodes(j, here, step, 2)) == 2:
            changes = [self._at(np.r_[self._x[:j], node, self._x[j + 1 :]]) - self._value for node in nodes]
            if not np.isfinite(changes).all():
                break
            (near, far), change = np.array(nodes) - here, max(length(np.ravel(change)) for change in changes)
            reach = min(abs(near), abs(far))
            if change > 0:
                bend = length(np.ravel(2 * (changes[1] / far - changes[0] / near) / (far - near)))
                found = reach, change / max(abs(near), abs(far)), max(bend, noise / reach / reach)
            if change > VISIBLE * noise or step >= self._longest[j] or reach < step / 2:
                break
            step = min(GROWTH * step, self._longest[j])
        return found
