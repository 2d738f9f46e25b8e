"""The proof that no eigenvalue is below a level, from Lanczos iteration on a random vector.

While T - level I stays definite, the residual of conjugate gradients on H - level I bounds the start's component along
any such eigenvector. The iteration does not depend on the level, so a `Probe` can run before that is known.
"""

import math

import numpy as np

from ..linalg.vectors import fill_random, normalize, three_term_step
from ..problem.tolerances import KRYLOV
from ..runtime import Matrix, Struct, Vector, allocating, kernel

MISSED_EIGENVALUE = 1e-7  # a probability: that a random Lanczos start hides negative curvature
FOUND, ABSENT, UNDECIDED = range(3)


class Proof(Struct):
    level: float
    noise: float  # the rounding in a product with a unit vector
    bound: float  # about ‖H‖
    pivot: float
    residual: float  # times √n


class Probe(Struct):
    """An iteration that shares the passes over a matrix with another."""

    ring: Matrix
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
    """By a row of T. Returns whether an eigenvalue below the level is FOUND, ABSENT or UNDECIDED."""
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
    """The next vector in the ring holds the product with the present one."""
    step, ring = probe.steps, probe.ring
    previous, w = probe.beside[step - 1] if step else 0.0, ring[(step + 1) % 3]
    probe.diagonal[step] = three_term_step(n, previous, ring[(step + 2) % 3 if step else 0], ring[step % 3], w)
    probe.beside[step], probe.steps = normalize(n, w), step + 1


@kernel
def replay(probe: Probe, proof: Proof, first: int) -> int:
    """`extend_proof` by the probe's steps from this one on."""
    for step in range(first, probe.steps):
        verdict = extend_proof(proof, probe.beside[step - 1] if step else 0.0, probe.diagonal[step], probe.beside[step])
        if verdict != UNDECIDED:
            return verdict
    return UNDECIDED
