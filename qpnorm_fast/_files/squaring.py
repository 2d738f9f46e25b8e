"""Limits on norms, in a form that survives being written as their squares."""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._input.arguments import Array, Data, Matrix
from .._input.compiled import widen
from .._input.terms import Term
from .._support.floats import length, power_of_two

MOST_MAGNIFIED = 1e6  # the factor by which a square may magnify rounding errors
LARGEST_EXAMINED = 1 << 20  # entries of a map
LARGEST_UNSCALED = 1 << 15  # radius. A reader takes 1e20 for infinity, and judges errors in absolute terms.


class Ball(NamedTuple):
    L: Matrix
    g: Array
    r_min: float
    r_max: float


def _condition(L: Matrix) -> float:
    """In the best units for the variables."""
    if np.diff(L.indptr).max(initial=0) <= 1:
        return 1.0
    rows, columns = np.flatnonzero(np.diff(L.indptr)), np.unique(L.indices)
    if rows.size * columns.size > LARGEST_EXAMINED:
        return math.inf
    block = L[rows][:, columns].toarray()
    return float(np.linalg.cond(block / abs(block).max(axis=0)))


def _survives(ball: Ball) -> bool:
    """Its square has the condition number squared, and r² - g'g cancels."""
    radius, distance = ball.r_min or ball.r_max, length(ball.g)
    cancellation = 1.0 if distance <= radius else distance / radius if radius else math.inf
    return cancellation * _condition(ball.L) <= math.sqrt(MOST_MAGNIFIED)


def _scaled(ball: Ball) -> Ball:
    size = max(length(ball.g), ball.r_max if ball.r_max < math.inf else ball.r_min)
    unit = power_of_two(size) if size > LARGEST_UNSCALED else 1.0
    return Ball(ball.L / unit, ball.g / unit, ball.r_min / unit, ball.r_max / unit)


def with_sound_squares(data: Data, terms: list[Term]) -> tuple[Data, list[Ball]]:
    """A limit whose square would lose too much moves to new variables y, with the equalities Lx - y = g."""
    n, balls = data.q.size, [Ball(sp.csr_array(t.map(data.q.size), copy=True), t.g, t.r_min, t.r_max) for t in terms]
    for ball in balls:
        ball.L.eliminate_zeros()
    moved = [k for k, ball in enumerate(balls) if not _survives(ball)]
    total, first = n + sum(balls[k].g.size for k in moved), n
    balls = [ball._replace(L=widen(ball.L, total)) for ball in balls]
    rows, sides = [widen(data.A_eq, total)], [data.b_eq]
    for k in moved:
        (L, g, *radii), picks = balls[k], sp.eye_array(balls[k].g.size, total, k=first, format="csr")
        rows.append(L - picks)
        sides.append(g)
        balls[k], first = Ball(picks, np.zeros(g.size), *radii), first + g.size
    lb, ub = (np.r_[v, np.full(total - v.size, far)] for v, far in ((data.lb, -np.inf), (data.ub, np.inf)))
    (P := sp.csr_array(data.P, copy=True)).resize(total, total)
    q, A = np.pad(data.q, (0, total - n)), widen(data.A, total)
    data = data._replace(P=P, q=q, A=A, A_eq=sp.vstack(rows, format="csr"), b_eq=np.concatenate(sides), lb=lb, ub=ub)
    return data, list(map(_scaled, balls))
