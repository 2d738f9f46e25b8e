"""The subproblem by Lanczos iteration, from products with H alone.

The Krylov space of g gives a candidate. A second run from a random vector then shows that H + μI is
positive semidefinite, or else finds the leftmost eigenvector, which the first run lacked (the hard
case) and which joins its space. Vectors are not reorthogonalized, and where they outnumber the
storage they are generated a second time, so memory is linear in n.
"""

import math
from typing import Any

import numpy as np

from ..linalg.vectors import axpy, combine, copy, dot, fill, fill_random, norm, normalize, orthogonalize, scale
from ..problem.tolerances import CURVED, EPS, KRYLOV, MISSED_EIGENVALUE, ROUNDING
from ..runtime.clock import Clock, expired
from ..runtime.compiler import allocating, kernel
from ..runtime.structs import Matrix, Struct, Vector
from .operator import IN_BALL, LOCAL_NONGLOBAL, ON_SPHERE, Minimizer, add_metric, apply, confine
from .tridiagonal import Tridiagonal, make_tridiagonal, solve_tridiagonal

STORED_ENTRIES = 1 << 22  # of the basis: 32 MB
NEARLY_INVARIANT = 1e-6  # to ‖H‖: after a smaller off-diagonal entry, convergence is tested at once
RESCALINGS = 4

FOUND, ABSENT, UNDECIDED = range(3)


class Lanczos(Struct):
    n: int
    clock: Clock
    budget: int  # products left
    products: int
    floor: float  # a lower bound on the eigenvalues
    noise: float  # the rounding in a product with a unit vector, if it is known
    metric_shift: float  # the operator is H + this times B
    last_resort: bool  # whether an answer that has not converged is worth assembling
    guided: bool  # whether `eigenvector` holds an estimate to start from
    basis: Matrix  # a ring
    tridiagonal: Tridiagonal
    start: Vector
    deflating: bool  # whether the iteration keeps orthogonal to `deflated`
    deflated: Vector
    eigenvalue: float  # of the leftmost Ritz pair
    eigenvector: Vector


