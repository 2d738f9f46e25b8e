"""The `norms` of a small batch, as the compiled loop takes them. It is `_norms/lifting.py` for many members at once.

A price on a 1-norm or a square becomes soft rows, unless the square is shared and can join P. One limited 2-norm
becomes the ball of the keywords. Any other norm needs a method of its own, and its members are solved one by one.
"""

from typing import Any

import numpy as np

from .._derivative.maps import apply, inner, pull_back
from .._input.arguments import LARGEST_ALWAYS_DENSE, Array, Matrix
from .._input.compiled import as_dense
from .._input.norm import NORM_KEYWORDS
from .._norms.squares import mild_product
from ..kernels.entry.dense import MOST_CONSTRAINTS
from ..kernels.model.answer import FEASIBLE_POINT, FUN, HEAD, MU, NO_POINT, STANDING
from ..kernels.problem.tolerances import INFINITY
from .answers import Answers
from .reading import Stack

Values = dict[str, Any]
_ROW_DEFAULTS = {"b": np.inf, "b_lower": -np.inf, "soft": np.inf, "soft_quadratic": 0.0}


def _join(blocks: list[Array], axis: int) -> Array:
    """Along one of their last axes. The result is stacked if any of them is."""
    lead = np.broadcast_shapes(*(block.shape[:axis] for block in blocks))
    return np.concatenate([np.broadcast_to(block, (*lead, *block.shape[axis:])) for block in blocks], axis)


def _widened(values: Any, size: int) -> Array:
    return np.broadcast_to(values, (*np.shape(values)[:-1], size))


class _Piece:
    """One `Norm`."""

    def __init__(self, stack: Stack, place: int) -> None:
        self.prefix, self.n, term = f"norms[{place}].", stack.parts.n, stack.terms[place]
        varies = {name.removeprefix(self.prefix) for name in stack.stacks if name.startswith(self.prefix)}
        self.ord, self.size, self.has_matrix = term.ord, term.g.size, term.given.matrix is not None
        self.is_limited = term.is_limited or bool(varies & {"r_min", "r_max"})
        self.is_priced = term.weight > 0 or "weight" in varies or not self.is_limited
        is_square = self.is_priced and term.power == 2
        can_price = (term.ord == 1 or is_square) and not self.has_matrix
        self.can_lift = self.size > 0 and (can_price or not self.is_priced) and not (self.is_limited and term.ord == 1)
        may_fold = self.can_lift and is_square and "map" not in varies and self.n <= LARGEST_ALWAYS_DENSE
        self.product = mild_product(as_dense(term.map(self.n))) if may_fold else None
        self.has_rows, self.rows = self.is_priced and self.product is None, slice(0)

    def parts(self, values: Values) -> tuple[Matrix, Array, Array]:
        """L, g and the weight. A weight that `solve` would refuse is NaN, which the kernels refuse too."""
        L, weight = values.get(f"{self.prefix}map", np.ones(self.n)), values.get(f"{self.prefix}weight", np.zeros(1))
        g = _widened(values.get(f"{self.prefix}offset", np.zeros(1)), self.n if self.has_matrix else self.size)
        return L if L.ndim == 1 else as_dense(L), g, np.where((weight >= 0) & (weight < INFINITY), weight, np.nan)

    def as_ball(self, values: Values) -> Values:
        names = {"r_min": "r_min", "r_max": "r_max", "map": "norm_map", "matrix": "norm_matrix"}
        ball = {new: values[self.prefix + old] for old, new in names.items() if self.prefix + old in values}
        if "norm_map" in ball and ball["norm_map"].ndim == 1:
            ball["norm_map"] = np.diag(ball["norm_map"])
        return ball | {"center" if self.has_matrix else "norm_offset": self.parts(values)[1]}


