"""Steps on the cones themselves: finding squares among them, and turning those with a constant head into limits."""

import numpy as np

from .._input.arguments import Array
from .program import DEAD, HEAD, INEQUALITY, SHORTFALL, TAIL, Cones, Entries, Point, Program, combination


def find_squares(program: Program) -> None:
    """‖(a - b, u)‖ ≤ a + b means ‖u‖² ≤ 4ab. Where a or b is a positive constant, that is the epigraph of a square."""
    cones, G = program.cones, program.G
    if not (places := np.flatnonzero(cones.stop - cones.start > 1)).size:
        return
    pairs = np.column_stack([cones.head[places], cones.start[places]])
    halves = [combination(np.tile([0.5, sign / 2], (len(pairs), 1)), pairs, G.shape[0]) for sign in (1.0, -1.0)]
    is_level = [(abs(T @ G).sum(axis=1) == 0) & (T @ program.h > 0) for T in halves]
    if not (which := np.flatnonzero(is_level[0] != is_level[1])).size:
        return
    places, pairs, signs = places[which], pairs[which], np.where(is_level[0][which], 1.0, -1.0)
    half = np.full(which.size, 0.5)
    level, varying = (combination(np.column_stack([half, sign * half]), pairs, G.shape[0]) for sign in (signs, -signs))
    program.kind[pairs], cones.square[places] = DEAD, 4 * (level @ program.h)
    cones.head[places], cones.start[places] = program.append(varying, HEAD), cones.start[places] + 1
    squares, old = cones.take(places), G.shape[0]

    def undo(point: Point) -> None:  # the constant's multiplier puts the cone's on the boundary of its dual
        forces = squares.lengths(point.z) ** 2
        point.z[:old] += np.where(forces > 0, forces / point.z[squares.head], 0.0) @ level

    program.undo.append(undo)


def _bound_tails(program: Program, rows: np.ndarray, radii: Array) -> None:
    """|u| ≤ r is two rows."""
    program.kind[rows], signs = DEAD, np.repeat([[1.0], [-1.0]], rows.size, axis=0)
    program.append(combination(signs, np.tile(rows, 2)[:, None], program.h.size), INEQUALITY, np.tile(radii, 2))


def fold_limits(program: Program, e: Entries) -> bool:
    is_constant = e.per_row(e.kind == HEAD)[program.cones.head] == 0
    if not is_constant.any():
        return False
    cones, program.cones = program.cones.take(is_constant), program.cones.take(~is_constant)
    levels, program.kind[cones.head] = program.h[cones.head], DEAD
    if (levels < -SHORTFALL).any():
        program.conflict = cones.head[levels.argmin()]
        return True
    levels = levels.clip(min=0)
    radii, is_short = np.where(cones.square > 0, np.sqrt(cones.square * levels), levels), cones.stop - cones.start == 1

    def undo(point: Point) -> None:
        forces = cones.lengths(point.z)
        point.z[cones.head] = np.where((cones.square > 0) & (forces > 0), forces * cones.square / (2 * radii), forces)

    program.undo.append(undo)
    for start, stop, radius in zip(cones.start[~is_short], cones.stop[~is_short], radii[~is_short], strict=True):
        program.add_norm(np.arange(start, stop), r_max=radius)
    if is_short.any():
        _bound_tails(program, cones.start[is_short], radii[is_short])
    return True


def read_cones(program_rows: int, sizes: list[int]) -> tuple[np.ndarray, Cones]:
    """The kinds of the cones' rows, which follow so many others. A cone of one row is an inequality."""
    lengths = np.array(sizes, int)
    stops = program_rows + lengths.cumsum()
    kind = np.full(lengths.sum(), TAIL)
    kind[stops - lengths - program_rows] = np.where(lengths > 1, HEAD, INEQUALITY)
    return kind, Cones(stops - lengths, stops - lengths + 1, stops, np.zeros(lengths.size)).take(lengths > 1)
