"""The matrix products in the augmented Lagrangian's gradient: Pz + [I; A]'λ, with λ the penalty on violated limits.

They are memory-bound, and a guess needs few digits. So the matrices are stored in low precision, only the rows *near*
their limits are evaluated until z has moved far enough, and a second thread may take half of the work.
"""

import math
from typing import Any

import numpy as np

from ...linalg.coarse import Coarse, add_four_rows, add_symmetric_product, dot_four_rows, make_coarse, padded, store_row
from ...linalg.vectors import copy, fill
from ...model.prices import is_hard, limit_force, linear_price, quadratic_price
from ...runtime import Integers, Part, PerConstraint, PerVariable, Struct, Vector, Zeros, allocate, allocating, kernel
from ...runtime.fields import Vector32
from ...runtime.sharing import claim, hand_in, offer, take_back

SHARED_ENTRIES = 300_000  # entries of P and A together: from this many on, the work is split between two threads
CACHED_ENTRIES = 1_500_000  # entries of P and A together: more do not fit in cache as float32, so int16 is used
STEPS_AHEAD = 8.0  # relative to the last step's length: how far z may move before all rows are evaluated again
DEVIATIONS = 3.0  # relative to leeway/√n, a unit row's typical change: a row within this margin of a limit is near


class Half(Struct):
    total: PerVariable[Vector32]  # one thread's partial sum of Pz + A'λ
    active: Zeros[PerConstraint[Integers]]  # the rows with λ ≠ 0
    weights: PerConstraint[Vector32]


class Gradient(Struct):
    model: Any
    P: Coarse
    A: Coarse  # the live rows
    z: Zeros[PerVariable[Vector32]]
    low: PerConstraint[Vector]  # for each constraint, λ = 0 while its value is in [low, high]
    high: PerConstraint[Vector]
    penalty: float
    linear_unit: float  # the factors that bring the two prices into the units of z
    quadratic_unit: float
    lam: PerConstraint[Vector]
    values: Zeros[PerConstraint[Vector32]]  # Az in the live rows, as last evaluated
    near: PerConstraint[Integers]
    near_count: int
    anchor: PerVariable[Vector]  # z when all rows were last evaluated
    leeway: float  # the distance from `anchor` within which `near` is used. Negative after the limits change.
    stride: float  # the length of the last step
    first: Part[Half]
    second: Part[Half]
    flag: Integers


@allocating
def reserve_gradient(gradient: Gradient) -> None:
    n, size = gradient.model.n, gradient.model.size
    is_narrow = n * size > CACHED_ENTRIES
    gradient.P, gradient.A = make_coarse(n, n, is_narrow), make_coarse(size - n, n, is_narrow)
    gradient.flag = np.zeros(1, np.int64)
    allocate(gradient, padded(n), size + 4)  # rows are read four at a time


@kernel
def store_rows(gradient: Gradient) -> None:
    model = gradient.model
    for k in range(model.live_count):
        store_row(gradient.A, k, 1.0, model.A[model.live[k]])


@kernel
def store_hessian(gradient: Gradient, factor: float) -> None:
    """Store `factor` times the lower triangle L with P = L + L'. The padding rows keep a scale of 0."""
    model, row = gradient.model, gradient.anchor
    for i in range(model.n):
        copy(i, model.P[i], row)
        row[i] = model.P[i, i] / 2
        store_row(gradient.P, i, factor, row[: i + 1])
    gradient.stride = 0.0


@kernel
def set_limits(gradient: Gradient, origin: Vector, length: float, lam: Vector, penalty: float) -> None:
    """Express the limits in z, where x = origin + length z, and shift them by -lam / penalty."""
    model, inverse, compliance = gradient.model, 1 / length, 1 / penalty
    for c in range(model.size):
        gradient.low[c] = inverse * (model.lower[c] - origin[c]) - compliance * lam[c]
        gradient.high[c] = inverse * (model.upper[c] - origin[c]) - compliance * lam[c]
    gradient.penalty, gradient.leeway = penalty, -1.0


