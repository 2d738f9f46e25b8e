"""All the state of a solve, allocated once."""

from typing import Any

import numpy as np

from .check import Check, make_check
from .guess import Hint, make_hint
from .model import Model
from .runtime.clock import Clock
from .runtime.compiler import allocating
from .runtime.structs import Signs, Struct, Vector
from .trs.lanczos import Lanczos, make_lanczos
from .trs.operator import Minimizer, make_minimizer
from .trs.pencil import Pencil, make_pencil

MAX_LANCZOS_STEPS = 3000
VECTORS, HESSIAN, ROWS, CENTER = 1, 2, 4, 8  # the flags in `changes`


class Projection(Struct):
    """The point nearest to `wish`, in coordinates whose origin is x or 0. It can be resumed."""

    lower: Vector
    upper: Vector
    origin: Vector
    wish: Vector
    from_iterate: bool  # whether the origin is x
    target: Vector  # wish, stretched from the centre of a round norm, or pulled against `outward`
    outward: Vector
    point: Vector  # extended
    lam: Vector  # target - point = C'lam
    stretch: float
    pull: float  # 1 - stretch, for a round norm
    too_little: float  # a bracket on the stretch or the pull that reaches the sphere
    too_much: float
    r_low: float
    r_high: float
    trials: int
    strides: int


class Subproblem(Struct):
    """The trust-region subproblem on the face, about its centre if the norm is round, and else about x."""

    pencil: Pencil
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
    answer: Vector
    check: Check
    # What the caller has said, in its own units.
    start: Vector
    has_start: bool
    changes: int  # what is still to be loaded
    # The iterate.
    feasible: bool
    x: Vector  # extended
    g: Vector  # Px + q. After pricing it may lack a part that does not matter on the face.
    terms: Vector  # |P||x| + |q|
    fun: float
    sphere: int  # +1 on the outer sphere, -1 on the inner one, 0 between
    refuge: Vector  # the best iterate that was seen to be feasible
    refuge_fun: float  # infinite if there is none
    normal: Vector  # C(x - center), on a sphere, as are the next three
    radial: Vector  # Π normal
    squared: float  # ‖x - center‖²
    squared_terms: float
    lam: Vector
    mu: float
    carried: bool  # whether lam may rest on active constraints outside the working set
    curvature_known: bool  # to be non-negative on the face
    # Scales.
    length: float  # of x
    longest: float
    gradient_terms: float  # the largest of `terms`
    slope_noise: float  # a smaller slope or multiplier is rounding
    data_noise: float  # and one this small may have come with q
    # What the check has asked for, after it found a small block that these scales had hidden.
    finest_length: float
    finest_slope: float
    is_finer: bool  # than at the check before
    infeasibility: float
    excused: Vector  # for each variable, a residual that need not be mended
    # Progress.
    state: int
    warm: bool
    wants_local: bool  # which other minimizer was asked for
    answer_is_newer: bool  # than x and the face, because the shortcut wrote it
    nit: int
    moved: bool
    may_guess: bool
    patience: int  # changes of the working set left before a guess
    guessing: bool
    milestone: Vector  # x at the last drop before which the objective had fallen
    milestone_fun: float
    stalls: int  # drops since then
    polishes: int
    polished_slope: float
    refinements: int
    rescalings: int
    wanted_mu: float  # the caller's, for the next
    scales_are_old: bool  # than the vectors
    entering: bool  # whether x is in the polyhedron, and on its way into the ball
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
    sizes: Vector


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

    long, short = np.zeros((11, size)), np.zeros((20, n))
    ws.x, ws.lam, ws.u, ws.v, ws.coefficients = long[0], long[1], long[2], long[3], long[4]
    projection.lower, projection.upper, projection.point, projection.lam = long[5], long[6], long[7], long[8]
    subproblem.best, subproblem.second = long[9], long[10]
    ws.g, ws.radial, ws.Pu, ws.Pv, ws.work = short[0], short[1], short[2], short[3], short[4]
    projection.origin, projection.wish, projection.target = short[5], short[6], short[7]
    subproblem.linear, subproblem.center, incumbent.x = short[8], short[9], short[10]
    ws.milestone, ws.refuge, ws.correction, ws.start, ws.terms = short[11], short[12], short[13], short[14], short[15]
    ws.normal, ws.excused, ws.sizes, projection.outward = short[16], short[17], short[18], short[19]
    ws.check, subproblem.pencil, ws.changes = make_check(n, size), make_pencil(n), ROWS
    return ws
