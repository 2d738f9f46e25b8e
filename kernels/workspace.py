"""All the state of a solve, allocated once."""

from typing import Any

import numpy as np

from .guess import Hint, make_hint
from .model import Model
from .runtime.clock import Clock
from .runtime.compiler import allocating
from .runtime.structs import Signs, Struct, Vector
from .trs.lanczos import Lanczos, make_lanczos
from .trs.operator import Minimizer, make_minimizer

MAX_LANCZOS_STEPS = 3000


class Projection(Struct):
    """The point nearest to `wish`, in coordinates whose origin is x or 0. It can be resumed."""

    lower: Vector
    upper: Vector
    origin: Vector
    wish: Vector
    target: Vector  # origin + target = stretch (origin + wish)
    point: Vector  # extended
    lam: Vector  # target - point = C'lam
    stretch: float
    too_little: float  # a bracket on the stretch that reaches the sphere
    too_much: float
    r_low: float
    r_high: float
    trials: int


class Subproblem(Struct):
    """The trust-region subproblem on the face, about the face's point nearest to 0."""

    lanczos: Lanczos
    linear: Vector  # in face coordinates
    radius: float
    found: Minimizer
    center: Vector
    best: Vector  # the global minimizer, extended
    second: Vector  # the other global or the local-nonglobal minimizer, extended
    damping: float
    external: int  # the address of a `Callback` that solves it instead, or 0


class Incumbent(Struct):
    """A feasible point set aside while another is tried."""

    exists: bool
    x: Vector
    fun: float
    side: Signs
    sphere: int


class Workspace(Struct):
    model: Any
    face: Any
    guesser: Any
    shortcut: Any
    clock: Clock
    tol: float
    answer: Vector
    # The iterate.
    feasible: bool
    x: Vector  # extended
    g: Vector  # Px + q
    fun: float
    sphere: int  # +1 on the outer sphere, -1 on the inner one, 0 between
    departure: Vector  # the first feasible point
    departure_terms: float  # its `gradient_terms`
    refuge: Vector  # the best iterate that was seen to be feasible
    refuge_fun: float  # infinite if there is none
    radial: Vector  # Πx, on a sphere
    lam: Vector
    mu: float
    carried: bool  # whether lam may rest on active constraints outside the working set
    curvature_known: bool  # to be non-negative on the face
    # Scales.
    length: float  # of x
    longest: float
    gradient_terms: float  # the largest entry of |P||x| + |q|
    # Progress.
    state: int
    warm: bool
    answer_is_newer: bool  # than x and the face, because the shortcut wrote it
    nit: int
    moved: bool
    may_guess: bool
    patience: int  # changes of the working set left before a guess
    guessing: bool
    fun_at_last_drop: float
    stalls: int  # drops since the objective last fell
    polishes: int
    detours: int
    retries: int
    restarts: int
    farthest: float  # the greatest ‖x‖ in this climb towards the inner sphere
    redundant: Signs  # constraints found to depend on the working set
    # Parts and scratch space.
    projection: Projection
    subproblem: Subproblem
    incumbent: Incumbent
    hint: Hint
    u: Vector  # extended, as are v and coefficients
    v: Vector
    coefficients: Vector
    Pu: Vector
    Pv: Vector
    work: Vector
    correction: Vector


@allocating
def make_workspace(model: Model, face: Any, guesser: Any, shortcut: Any, answer: Vector) -> Workspace:
    n, size = model.n, model.size
    ws = Workspace(model, face, guesser, shortcut)
    ws.clock, ws.answer, ws.hint = Clock(), answer, make_hint(n, size)
    ws.redundant = np.zeros(size, np.int8)
    projection, subproblem, incumbent = Projection(), Subproblem(), Incumbent()
    ws.projection, ws.subproblem, ws.incumbent = projection, subproblem, incumbent
    subproblem.lanczos = make_lanczos(n, min(10 * n + 10, MAX_LANCZOS_STEPS), ws.clock)
    subproblem.found, incumbent.side = make_minimizer(n), np.zeros(size, np.int8)

    long, short = np.zeros((11, size)), np.zeros((14, n))
    ws.x, ws.lam, ws.u, ws.v, ws.coefficients = long[0], long[1], long[2], long[3], long[4]
    projection.lower, projection.upper, projection.point, projection.lam = long[5], long[6], long[7], long[8]
    subproblem.best, subproblem.second = long[9], long[10]
    ws.g, ws.radial, ws.Pu, ws.Pv, ws.work = short[0], short[1], short[2], short[3], short[4]
    projection.origin, projection.wish, projection.target = short[5], short[6], short[7]
    subproblem.linear, subproblem.center, incumbent.x = short[8], short[9], short[10]
    ws.departure, ws.refuge, ws.correction = short[11], short[12], short[13]
    return ws
