"""The lifted problem, which the general solver takes, and its starting points."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._data.result import Result
from .._input.arguments import EMPTY, LARGEST_ALWAYS_DENSE, Array, Data, Matrix, as_matrix
from .._input.compiled import as_dense, count_nonzeros, widen
from .._input.norm import PLAIN, Distance, Map, make_map
from ..kernels.model.answer import HEAD, MU
from ..kernels.problem.tolerances import INFINITY, INSIGNIFICANT
from .answer import earlier_multipliers
from .layout import Layout, Role


def _stack(blocks: list[Matrix], width: int) -> Matrix:
    """One above the other, with columns of zeros added. The result is dense if it is small or mostly full."""
    height = sum(M.shape[0] for M in blocks)
    if width > LARGEST_ALWAYS_DENSE and height * width > 4 * sum(map(count_nonzeros, blocks)):
        return as_matrix("A", sp.vstack([widen(M, width) for M in blocks if M.shape[0]], format="csr"))
    out, end = np.zeros((height, width)), 0
    for M in blocks:
        out[end : (end := end + M.shape[0]), : M.shape[1]] = as_dense(M)
    return out


def _hessian(layout: Layout) -> Matrix:
    P, n = layout.problem.data.P, layout.problem.n
    for term, part in layout.having(Role.FOLDED):
        P = (P if sp.issparse(part.L) else as_dense(P)) + term.weight * (part.L if sp.issparse(P) else as_dense(part.L))
    if layout.n == n:
        return as_matrix("P", P)
    return _stack([P, np.zeros((layout.n - n, 0))], layout.n)


def _rows(layout: Layout) -> Matrix:
    blocks = [layout.problem.data.A]
    for _, part in layout.pairs:
        if part.role is Role.SOFT:
            blocks.append(part.L)
        elif part.role is Role.SPLIT:
            blocks.append(np.zeros((1, layout.n)))
            blocks[-1][0, part.variables] = 1
    return blocks[0] if len(blocks) == 1 else _stack(blocks, layout.n)


def _equalities(layout: Layout) -> Matrix:
    blocks = [layout.problem.data.A_eq]
    for _, part in layout.having(Role.SPLIT):
        size = part.g.size
        columns = part.variables.start + np.arange(2 * size).reshape(2, size).T.ravel()
        sides = sp.csr_array((np.tile([-1.0, 1.0], size), columns, np.arange(0, 2 * size + 1, 2)), (size, layout.n))
        blocks.append(widen(part.L, layout.n) + sides)
    return blocks[0] if len(blocks) == 1 else _stack(blocks, layout.n)


def _norm_map(layout: Layout) -> Map | None:
    problem, n, own = layout.problem, layout.problem.n, layout.problem.distance.map
    if problem.ball is None:
        return own if layout.n == n else make_map(widen(sp.eye_array(n) if own is None else own.matrix(n), layout.n))
    term = problem.terms[problem.ball]
    is_identity = term.given.map is None and term.given.matrix is None and layout.n == n
    return None if is_identity else make_map(widen(term.map(n), layout.n))


def _sources(layout: Layout) -> dict[str, tuple[Callable[[Layout], Any], list[Any]]]:
    """For each lifted matrix, the function that builds it, and what it depends on."""
    problem, data = layout.problem, layout.problem.data
    folded = [source for term, part in layout.having(Role.FOLDED) for source in (part.L, term.weight)]
    sources: dict[str, Any] = {
        "P": (_hessian, [data.P, *folded]),
        "A": (_rows, [data.A, *(part.L for _, part in layout.having(Role.SOFT))]),
        "A_eq": (_equalities, [data.A_eq, *(part.L for _, part in layout.having(Role.SPLIT))]),
    }
    if problem.ball is not None:
        sources["norm_map"] = _norm_map, [problem.terms[problem.ball].L, problem.terms[problem.ball].entries]
    elif problem.has_ball:
        sources["norm_map"] = _norm_map, [problem.distance.map]
    return sources


def _are_same(new: list[Any], old: list[Any]) -> bool:
    return all(a == b if type(a) is float else a is b for a, b in zip(new, old, strict=True))


class Lifting:
    """`data` and `distance` are the lifted problem. `changed` names the matrices that are not `earlier`'s own."""

    def __init__(self, layout: Layout, earlier: "Lifting | None" = None) -> None:
        self.layout, self.sources = layout, _sources(layout)
        self.keeps_shape: bool = earlier is not None and layout.shape == earlier.layout.shape
        self.matrices: dict[str, Any] = {}
        self.changed = set()
        for name, (build, sources) in self.sources.items():
            if earlier and self.keeps_shape and _are_same(sources, earlier.sources[name][1]):
                self.matrices[name] = earlier.matrices[name]
            else:
                self.matrices[name] = build(layout)
                self.changed.add(name)
        self.data, self.distance = self._data(), self._distance()

    def _distance(self) -> Distance:
        problem, added = self.layout.problem, self.layout.n - self.layout.problem.n
        if not problem.has_ball:
            return PLAIN
        if problem.ball is not None:
            g = problem.terms[problem.ball].g
            return Distance(EMPTY, self.matrices["norm_map"], g if g.any() else EMPTY)
        if not added:
            return problem.distance
        center, g = problem.distance.offsets()
        return Distance(np.pad(center, (0, added)) if center.size else EMPTY, self.matrices["norm_map"], g)

    def _row_vectors(self) -> dict[str, Array]:
        layout, data = self.layout, self.layout.problem.data
        defaults = {"b": np.inf, "b_lower": -np.inf, "soft": np.inf, "soft_quadratic": 0.0}
        vectors = {name: np.full(layout.m, default) for name, default in defaults.items()}
        for name, vector in vectors.items():
            vector[: getattr(data, name).size] = getattr(data, name)
        for place, (term, part) in enumerate(layout.pairs):
            if part.role is Role.SPLIT:
                vectors["b"][part.limit] = term.r_max
            elif part.role is Role.SOFT:
                if abs(part.g).max() >= INFINITY:
                    raise ValueError(f"norms[{place}].offset must be finite (below {INFINITY}); scale the problem")
                vectors["b"][part.rows] = vectors["b_lower"][part.rows] = part.g
                vectors["soft"][part.rows] = term.weight if term.ord == 1 else 0.0
                vectors["soft_quadratic"][part.rows] = 0.0 if term.ord == 1 else term.weight
        is_needed = bool(layout.having(Role.SOFT))
        return {name: v for name, v in vectors.items() if is_needed or name == "b" or getattr(data, name) is not EMPTY}

    def _data(self) -> Data:
        layout, problem, n = self.layout, self.layout.problem, self.layout.problem.n
        q, lb, ub = np.zeros((3, layout.n))
        q[:n], lb[:n], ub[:n], ub[n:] = problem.data.q, problem.lb, problem.ub, np.inf
        for term, _ in layout.having(Role.FOLDED):
            q[:n] -= term.weight * term.pull_back(term.g, n)
        for term, part in layout.having(Role.SPLIT):
            q[part.variables] = term.weight
        parts: dict[str, Any] = {name: self.matrices[name] for name in ("P", "A", "A_eq")}
        parts |= {"q": q, "lb": lb, "ub": ub}
        if layout.m > problem.m:
            parts |= self._row_vectors()
            parts["b_eq"] = np.concatenate([problem.data.b_eq, *(part.g for _, part in layout.having(Role.SPLIT))])
        if problem.ball is not None:
            parts |= {"r_min": problem.terms[problem.ball].r_min, "r_max": problem.terms[problem.ball].r_max}
        elif problem.balls:
            parts |= {"r_min": 0.0, "r_max": np.inf}
        return problem.data._replace(**parts)


