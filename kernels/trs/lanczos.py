"""The trust-region subproblem by Lanczos iteration (as in GLTR), from products with H alone.

Minimizing over the Krylov space of g gives a candidate. A second run, from a random vector, then shows that H + μI is
positive semidefinite, or finds the leftmost eigenvector (the hard case). The first run is then repeated with that
vector deflated and added to its space. There is no reorthogonalization. Lanczos vectors that do not fit in `basis`
are regenerated when needed, so memory is linear in n. T is the Lanczos tridiagonal matrix.
"""

import math
from typing import Any

import numpy as np

from ..linalg.vectors import (
    axpy,
    combine,
    copy,
    dot,
    fill,
    fill_random,
    norm,
    normalize,
    orthogonalize,
    scale,
    three_term_step,
)
from ..problem.tolerances import CURVED, EPS, KRYLOV, ROUNDING
from ..runtime import Clock, Matrix, PerVariable, Struct, Vector, allocate, allocating, expired, kernel
from .operator import IN_BALL, LOCAL_NONGLOBAL, ON_SPHERE, Minimizer, add_metric, apply, apply_to_both, confine
from .probe import (
    ABSENT,
    FOUND,
    UNDECIDED,
    Probe,
    Proof,
    begin_probe,
    begin_proof,
    extend_proof,
    finish_probe_step,
    replay,
)
from .tridiagonal import Tridiagonal, solve_tridiagonal

STORED_ENTRIES = 1 << 22  # the most entries in `basis` (32 MB), unless three vectors need more
NEARLY_INVARIANT = 1e-6  # relative to ‖H‖: after a smaller off-diagonal entry of T, convergence is tested at once
RESCALINGS = 4  # the most attempts of `_lift` to get ‖x‖ = radius
TRIAL_SHARE = 0.1  # relative to the budget: the products after which an impatient run may give up


class Lanczos(Struct):
    n: int
    clock: Clock
    budget: int  # products left
    products: int
    floor: float  # a lower bound on the eigenvalues
    noise: float  # the rounding error of Hv for a unit v, or 0 if unknown
    metric_shift: float  # the operator is H + this times B
    last_resort: bool  # whether to return the current iterate when the run stops unconverged
    guided: bool  # whether `eigenvector` holds an estimate to start from
    is_impatient: bool  # whether to give up as soon as the budget looks too small
    estimate: float  # the latest mu plus residual / radius, so usually an overestimate of mu
    basis: Matrix  # Lanczos vectors by rows; the last three rows are a ring buffer for all later steps
    proof: Proof
    probe: Probe  # empty unless products are memory-bound, so that a second one in the same pass is cheap
    tridiagonal: Tridiagonal
    start: PerVariable[Vector]
    deflating: bool  # whether the iteration keeps orthogonal to `deflated`
    deflated: PerVariable[Vector]
    eigenvalue: float  # of the leftmost Ritz pair
    eigenvector: PerVariable[Vector]


