"""The Lagrange multipliers, by least squares on the working set."""

from ...backends.face import decompose, project
from ...linalg.matrices import multiply, row_axpy_and_size
from ...linalg.vectors import axpy, combine, copy, dot, fill, largest
from ...model.answer import MU, mu_unit, write_multiplier
from ...model.norm import add_normal_terms
from ...model.pieces import add_forces, flush_stretch, write_pieces
from ...model.prices import clip_to_prices
from ...problem.tolerances import EPS
from ...runtime import PerConstraint, PerVariable, Struct, Vector, Zeros, kernel
from .iterate import Iterate
from .working_set import WorkingSet, fails_licq, find_radial


class Multipliers(Struct):
    lam: Zeros[PerConstraint[Vector]]  # ≥ 0 at an upper limit and ≤ 0 at a lower one, when the sign is right
    mu: float  # of the sphere
    from_hint: bool  # whether lam came with a start or a guess, and so may be nonzero outside the working set
    slope: PerVariable[Vector]  # the Lagrangian's gradient, projected on face and sphere, after the last correction
    _residual: PerVariable[Vector]
    _terms: PerVariable[Vector]
    _change: Zeros[PerConstraint[Vector]]


@kernel
def clear_multipliers(duals: Multipliers) -> None:
    fill(duals.lam.size, 0.0, duals.lam)
    duals.mu, duals.from_hint = 0.0, False


@kernel
def _find_residual(it: Iterate, duals: Multipliers, gradient: Vector) -> None:
    """Set `_residual` to the gradient of the Lagrangian, with 0 for entries that are within their rounding error.

    Otherwise each correction would spread the rounding error of large entries to small ones.
    """
    model, lam, residual, terms = it.model, duals.lam, duals._residual, duals._terms
    n = model.n
    combine(n, 1.0, gradient, 1.0, lam, residual)
    copy(n, it.terms, terms)
    if duals.mu:
        axpy(n, duals.mu, it.normal, residual)
        add_normal_terms(model.norm, abs(duals.mu), it.x, terms)
    for c in range(n, model.size):
        if lam[c] != 0:
            row_axpy_and_size(model.A, c - n, lam[c], residual, terms)
    for j in range(n):
        if abs(residual[j]) <= EPS * terms[j]:
            residual[j] = 0.0


@kernel
def _correct(working: WorkingSet, it: Iterate, duals: Multipliers, gradient: Vector) -> float:
    n, residual, slope = it.model.n, duals._residual, duals.slope
    if not it.sphere:
        duals.mu = 0.0
    _find_residual(it, duals, gradient)
    project(working.face, residual, slope)
    if it.sphere and not fails_licq(it):
        change = -dot(n, slope, it.radial) / dot(n, it.radial, it.radial)
        duals.mu += change
        axpy(n, change, it.normal, residual)
        axpy(n, change, it.radial, slope)
    decompose(working.face, residual, duals._change)
    axpy(it.model.size, -1.0, duals._change, duals.lam)
    return largest(n, slope)


@kernel
def correct_multipliers(working: WorkingSet, it: Iterate, duals: Multipliers) -> float:
    """Apply the least-squares correction to mu and the working multipliers. Returns ‖duals.slope‖∞."""
    return _correct(working, it, duals, it.g)


@kernel
def estimate_afresh(working: WorkingSet, it: Iterate, duals: Multipliers) -> None:
    """Estimate the multipliers from a fresh Px + q at any x. `it.g` is left as it is, so that a run can resume."""
    n, gradient = it.model.n, duals.slope
    multiply(it.model.P, n, n, it.x, gradient)
    axpy(n, 1.0, it.model.q, gradient)
    add_forces(it.model, gradient)
    clear_multipliers(duals)
    find_radial(working, it)
    _correct(working, it, duals, gradient)


@kernel
def write_multipliers(working: WorkingSet, it: Iterate, duals: Multipliers, negligible: float, answer: Vector) -> None:
    """Write the multipliers to the answer, omitting those of the wrong sign and any |lam| ≤ `negligible`."""
    model, lam, side = it.model, duals.lam, working.side
    for c in range(model.size):
        if abs(lam[c]) > negligible and (side[c] * lam[c] >= 0 or model.lower[c] == model.upper[c]):
            write_multiplier(model, c, lam[c], answer)
    write_pieces(model, lam, answer)
    if negligible:
        flush_stretch(model, it.x, answer)
    clip_to_prices(model, answer)
    answer[MU] = duals.mu * mu_unit(model) if it.sphere * duals.mu > 0 or model.r_min == model.r_max else 0.0