def lift_point(layout: Layout, x: Array) -> Array:
    residuals = [term.residual(x) for term, _ in layout.having(Role.SPLIT)]
    return np.concatenate([x, *(np.maximum(side, 0) for r in residuals for side in (r, -r))])


def lift_result(layout: Layout, earlier: Result) -> Result:
    """As a warm start."""
    problem, head, x = layout.problem, earlier._answer[:HEAD].copy(), earlier._answer[HEAD : HEAD + layout.problem.n]
    point, (box, rows, equalities) = lift_point(layout, x), map(np.zeros, (layout.n, layout.m, layout.m_eq))
    for whole, own in ((box, earlier.lam_box), (rows, earlier.lam_ineq), (equalities, earlier.lam_eq)):
        whole[: own.size] = own
    for place, (term, part) in enumerate(layout.pairs):
        y, surcharge = earlier_multipliers(earlier, place, term, x)
        if part.role is Role.SOFT:
            rows[part.rows] = y if term.ord == 1 else term.weight * (part.L @ x - part.g)
        elif part.role is Role.SPLIT:
            equalities[part.rows], rows[part.limit] = y, surcharge
            box[part.variables] = (np.r_[y, -y] - term.weight - surcharge).clip(max=0) * (point[part.variables] == 0)
    if problem.ball is not None and problem.ball < len(earlier.lam_norms):
        term, y = problem.terms[problem.ball], earlier.lam_norms[problem.ball]
        normal = term.in_callers_terms(term.residual(x))
        mu = float(y @ normal / (normal @ normal)) - term.weight if y.size == normal.size and normal @ normal else 0.0
        head[MU] = mu if abs(mu) > INSIGNIFICANT * term.weight else 0.0
    return Result(earlier.status, np.concatenate([head, point, box, rows, equalities]), layout.n, layout.m, 0.0)
