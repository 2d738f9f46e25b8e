"""A probabilistic proof that H has no eigenvalue below a level, by Lanczos iteration from a random vector.

While T - level I is positive definite, the CG residual for H - level I bounds the starting vector's component along
any eigenvector below the level. T does not depend on the level, so a `Probe` can run before the level is known.
"""

import math

import numpy as np

from ..linalg.vectors import fill_random, normalize, three_term_step
from ..problem.tolerances import KRYLOV
from ..runtime import Matrix, Struct, Vector, allocating, kernel

MISSED_EIGENVALUE = 1e-7  # about the probability that the random start hides an eigenvalue below the level
FOUND, ABSENT, UNDECIDED = range(3)


class Proof(Struct):
    level: float
    noise: float  # the rounding error of Hv for a unit v
    bound: float  # about ‖H‖
    pivot: float  # the last pivot in the LDL' factorization of T - (level - margin) I
    residual: float  # the relative CG residual times √n, as a random unit vector has components of about 1/√n


class Probe(Struct):
    """A Lanczos run from a random vector, whose products share each pass over H with the main run's."""

    ring: Matrix  # the last three Lanczos vectors; vector k is in row k % 3
    diagonal: Vector
    beside: Vector
    steps: int


@allocating
def make_probe(n: int, max_steps: int) -> Probe:
    return Probe(np.zeros((3, n)), np.empty(max_steps), np.empty(max_steps))


@kernel
def begin_proof(proof: Proof, n: int, level: float, noise: float) -> None:
    proof.level, proof.noise, proof.bound, proof.pivot, proof.residual = level, noise, 0.0, 1.0, math.sqrt(n)


@kernel
def extend_proof(proof: Proof, previous: float, alpha: float, beta: float) -> int:
    """Add the row (previous, alpha, beta) of T. Return FOUND, ABSENT or UNDECIDED for an eigenvalue below the level."""
    proof.bound = max(proof.bound, abs(alpha) + previous)
    margin = KRYLOV * (proof.bound + abs(proof.level)) + proof.noise
    proof.pivot = alpha - proof.level + margin - previous * previous / proof.pivot
    if proof.pivot < 0:
        return FOUND
    proof.residual *= beta / proof.pivot
    is_exhausted = beta <= KRYLOV * proof.bound + proof.noise
    return ABSENT if is_exhausted or proof.residual <= MISSED_EIGENVALUE else UNDECIDED


@kernel
def begin_probe(probe: Probe, n: int) -> None:
    fill_random(n, 1, probe.ring[0])
    normalize(n, probe.ring[0])
    probe.steps = 0


@kernel
def finish_probe_step(probe: Probe, n: int) -> None:
    """Complete a Lanczos step. The caller has put H times the current vector in the next row of `ring`."""
    step, ring = probe.steps, probe.ring
    previous, w = probe.beside[step - 1] if step else 0.0, ring[(step + 1) % 3]
    probe.diagonal[step] = three_term_step(n, previous, ring[(step + 2) % 3 if step else 0], ring[step % 3], w)
    probe.beside[step], probe.steps = normalize(n, w), step + 1


@kernel
def replay(probe: Probe, proof: Proof, first: int) -> int:
    """Pass the probe's rows of T, from `first` on, to `extend_proof`. Return the first verdict that is decided."""
    for step in range(first, probe.steps):
        verdict = extend_proof(proof, probe.beside[step - 1] if step else 0.0, probe.diagonal[step], probe.beside[step])
        if verdict != UNDECIDED:
            return verdict
    return UNDECIDED