@allocating
def make_lanczos(n: int, max_steps: int, clock: Clock) -> Lanczos:
    run = Lanczos()
    run.n, run.clock, run.floor = n, clock, -math.inf
    run.basis = np.empty((max(3, min(max_steps + 1, STORED_ENTRIES // n)), n))
    run.tridiagonal = make_tridiagonal(max_steps + 1)
    vectors = np.empty((3, n))
    run.start, run.deflated, run.eigenvector = vectors[0], vectors[1], vectors[2]
    return run


@kernel
def _slot(run: Lanczos, step: int) -> int:
    return step % run.basis.shape[0]


@kernel
def _restrict(H: Any, run: Lanczos, v: Vector) -> float:
    """Confine, deflate and normalize v, and return its length before the last."""
    confine(H, v)
    if run.deflating:
        orthogonalize(run.n, run.deflated, v)
    return normalize(run.n, v)


@kernel
def _step(H: Any, run: Lanczos, step: int, previous_beta: float) -> tuple[float, float]:
    """Make basis vector step + 1, and return the new diagonal and off-diagonal entries."""
    n, v, w = run.n, run.basis[_slot(run, step)], run.basis[_slot(run, step + 1)]
    if step == 0:
        copy(n, run.start, v)
    apply(H, v, w)
    if run.metric_shift:
        add_metric(H, run.metric_shift, v, w)
    run.products += 1
    if step > 0:
        axpy(n, -previous_beta, run.basis[_slot(run, step - 1)], w)
    alpha = orthogonalize(n, v, w)
    return alpha, _restrict(H, run, w)


@kernel
def _may_continue(run: Lanczos, size: int) -> bool:
    run.budget -= 1
    return run.budget >= 0 and size < run.tridiagonal.diagonal.size and not expired(run.clock)


@kernel
def _assemble(H: Any, run: Lanczos, steps: int, coefficients: Vector, out: Vector) -> bool:
    """out = the combination of the first basis vectors. Returns False if time ran out."""
    fill(run.n, 0.0, out)
    overwritten, beta = steps >= run.basis.shape[0], 0.0
    for step in range(steps):
        if overwritten:
            if expired(run.clock):
                return False
            beta = _step(H, run, step, beta)[1]
        axpy(run.n, coefficients[step], run.basis[_slot(run, step)], out)
    return True


@kernel
def find_curvature_below(H: Any, run: Lanczos, level: float, accuracy: float) -> int:
    """Look for an eigenvalue below `level`, and if there is one, find the leftmost eigenpair.

    While T - level I stays definite, the residual of conjugate gradients on H - level I bounds the
    random start's component along any such eigenvector. `accuracy` is relative to ‖H‖.
    """
    n, T = run.n, run.tridiagonal
    if level <= run.floor:
        return ABSENT
    if run.guided:
        copy(n, run.eigenvector, run.start)
    else:
        fill_random(n, 1 + run.deflating, run.start)
    run.guided = False
    if _restrict(H, run, run.start) <= 1e3 * EPS:
        return ABSENT
    _restrict(H, run, run.start)
    beta = bound = 0.0
    pivot, residual, previous_error = 1.0, 1.0, math.inf
    below, hint, step, next_test = level == math.inf, math.nan, 0, 0
    while _may_continue(run, step):
        previous = beta
        alpha, beta = _step(H, run, step, previous)
        T.diagonal[step], T.beside[step], T.g[step] = alpha, beta, 0.0
        step += 1
        bound = max(bound, abs(alpha) + previous)
        exhausted = beta <= KRYLOV * bound + run.noise
        if not below:
            pivot = alpha - level + KRYLOV * (bound + abs(level)) + run.noise - previous * previous / pivot
            below = pivot < 0
            residual *= beta / pivot
            if not below and (exhausted or residual * math.sqrt(n) <= MISSED_EIGENVALUE):
                return ABSENT
        if below and (beta <= NEARLY_INVARIANT * bound + run.noise or step >= next_test):
            T.size, next_test = step, step + 1 + step // 16
            if not solve_tridiagonal(T, 1.0, ON_SPHERE, hint):
                break
            error = beta * abs(T.found.x[step - 1])
            hint = T.found.mu + error
            # Rounding can stall the error short of the accuracy asked, so twice within KRYLOV will do.
            settled, previous_error = max(error, previous_error) <= KRYLOV * bound, error
            if error <= accuracy * bound + run.noise or settled:
                run.eigenvalue = -T.found.mu if bound > 0 else 0.0
                if not _assemble(H, run, step, T.found.x, run.eigenvector):
                    break
                normalize(n, run.eigenvector)
                return FOUND
    return UNDECIDED


@kernel
def _lift(H: Any, run: Lanczos, steps: int, radius: float, kind: int, found: Minimizer) -> int:
    """Turn the minimizer for T into one for H.

    A basis that has lost orthogonality still gives a stationary point, but of the wrong length.
    The radius for T is then adjusted to make up for it.
    """
    n, T, x = run.n, run.tridiagonal, found.x
    y, target = T.found.x, radius
    for _ in range(RESCALINGS):
        found.mu, found.hard_case = T.found.mu, T.found.hard_case
        if not _assemble(H, run, steps, y[int(run.deflating) :], x):
            break
        if run.deflating:
            combine(n, 1.0, x, -y[0], run.deflated, found.mirror)
            axpy(n, y[0], run.deflated, x)
        length = norm(n, x)
        if kind == IN_BALL and found.mu == 0 and length <= radius:
            return FOUND
        drift = radius / length
        scale(n, drift, x)
        if abs(drift - 1) <= 10 * KRYLOV:
            return FOUND
        target *= drift
        if not (0.5 < drift < 2 and solve_tridiagonal(T, target, kind, found.mu)):
            break
    return UNDECIDED


@kernel
def _minimize_in_krylov_space(H: Any, run: Lanczos, g: Vector, radius: float, kind: int, found: Minimizer) -> int:
    """Minimize over the Krylov space of g and, when deflating, the leftmost eigenvector.

    In the hard case the first part is the minimum-length solution that conjugate gradients gives.
    """
    n, T = run.n, run.tridiagonal
    first, size = int(run.deflating), norm(n, g)
    copy(n, g, run.start)
    if run.deflating:
        T.diagonal[0], T.beside[0], T.g[0] = run.eigenvalue, 0.0, orthogonalize(n, run.deflated, run.start)
    length = _restrict(H, run, run.start)
    converged = length <= KRYLOV * size
    beta, bound, hint, step, next_test = 0.0, 0.0, math.nan, 0, 3
    while True:
        stopped = not (converged or _may_continue(run, first + step))
        if stopped and not (run.last_resort and step > 0):
            return UNDECIDED
        if converged or stopped or step >= next_test:
            T.size, next_test = first + step, step + 2 + step // 12
            if not solve_tridiagonal(T, radius, kind, hint):
                # ‖x(σ)‖ only grows with the space, so a root that is gone never returns.
                return ABSENT if kind == LOCAL_NONGLOBAL else UNDECIDED
            hint, y = T.found.mu, T.found.x
            allowed = KRYLOV * (size + abs(hint) * radius) + EPS * bound * norm(T.size, y)
            converged = converged or beta * abs(y[T.size - 1]) <= allowed
            if converged or stopped:
                outcome = _lift(H, run, step, radius, kind, found)
                return outcome if converged else UNDECIDED
        alpha, beta = _step(H, run, step, beta)
        T.diagonal[first + step], T.beside[first + step] = alpha, beta
        T.g[first + step] = 0.0 if step else length
        bound = max(bound, abs(alpha), beta)
        step += 1
        converged = beta <= ROUNDING * bound
        if beta <= NEARLY_INVARIANT * bound:
            next_test = step


@kernel
def solve_by_lanczos(H: Any, run: Lanczos, g: Vector, radius: float, kind: int, found: Minimizer) -> int:
    """Find the minimizer of the given kind, within `run.budget` products."""
    run.deflating = False
    level = math.inf
    if kind != LOCAL_NONGLOBAL and not run.guided and dot(run.n, g, g) > 0:
        if _minimize_in_krylov_space(H, run, g, radius, kind, found) == FOUND and not found.hard_case:
            # On the sphere, an eigenvalue only just above -μ may still mean the hard case.
            on_sphere = kind == ON_SPHERE or found.mu > 0
            level = on_sphere * CURVED * (run.tridiagonal.bound + abs(found.mu)) - found.mu
    outcome = find_curvature_below(H, run, level, ROUNDING)
    if outcome != FOUND:
        return FOUND if outcome == ABSENT and level < math.inf else UNDECIDED
    copy(run.n, run.eigenvector, run.deflated)
    run.deflating = True
    size = run.tridiagonal.bound
    outcome = _minimize_in_krylov_space(H, run, g, radius, kind, found)
    if outcome != FOUND or kind != LOCAL_NONGLOBAL:
        return outcome
    # The margin outweighs the search's own tolerance, so that a repeated eigenvalue cannot hide.
    second = find_curvature_below(H, run, 4 * KRYLOV * (size + abs(found.mu)) - found.mu, math.inf)
    return FOUND if second == ABSENT else ABSENT if second == FOUND else UNDECIDED
