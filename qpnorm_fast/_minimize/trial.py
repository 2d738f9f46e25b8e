"""The point that a step is judged at."""

import numpy as np

from .._input.arguments import Array
from .._support.floats import length
from .merit import Merit
from .program import Point, Program
from .steps import Step, Stepper

MOST_CORRECTIONS, MOST_FOR_KEPT = 2, 6
NEGLIGIBLE = 0.1  # to the predicted fall: the penalty for a departure from the linearization
LONGEST_CORRECTION = 0.5  # to the step
OVERSHOOT = 0.5  # to the violation of a kept inequality: how far inside it to aim
ESCAPES = (1.0, 0.1, 0.01)  # to the size of x


def trial_point(
    program: Program, stepper: Stepper, merit: Merit, point: Point, step: Step, fall: float
) -> tuple[Array, Array] | None:
    """x and its constraints' values, after second-order corrections. None if the linearization was far wrong.

    Without corrections, the penalty would reject good steps along a curved constraint.
    """
    x = program.region.after_step(point.x, step.d)
    c = program.values(x)
    if not program.curved:
        return x, c
    if not np.isfinite(c).all():
        return None
    aim, noise = merit.violation(step.c), merit.row_noise(point)
    reach = length(step.d / program.axes)
    for count in range(MOST_FOR_KEPT):
        broken = program.breaks_kept(c)
        excess = merit.penalty * (merit.violation(c) - aim)
        if not broken.any() and (count >= MOST_CORRECTIONS or excess <= NEGLIGIBLE * fall + merit.noise(point)):
            break
        margins = broken * (OVERSHOOT ** (count + 1) * abs(program.rows.violations(c)) + 2 * noise)
        move = stepper.correction(point.J, x, c, step.c.clip(*_kept_limits(program)), margins)
        if move is None or length(move / program.axes) > LONGEST_CORRECTION * reach + length(margins * merit.weights):
            break
        corrected = program.region.after_step(x, move)
        values = program.values(corrected)
        if not (np.isfinite(values).all() and (broken.any() or merit.violation(values) < merit.violation(c))):
            break
        x, c = corrected, values
    allowed = merit.violation(point.c) + LONGEST_CORRECTION * reach + length(noise * merit.weights)
    return None if merit.violation(c) > allowed or program.breaks_kept(c).any() else (x, c)


def _kept_limits(program: Program) -> tuple[Array, Array]:
    rows = program.rows
    return np.where(rows.kept, rows.lower, -np.inf), np.where(rows.kept, rows.upper, np.inf)


def escape(program: Program, merit: Merit, point: Point) -> tuple[Array, Array] | None:
    """A point nearby with clearly less violation. Its slope may vanish at a maximum, as that of x'x = 1 does at 0."""
    rng, size = np.random.default_rng(0), program.box.size(point.x)
    for share in ESCAPES:
        move = share * size * rng.uniform(-1, 1, size.size)
        for target in (point.x + move, point.x - move):
            if (x := program.region.nearest(target).x) is not None:
                c = program.values(x := program.region.after_step(x, np.zeros(x.size)))
                if merit.violation(c) < (1 - 1e-6) * merit.violation(point.c) and not program.breaks_kept(c).any():
                    return x, c
    return None
