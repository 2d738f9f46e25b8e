"""Dense symmetric products and updates. They are memory-bound, so they read only the lower triangle.

Rows are processed four at a time, so the 4 × 4 blocks on the diagonal must be stored in full.
"""

from typing import Any

from ..runtime import Matrix, Vector, kernel
from ..runtime.lanes import DOUBLES, load, load_part, spread, store, totals


@kernel
def symmetrize(M: Any, out: Matrix) -> None:
    """out = (M + M')/2, in both triangles."""
    for i in range(M.shape[0]):
        for j in range(i + 1):
            out[i, j] = out[j, i] = M[i, j] if M[i, j] == M[j, i] else 0.5 * M[i, j] + 0.5 * M[j, i]


@kernel
def _multiply_from(M: Matrix, start: int, stop: int, x: Vector, out: Vector) -> None:
    """Extend out = Mx from the leading block of order `start`, a multiple of 4, to that of order `stop`."""
    for i in range(start, stop, 4):
        k, m, p = min(i + 1, stop - 1), min(i + 2, stop - 1), min(i + 3, stop - 1)  # clamped to the last row
        first, second, third, fourth, part = M[i], M[k], M[m], M[p], load_part(x, i, stop)
        xa, xb = spread(x[i]), spread(x[k] if k > i else 0.0)
        xc, xd = spread(x[m] if m > k else 0.0), spread(x[p] if p > m else 0.0)
        a, b = load_part(first, i, stop) * part, load_part(second, i, stop) * part
        c, d = load_part(third, i, stop) * part, load_part(fourth, i, stop) * part
        for j in range(0, i, DOUBLES):
            s, t, u, v, part = load(first, j), load(second, j), load(third, j), load(fourth, j), load(x, j)
            a, b, c, d = a + s * part, b + t * part, c + u * part, d + v * part
            store(out, j, load(out, j) + s * xa + t * xb + u * xc + v * xd)
        out[i], out[k], out[m], out[p] = totals(a, b, c, d)


@kernel
def multiply_symmetric(M: Matrix, n: int, x: Vector, out: Vector) -> None:
    _multiply_from(M, 0, n, x, out)


@kernel
def multiply_both(M: Matrix, n: int, x: Vector, Mx: Vector, y: Vector, My: Vector) -> None:
    """Compute Mx and My in one pass over M."""
    whole = n & -4
    for i in range(0, whole, 4):
        first, second, third, fourth = M[i], M[i + 1], M[i + 2], M[i + 3]
        xa, xb, xc, xd = spread(x[i]), spread(x[i + 1]), spread(x[i + 2]), spread(x[i + 3])
        ya, yb, yc, yd = spread(y[i]), spread(y[i + 1]), spread(y[i + 2]), spread(y[i + 3])
        a = b = c = d = e = f = g = h = spread(0.0)
        for j in range(0, i + 1, DOUBLES):  # the stores for the diagonal block are overwritten after the loop
            s, t, u = load(first, j), load(second, j), load(third, j)
            v, xj, yj = load(fourth, j), load(x, j), load(y, j)
            a, b, c, d = a + s * xj, b + t * xj, c + u * xj, d + v * xj
            e, f, g, h = e + s * yj, f + t * yj, g + u * yj, h + v * yj
            store(Mx, j, load(Mx, j) + s * xa + t * xb + u * xc + v * xd)
            store(My, j, load(My, j) + s * ya + t * yb + u * yc + v * yd)
        Mx[i], Mx[i + 1], Mx[i + 2], Mx[i + 3] = totals(a, b, c, d)
        My[i], My[i + 1], My[i + 2], My[i + 3] = totals(e, f, g, h)
    _multiply_from(M, whole, n, x, Mx)
    _multiply_from(M, whole, n, y, My)


@kernel
def subtract_symmetric(M: Matrix, n: int, v: Vector, p: Vector) -> None:
    """M -= vp' + pv'."""
    whole = n & -4
    for i in range(0, whole, 4):
        va, vb, vc, vd = spread(v[i]), spread(v[i + 1]), spread(v[i + 2]), spread(v[i + 3])
        pa, pb, pc, pd = spread(p[i]), spread(p[i + 1]), spread(p[i + 2]), spread(p[i + 3])
        a, b, c, d = M[i], M[i + 1], M[i + 2], M[i + 3]
        for j in range(0, i + 1, DOUBLES):
            vj, pj = load(v, j), load(p, j)
            store(a, j, load(a, j) - va * pj - pa * vj)
            store(b, j, load(b, j) - vb * pj - pb * vj)
            store(c, j, load(c, j) - vc * pj - pc * vj)
            store(d, j, load(d, j) - vd * pj - pd * vj)
    for i in range(whole, n):
        row, vi, pi = M[i], v[i], p[i]
        for j in range(n):
            row[j] -= vi * p[j] + pi * v[j]