class Lifting:
    def __init__(self, stack: Stack) -> None:
        self.n, self.m, self.m_eq, data = stack.parts.n, stack.parts.m, stack.parts.m_eq, stack.template.data
        self.pieces, self.rows = [_Piece(stack, place) for place in range(len(stack.terms))], self.m
        for piece in (piece for piece in self.pieces if piece.has_rows):
            piece.rows, self.rows = slice(self.rows, self.rows + piece.size), self.rows + piece.size
        self.is_priced = data.is_priced or self.rows > self.m
        has_ball = data.r_min > 0 or data.r_max < INFINITY or bool(stack.stacks.keys() & {"r_min", "r_max"})
        is_small = self.n <= LARGEST_ALWAYS_DENSE and self.n + self.rows <= MOST_CONSTRAINTS
        balls = has_ball + sum(piece.is_limited for piece in self.pieces)
        self.is_possible = is_small and balls <= 1 and all(piece.can_lift for piece in self.pieces)

    def _with_rows(self, values: Values) -> Values:
        n, m, pieces = self.n, self.m, [piece for piece in self.pieces if piece.has_rows]
        defaults = _ROW_DEFAULTS | ({"soft": 0.0} if "soft_quadratic" in values else {})
        matrices = [as_dense(values["A"]) if m else np.empty((0, n))]
        vectors = {name: [_widened(values.get(name, [default]), m)] for name, default in defaults.items()}
        for piece in pieces:
            L, g, weight = piece.parts(values)
            matrices.append(np.diag(L) if L.ndim == 1 else L)
            prices = (weight, [0.0]) if piece.ord == 1 else ([0.0], weight)
            for blocks, block in zip(vectors.values(), (g, g, *prices), strict=True):
                blocks.append(_widened(block, piece.size))
        return {"A": _join(matrices, -2)} | {name: _join(blocks, -1) for name, blocks in vectors.items()}

    def lift(self, values: Values) -> Values:
        lifted = {name: part for name, part in values.items() if "." not in name}
        for piece in self.pieces:
            if piece.is_limited:
                lifted = {name: lifted[name] for name in lifted.keys() - {*NORM_KEYWORDS, "r_min", "r_max"}}
                lifted |= piece.as_ball(values)
            if piece.product is not None:
                L, g, weight = piece.parts(values)
                P = as_dense(lifted["P"]) if "P" in lifted else 0.0
                lifted["P"], lifted["q"] = P + weight[..., None] * piece.product, lifted["q"] - weight * pull_back(L, g)
        return lifted | self._with_rows(values) if self.rows > self.m else lifted

    def lift_answers(self, earlier: Array) -> Array:
        """As a warm start, with no multipliers for the new rows."""
        return np.insert(earlier, [HEAD + 2 * self.n + self.m] * (self.rows - self.m), 0.0, axis=1)

    def lower(self, values: Values, lifted: Array, answers: Answers, some: slice) -> None:
        """Write these members' answers, of which only those that have a point count."""
        first, table = HEAD + 2 * self.n, answers.table[some]
        lam, violation = lifted[:, first : first + self.rows], lifted[:, first + self.rows + self.m_eq :]
        own = lifted[:, : first + self.m], lifted[:, first + self.rows :][:, : self.m_eq + self.m * answers.is_priced]
        np.concatenate(own, axis=1, out=table)
        x, mu = table[:, HEAD : HEAD + self.n], lifted[:, MU : MU + 1]
        for piece in self.pieces:
            L, g, _ = piece.parts(values)
            if piece.ord == 1 and L.ndim == 1:  # what is held at its kink to within rounding is put there exactly
                is_at_kink = (violation[:, piece.rows] == 0) & (L != 0) & (table[:, STANDING, None] > FEASIBLE_POINT)
                x[:] = np.where(is_at_kink, g / L, x).clip(values.get("lb", -np.inf), values.get("ub", np.inf))
        fun = inner(x, values["q"] + (apply(values["P"], x) / 2 if "P" in values else 0.0))
        if answers.is_priced:
            missed = violation[:, : self.m]
            price = values.get("soft", 0.0) + values.get("soft_quadratic", 0.0) * missed / 2
            fun += inner(missed, np.where(missed > 0, price, 0.0))
        for piece, y in zip(self.pieces, answers.lam_norms, strict=True):
            L, g, weight = piece.parts(values)
            r = apply(values[f"{piece.prefix}matrix"], x - g) if piece.has_matrix else apply(L, x) - g
            y[some] = (lam[:, piece.rows] if piece.has_rows else weight * r) + (mu * r if piece.is_limited else 0.0)
            missed = violation[:, piece.rows] if piece.has_rows else r
            fun += weight * (missed.sum(axis=1, keepdims=True) if piece.ord == 1 else inner(missed, missed) / 2)
            if piece.is_limited:
                table[:, MU] = 0.0  # a `Norm` has its own multipliers
        table[:, FUN] = np.where(table[:, STANDING] == NO_POINT, np.nan, fun[:, 0])