@kernel
def _sum_rows(gradient: Gradient, P: Any, A: Any, half: Half, start: int, stop: int, first: int, last: int) -> None:
    """Set `half.total` to the terms of Pz + A'λ from rows start:stop of P's triangle and rows near[first:last] of A."""
    model, n, live, near = gradient.model, gradient.model.n, gradient.model.live, gradient.near
    units, active, weights = gradient.A.units, half.active, half.weights
    fill(half.total.size, 0.0, half.total)
    add_symmetric_product(P, gradient.P.units, start, stop, gradient.z, half.total)
    count = added = 0
    for position in range(first, last, 4):
        products = dot_four_rows(A, near[position:], gradient.z)
        for offset in range(min(4, last - position)):
            k = near[position + offset]
            c, value = n + live[k], units[k] * products[offset]
            lam = gradient.penalty * (value - min(max(value, gradient.low[c]), gradient.high[c]))
            if not is_hard(model, c):
                linear, quadratic = linear_price(model, c), quadratic_price(model, c)
                lam = limit_force(
                    lam, gradient.penalty, gradient.linear_unit * linear, gradient.quadratic_unit * quadratic
                )
            gradient.values[k], gradient.lam[c], active[count], weights[count] = value, lam, k, lam * units[k]
            count += lam != 0
        if count - added >= 4:  # while these rows are still in cache
            add_four_rows(A, active[added:], weights[added:], half.total)
            added += 4
    if count > added:
        for k in range(count, added + 4):
            active[k], weights[k] = 0, 0.0
        add_four_rows(A, active[added:], weights[added:], half.total)


@kernel
def _sum_half(gradient: Gradient, half: Half, start: int, stop: int, first: int, last: int) -> None:
    if gradient.P.wide.size:
        _sum_rows(gradient, gradient.P.wide, gradient.A.wide, half, start, stop, first, last)
    else:
        _sum_rows(gradient, gradient.P.narrow, gradient.A.narrow, half, start, stop, first, last)


@kernel
def _middles(gradient: Gradient) -> tuple[int, int]:
    """Return the indices that halve the work in P's triangle and in the near rows, as multiples of 4."""
    return int(gradient.model.n * math.sqrt(0.5)) & -4, gradient.near_count // 2 & -4


@kernel
def _sum_second_half(gradient: Gradient) -> None:
    start, first = _middles(gradient)
    _sum_half(gradient, gradient.second, start, gradient.model.n, first, gradient.near_count)


@kernel
def help_with_gradients(gradient: Gradient) -> None:
    """Run in a second thread: compute the second half of each gradient, until no more work is offered."""
    while claim(gradient.flag):
        _sum_second_half(gradient)
        hand_in(gradient.flag)


@kernel
def _choose_near_rows(gradient: Gradient, margin: float) -> None:
    n, live, count = gradient.model.n, gradient.model.live, 0
    for k in range(gradient.model.live_count):
        c, gradient.near[count] = n + live[k], k
        count += not min(gradient.high[c] - gradient.values[k], gradient.values[k] - gradient.low[c]) > margin
    gradient.near_count = count
    fill(4, 0, gradient.near[count:])


@kernel
def find_gradient(gradient: Gradient, z: Vector, out: Vector) -> None:
    """Set lam = penalty (v - clip(v, low, high)) for v = [I; A]z, and out = Pz + [I; A]'lam."""
    n, step, distance = gradient.model.n, 0.0, 0.0
    for j in range(n):
        step, distance, gradient.z[j] = (
            step + (z[j] - gradient.z[j]) ** 2,
            distance + (z[j] - gradient.anchor[j]) ** 2,
            z[j],
        )
    gradient.stride = math.sqrt(step) if gradient.leeway >= 0 else gradient.stride  # z is unmoved at new limits
    reads_all = not math.sqrt(distance) <= gradient.leeway
    if reads_all:
        _choose_near_rows(gradient, math.inf)
    total = gradient.first.total
    if n * gradient.model.size < SHARED_ENTRIES:
        _sum_half(gradient, gradient.first, 0, n, 0, gradient.near_count)
    else:
        stop, last = _middles(gradient)
        offer(gradient.flag)
        _sum_half(gradient, gradient.first, 0, stop, 0, last)
        if take_back(gradient.flag):
            _sum_second_half(gradient)
        for j in range(n):
            total[j] += gradient.second.total[j]
    for j in range(n):
        gradient.lam[j] = gradient.penalty * (z[j] - min(max(z[j], gradient.low[j]), gradient.high[j]))
        out[j] = total[j] + gradient.lam[j]
    if reads_all:
        gradient.leeway = STEPS_AHEAD * gradient.stride
        copy(n, z, gradient.anchor)
        _choose_near_rows(gradient, gradient.leeway * min(1.0, DEVIATIONS / math.sqrt(n)))