@allocating
def allocate_lanczos(run: Lanczos, n: int, max_steps: int, clock: Clock) -> None:
    allocate(run, n, 0)
    allocate(run.tridiagonal, max_steps + 1, 0)
    run.n, run.clock, run.floor = n, clock, -math.inf
    run.basis = np.empty((max(3, min(max_steps + 1, STORED_ENTRIES // n)), n))


@kernel
def _slot(run: Lanczos, step: int) -> int:
    kept = run.basis.shape[0] - 3
    return step if step < kept else kept + (step - kept) % 3


@kernel
def _restrict(H: Any, run: Lanczos, v: Vector) -> float:
    """Project v on H's subspace, deflate it and normalize it. Return its length before normalizing."""
    confine(H, v)
    if run.deflating:
        orthogonalize(run.n, run.deflated, v)
    return normalize(run.n, v)


@kernel
def _step(H: Any, run: Lanczos, step: int, previous_beta: float, probes: bool) -> tuple[float, float]:
    """Compute Lanczos vector step + 1, and return T's new entries α and β. If `probes`, also advance the probe."""
    n, v, w = run.n, run.basis[_slot(run, step)], run.basis[_slot(run, step + 1)]
    if step == 0:
        copy(n, run.start, v)
    if probes:
        probe = run.probe
        apply_to_both(H, v, w, probe.ring[probe.steps % 3], probe.ring[(probe.steps + 1) % 3])
        finish_probe_step(probe, n)
    else:
        apply(H, v, w)
    if run.metric_shift:
        add_metric(H, run.metric_shift, v, w)
    run.products += 1 + probes
    alpha = three_term_step(n, previous_beta, run.basis[_slot(run, max(step - 1, 0))], v, w)
    return alpha, _restrict(H, run, w)


@kernel
def _may_continue(run: Lanczos, size: int) -> bool:
    run.budget -= 1
    return run.budget >= 0 and size < run.tridiagonal.diagonal.size and not expired(run.clock)


@kernel
def _assemble(H: Any, run: Lanczos, steps: int, first: int, out: Vector) -> bool:
    """out = Σₖ y[first + k] vₖ, for T's minimizer y and the Lanczos vectors vₖ. Return False if time ran out."""
    coefficients, beside = run.tridiagonal.found.x[first:], run.tridiagonal.beside[first:]
    fill(run.n, 0.0, out)
    for step in range(steps):
        if steps >= run.basis.shape[0] and step >= run.basis.shape[0] - 4:  # the next vector was overwritten
            if expired(run.clock):
                return False
            _step(H, run, step, beside[step - 1] if step else 0.0, False)
        axpy(run.n, coefficients[step], run.basis[_slot(run, step)], out)
    return True


@kernel
def find_curvature_below(H: Any, run: Lanczos, level: float, accuracy: float) -> int:
    """Look for an eigenvalue below `level`, and return FOUND, ABSENT or UNDECIDED.

    If FOUND, `run` holds the leftmost Ritz pair. `accuracy` is the tolerance on its residual, relative to ‖H‖.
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
    previous_error = math.inf
    begin_proof(run.proof, n, level, run.noise)
    below, hint, step, next_test = level == math.inf, math.inf, 0, 0
    while _may_continue(run, step):
        previous = beta
        alpha, beta = _step(H, run, step, previous, False)
        T.diagonal[step], T.beside[step], T.g[step] = alpha, beta, 0.0
        step += 1
        bound = max(bound, abs(alpha) + previous)
        verdict = FOUND if below else extend_proof(run.proof, previous, alpha, beta)
        if verdict == ABSENT:
            return ABSENT
        below = verdict == FOUND
        if below and (beta <= NEARLY_INVARIANT * bound + run.noise or step >= next_test):
            T.size, next_test = step, step + 1 + step // 16
            if not solve_tridiagonal(T, 1.0, ON_SPHERE, hint):
                break
            error = beta * abs(T.found.x[step - 1])
            hint = T.found.mu + error
            # Rounding can stall the residual above `accuracy`, so two in a row below KRYLOV ‖H‖ also suffice.
            settled, previous_error = max(error, previous_error) <= KRYLOV * bound, error
            if error <= accuracy * bound + run.noise or settled:
                run.eigenvalue = -T.found.mu if bound > 0 else 0.0
                if not _assemble(H, run, step, 0, run.eigenvector):
                    break
                normalize(n, run.eigenvector)
                return FOUND
    return UNDECIDED


@kernel
def _lift(H: Any, run: Lanczos, steps: int, radius: float, kind: int, found: Minimizer) -> int:
    """Form x = Vy from T's minimizer y and the Lanczos basis V. Return FOUND or UNDECIDED.

    If V has lost orthogonality, x is still stationary but ‖x‖ ≠ ‖y‖. T's subproblem is then solved again, with its
    radius scaled to compensate.
    """
    n, T, x = run.n, run.tridiagonal, found.x
    y, target = T.found.x, radius
    for _ in range(RESCALINGS):
        found.mu, found.hard_case = T.found.mu, T.found.hard_case
        if not _assemble(H, run, steps, int(run.deflating), x):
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
def _looks_slow(first_error: float, error: float, allowed: float, steps: int, budget: int) -> bool:
    """Whether convergence at the linear rate so far would take over half the budget. The proof needs the rest."""
    return not math.log(error / first_error) * budget / 2 < math.log(allowed / first_error) * steps


@kernel
def _needs_probe(run: Lanczos, level: float) -> bool:
    """Whether the probe has yet to rule out eigenvalues below `level` = -μ. Later levels are lower, as μ only grows."""
    if run.probe.ring.size == 0 or level <= run.floor:
        return False
    begin_proof(run.proof, run.n, level, run.noise)
    return replay(run.probe, run.proof, 0) != ABSENT


@kernel
def _is_proved_by_probe(H: Any, run: Lanczos, level: float) -> bool:
    """Whether the probe rules out eigenvalues below `level`. It takes more steps on its own if necessary."""
    probe = run.probe
    begin_proof(run.proof, run.n, level, run.noise)
    verdict = replay(probe, run.proof, 0)
    while verdict == UNDECIDED and _may_continue(run, probe.steps):
        apply(H, probe.ring[probe.steps % 3], probe.ring[(probe.steps + 1) % 3])
        finish_probe_step(probe, run.n)
        verdict, run.products = replay(probe, run.proof, probe.steps - 1), run.products + 1
    return verdict == ABSENT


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
    beta, bound, hint, step, next_test = 0.0, 0.0, math.inf, 0, 3
    budget, probes = run.budget, False
    while True:
        stopped = not (converged or _may_continue(run, first + step))
        if stopped and not (run.last_resort and step > 0):
            return UNDECIDED
        if converged or stopped or step >= next_test:
            T.size, next_test = first + step, step + 2 + step // 12
            if not solve_tridiagonal(T, radius, kind, hint):
                # ‖x(σ)‖ grows with the Krylov space, so if the secular equation has no local root now, it never will.
                return ABSENT if kind == LOCAL_NONGLOBAL else UNDECIDED
            hint, y = T.found.mu, T.found.x
            allowed = KRYLOV * (size + abs(hint) * radius) + EPS * bound * norm(T.size, y)
            error = 0.0 if converged else beta * abs(y[T.size - 1])
            converged, run.estimate = error <= allowed, hint + error / radius
            if converged or stopped:
                outcome = _lift(H, run, step, radius, kind, found)
                return outcome if converged else UNDECIDED
            if run.is_impatient and step >= TRIAL_SHARE * budget and _looks_slow(length, error, allowed, step, budget):
                run.budget = -1
                return UNDECIDED
            probes = not run.deflating and _needs_probe(run, -hint)
        # `_assemble` must reproduce unstored vectors bit for bit, so those steps share no product with the probe.
        alpha, beta = _step(H, run, step, beta, probes and step < run.basis.shape[0] - 4)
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
    level = run.estimate = math.inf
    if run.probe.ring.size:
        begin_probe(run.probe, run.n)
    if kind != LOCAL_NONGLOBAL and not run.guided and dot(run.n, g, g) > 0:
        if _minimize_in_krylov_space(H, run, g, radius, kind, found) == FOUND and not found.hard_case:
            # On the sphere, an eigenvalue only just above -μ may still mean the hard case.
            on_sphere = kind == ON_SPHERE or found.mu > 0
            level = on_sphere * CURVED * (run.tridiagonal.bound + abs(found.mu)) - found.mu
            if run.probe.steps and level > run.floor and _is_proved_by_probe(H, run, level):
                return FOUND
    outcome = find_curvature_below(H, run, level, ROUNDING)
    if outcome != FOUND:
        return FOUND if outcome == ABSENT and level < math.inf else UNDECIDED
    copy(run.n, run.eigenvector, run.deflated)
    run.deflating = True
    size = run.tridiagonal.bound
    outcome = _minimize_in_krylov_space(H, run, g, radius, kind, found)
    if outcome != FOUND or kind != LOCAL_NONGLOBAL:
        return outcome
    # A local minimizer needs λ₂ > -μ. The margin exceeds the search's tolerance, so that a repeated λ₁ is detected.
    second = find_curvature_below(H, run, 4 * KRYLOV * (size + abs(found.mu)) - found.mu, math.inf)
    return FOUND if second == ABSENT else ABSENT if second == FOUND else UNDECIDED
