"""Projection on a sparse face in a norm that is not diagonal, for vectors y = Rx with R'R = C."""

from typing import Any

import numpy as np

from ...linalg.cholesky_root import Root, multiply_root, multiply_root_transposed
from ...model.load import load_hessian
from ...runtime import Struct, Vector, allocating, implements
from ...trs.operator import confine, factor_shifted, solve_shifted
from .face import SparseFace


class WeightedFace(Struct):
    operator: Any  # the operator of a face whose model has C in place of P
    root: Root
    _force: Vector


@allocating
def make_weighted_face(face: SparseFace, root: Root) -> WeightedFace:
    load_hessian(face.model)
    factor_shifted(face.operator, 0.0)
    return WeightedFace(face.operator, root, np.empty(root.size))


@implements(confine, WeightedFace)
def _confine(weighted: WeightedFace, y: Vector) -> None:
    """Replace y by the nearest Rx with x in the face's nullspace. That x solves Cx + A'λ = R'y, Ax = 0."""
    H, force = weighted.operator, weighted._force
    units = H.projector.model.weight
    multiply_root_transposed(weighted.root, y, force)
    for j in range(force.size):
        force[j] *= units[j]
    solve_shifted(H, force, y)
    for j in range(force.size):
        y[j] *= units[j]
    multiply_root(weighted.root, y, y)
