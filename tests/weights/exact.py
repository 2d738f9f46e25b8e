"""True answers in rational arithmetic, and checks on proofs. No code is shared with the solver."""

from fractions import Fraction

import numpy as np

from ..truth import complete

EPS = np.finfo(float).eps
rational = np.vectorize(Fraction, otypes=[object])


def _inequalities(p):
    """All the linear constraints, as Gx ≤ h."""
    identity = np.eye(p.q.size)
    G, h = np.vstack([p.A, p.A_eq, -p.A_eq, identity, -identity]), np.r_[p.b, p.b_eq, -p.b_eq, p.ub, -p.lb]
    return G[h < np.inf], h[h < np.inf]


def _exchange(T, row, column):
    """Of a basic and a nonbasic variable in a dictionary, whose last column is constant."""
    pivot = T[row, column]
    T[row] = -T[row] / pivot
    T[row, column] = 1 / pivot
    for other in np.flatnonzero(T[:, column]):
        if other != row:
            factor, T[other, column] = T[other, column], 0
            T[other] += factor * T[row]


def _minimize(P, q, G, h):
    """The criss-cross method on the KKT conditions of a strictly convex problem. None if it is infeasible."""
    n, m = len(q), len(h)
    T = np.block([[P, G.T, q[:, None]], [-G, rational(np.zeros((m, m))), h[:, None]]])
    for j in range(n):
        _exchange(T, j, j)
    while negative := [k for k in range(n, n + m) if T[k, -1] < 0]:
        k = negative[0]
        if T[k, k] > 0:
            _exchange(T, k, k)
            continue
        partners = [j for j in range(n, n + m) if T[k, j] > 0]
        if not partners:
            return None
        j = partners[0]
        _exchange(T, k, j)
        _exchange(T, j, k)
        T[[j, k]] = T[[k, j]]
        T[:, [j, k]] = T[:, [k, j]]
    return T[:n, -1].astype(float)


def minimizer(problem, slope=None):
    """The true x, or None, and how far one rounding of P and q moves it. `slope` is added to q without rounding."""
    p, rng = complete(problem), np.random.default_rng(0)
    P, q, G, h = map(rational, (p.P, p.q, *_inequalities(p)))
    q = q if slope is None else q + rational(slope)
    x = _minimize(P, q, G, h)
    if x is None:
        return None, 0.0
    noise = rng.uniform(-EPS, EPS, p.P.shape)
    moved = _minimize(P + rational(p.P * (noise + noise.T) / 2), q + rational(p.q * noise[0]), G, h)
    return x, abs(moved - x).max()


def assert_proves_conflict(problem, result):
    """The two conditions in the manual, with every sum exact."""
    assert result.status == "infeasible", result.message
    p, conflict = complete(problem), result.conflict
    lam, nu, box, y = conflict.lam_ineq, conflict.lam_eq, conflict.lam_box, conflict.lam_norm
    assert (lam >= 0).all()
    if p.L is None:  # the manual gives L'y, and any L with L'L = C will do
        roots = np.sqrt(np.where(p.C.diagonal() > 0, p.C.diagonal(), 1))
        values, vectors = np.linalg.eigh(p.C / roots / roots[:, None])
        root = np.sqrt(values * (values > 1e-12))[:, None] * vectors.T
        p.L, y, p.g = root * roots, np.linalg.lstsq(root.T, y / roots, rcond=None)[0], np.zeros(y.size)
    normals, weights = np.vstack([p.A, p.A_eq, np.eye(box.size), p.L]), np.r_[lam, nu, box, y]
    total = (rational(weights) @ rational(normals)).astype(float)
    assert (abs(total) <= 1e-9 * (abs(weights) @ abs(normals))).all()
    limits = np.r_[p.b, p.b_eq, np.where(box > 0, p.ub, p.lb), p.g + p.L @ p.center]
    used = weights != 0
    assert float(rational(weights[used]) @ rational(limits[used])) + (p.r_max * np.linalg.norm(y) if y.any() else 0) < 0


def curves_down(problem, result):
    """Whether P + μC is indefinite along the constraints that x meets, by exact elimination."""
    p, x = complete(problem), result.x
    G, h = _inequalities(p)
    normals = G[h - G @ x <= 1e-9 * (abs(G) @ abs(x))]
    normals = np.vstack([normals, p.C @ x]) if result.mu else normals
    H, Z = rational(p.P) + Fraction(result.mu) * rational(p.C), list(rational(np.eye(x.size)))
    for normal in rational(normals) if len(normals) else ():
        if crossing := [k for k, z in enumerate(Z) if z @ normal]:
            pivot = Z.pop(crossing[0])
            Z = [z - pivot * (z @ normal) / (pivot @ normal) for z in Z]
    while Z:
        z = Z.pop()
        if z @ H @ z < 0:
            return True
        Z = [v - z * (v @ H @ z) / (z @ H @ z) for v in Z] if z @ H @ z else Z
    return False
