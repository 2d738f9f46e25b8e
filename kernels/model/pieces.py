"""The pieces of the objective. Each soft row is below its limits (piece -1), between them (0), or above them (+1).

While no row changes its piece, the problem is an ordinary QP, and the primal method treats it as one. A row in piece +1
has the limits [u, ∞), and adds pa + w(a'x - u)a to the gradient and waa' to the Hessian. It is *curved* if w > 0. To
change its piece, a row *crosses* a limit, which raises the slope across that limit by p. A square, with
p = 0 and equal limits, has the same formula on both sides. So piece +1 or -1 covers both, and has no limits.

A row in the working set belongs in piece 0, so that its multiplier does not cancel against p. A step may add one in
another piece, and `hold_at_limits` then moves it.

The model is in one of three states. With `show_limits`, each soft row has its own limits, for the methods that deal
with prices themselves. With `ignore_limits`, those outside the working set have none, for phase one. With
`assign_pieces`, each has those of its piece.
"""

import math

from ..linalg.matrices import row_axpy, row_axpy_and_size, row_axpy_size, row_dot, row_dot_and_size, span
from ..linalg.vectors import fill, largest
from ..problem.tolerances import NOISE, ROUNDING
from ..runtime import Signs, Vector, kernel, only_for, signed
from .model import PricedModel
from .prices import is_square, least_price, pays_price, write_paid


@kernel
def put_in_piece(model: PricedModel, c: int, piece: int) -> None:
    """Give soft row c the limits of a piece. `list_curved` must follow."""
    prices = model.prices
    low, high = prices.lower[c], prices.upper[c]
    model.lower[c] = high if piece > 0 else low if piece == 0 else -math.inf
    model.upper[c] = low if piece < 0 else high if piece == 0 else math.inf
    if piece and is_square(model, c):
        model.lower[c], model.upper[c] = -math.inf, math.inf
    prices.stretch[c], prices.piece[c] = prices.stretch[c] if piece == prices.piece[c] else 0.0, piece


@kernel
def list_curved(model: PricedModel) -> bool:
    """Update the list of curved rows, and `P_norm`. Returns whether the Hessian has changed."""
    prices, count, has_changed = model.prices, 0, False
    for c in prices.rows[: prices.count]:
        if prices.are_assigned and prices.piece[c] and prices.quadratic[c]:
            has_changed |= count >= prices.curved_count or prices.curved[count] != c
            prices.curved[count], count = c, count + 1
    if not has_changed and count == prices.curved_count:
        return False
    prices.plain_norm = prices.plain_norm if prices.curved_count else model.P_norm
    prices.curved_count, trace = count, 0.0
    fill(model.n, 0.0, prices.row_sums)
    for c in prices.curved[:count]:  # a unit row with k entries has a 1-norm of at most √k
        start, stop = span(model.A, c - model.n)
        row_axpy_size(model.A, c - model.n, prices.quadratic[c] * math.sqrt(signed(stop - start)), prices.row_sums)
        trace += prices.quadratic[c]
    model.P_norm = prices.plain_norm + min(trace, largest(model.n, prices.row_sums))
    return True


@only_for(PricedModel)
def translate_sides(model: PricedModel, side: Signs) -> None:
    """Make a working set refer to the rows' own limits: the lower limit of piece +1 is the row's upper one."""
    prices = model.prices
    for c in prices.rows[: prices.count if prices.are_assigned else 0]:
        side[c] = prices.piece[c] if side[c] and prices.piece[c] else side[c]


@only_for(PricedModel, False)
def hold_at_limits(model: PricedModel, side: Signs, lam: Vector) -> bool:
    """Move the working rows to piece 0, and their prices into `lam` unless it is empty. True if the Hessian changed."""
    prices, has_moved = model.prices, False
    translate_sides(model, side)
    for c in prices.rows[: prices.count]:
        if side[c] and prices.piece[c]:
            if lam.size:
                lam[c] += prices.piece[c] * prices.linear[c] + prices.stretch[c]
            put_in_piece(model, c, 0)
            has_moved = True
    return has_moved and list_curved(model)


@only_for(PricedModel, False)
def show_limits(model: PricedModel, side: Signs) -> bool:
    """Give each soft row its own limits, but remember its piece. Returns whether the Hessian has changed."""
    prices = model.prices
    if not (prices.are_assigned or prices.are_ignored):
        return False
    has_changed = hold_at_limits(model, side, model.q[:0])
    for c in prices.rows[: prices.count]:
        model.lower[c], model.upper[c] = prices.lower[c], prices.upper[c]
    prices.are_assigned = prices.are_ignored = False
    return list_curved(model) or has_changed


@only_for(PricedModel)
def ignore_limits(model: PricedModel, side: Signs) -> None:
    """After `show_limits`, take the limits from the soft rows outside the working set."""
    prices = model.prices
    prices.are_ignored = True
    for c in prices.rows[: prices.count]:
        if not side[c]:
            model.lower[c], model.upper[c] = -math.inf, math.inf


@only_for(PricedModel, False)
def assign_pieces(model: PricedModel, side: Signs, x: Vector, tie: float) -> bool:
    """Put each row in the piece of the extended x. Within `tie` of a limit it stays. True if the Hessian changed."""
    prices = model.prices
    if prices.are_ignored:
        return False
    translate_sides(model, side)
    for c in prices.rows[: prices.count]:
        above, below, piece = x[c] - prices.upper[c], prices.lower[c] - x[c], signed(prices.piece[c])
        is_above, is_below = above >= -tie if piece > 0 else above > tie, below >= -tie if piece < 0 else below > tie
        if not side[c] and is_square(model, c):
            put_in_piece(model, c, piece if piece else 1)
        else:
            put_in_piece(model, c, 0 if side[c] else 1 if is_above else -1 if is_below else 0)
    prices.are_assigned = True
    return list_curved(model)


@only_for(PricedModel)
def forget_pieces(model: PricedModel) -> None:
    fill(model.size, 0, model.prices.piece)


@only_for(PricedModel)
def read_pieces(model: PricedModel, lam: Vector, side: Signs) -> None:
    """After `show_limits`, take pieces from whole multipliers. A row that pays its price leaves `side` and `lam`."""
    prices = model.prices
    forget_pieces(model)
    for c in prices.rows[: prices.count]:
        limit = prices.upper[c] if lam[c] > 0 else prices.lower[c]
        if pays_price(model, c, lam[c]) and abs(limit) < math.inf:
            piece = 1 if lam[c] > 0 else -1
            prices.stretch[c] = lam[c] - piece * prices.linear[c] if prices.quadratic[c] else 0.0
            prices.piece[c], side[c], lam[c] = piece, 0, 0.0


@only_for(PricedModel, 0.0)
def add_prices(model: PricedModel, x: Vector, g: Vector, terms: Vector) -> float:
    """Add the pieces' gradient at the extended x to g, and its magnitude to `terms`. Returns what they cost.

    Rounding x changes w(a'x - u) by ε w|a|'|x|, which may swamp it. So `stretch` follows the steps themselves, and is
    computed from x only where it disagrees by more than that.
    """
    prices, n, total = model.prices, model.n, 0.0
    for c in prices.rows[: prices.count if prices.are_assigned else 0]:
        piece, linear, quadratic = prices.piece[c], prices.linear[c], prices.quadratic[c]
        if piece == 0:
            continue
        excess = x[c] - (prices.upper[c] if piece > 0 else prices.lower[c])
        if quadratic:
            rounding = ROUNDING * row_dot_and_size(model.A, c - n, x)[1]
            if not abs(prices.stretch[c] - quadratic * excess) <= quadratic * rounding:
                prices.stretch[c] = quadratic * excess
        total += (piece * linear + prices.stretch[c] / 2) * excess
        row_axpy_and_size(model.A, c - n, piece * linear + prices.stretch[c], g, terms)
    return total


@only_for(PricedModel)
def add_forces(model: PricedModel, g: Vector) -> None:
    """Add the pieces' gradient at the iterate to g."""
    prices = model.prices
    for c in prices.rows[: prices.count if prices.are_assigned else 0]:
        if prices.piece[c]:
            row_axpy(model.A, c - model.n, prices.piece[c] * prices.linear[c] + prices.stretch[c], g)


@only_for(PricedModel)
def stretch_along(model: PricedModel, step: float, u: Vector) -> None:
    """Update `stretch` for a move by `step` times the extended u."""
    prices = model.prices
    for c in prices.curved[: prices.curved_count]:
        prices.stretch[c] += prices.quadratic[c] * step * u[c]


@only_for(PricedModel)
def add_curvature(model: PricedModel, alpha: float, v: Vector, out: Vector) -> None:
    """out += alpha Σ waa'v over the curved rows, which is their part of a product with the Hessian."""
    prices, n = model.prices, model.n
    for c in prices.curved[: prices.curved_count]:
        row_axpy(model.A, c - n, alpha * prices.quadratic[c] * row_dot(model.A, c - n, v), out)


@only_for(PricedModel, 0.0)
def price_curvature(model: PricedModel, v: Vector) -> float:
    """Return Σ w(a'v)² over the curved rows."""
    prices, total = model.prices, 0.0
    for c in prices.curved[: prices.curved_count]:
        total += prices.quadratic[c] * row_dot(model.A, c - model.n, v) ** 2
    return total


@only_for(PricedModel, 1.0)
def light_share(model: PricedModel) -> float:
    """Return the ratio to `P_norm` of the Hessian's lightest part: P, or else the lightest curved row."""
    prices, lightest = model.prices, model.P_norm
    for c in prices.curved[: prices.curved_count]:
        lightest = min(lightest, prices.plain_norm if prices.plain_norm else prices.quadratic[c])
    return lightest / model.P_norm if prices.curved_count else 1.0


@only_for(PricedModel, 0.0)
def least_gradient(model: PricedModel, length: float) -> float:
    """Return a scale for the gradient if q = 0, when curved rows can shrink all its terms toward 0 without end."""
    if model.prices.curved_count == 0 or largest(model.n, model.q) > 0:
        return 0.0
    return min(light_share(model) * model.P_norm * length, least_price(model, length))


@only_for(PricedModel, 0)
def count_curved(model: PricedModel) -> int:
    return model.prices.curved_count


@only_for(PricedModel, 0)
def curved_row(model: PricedModel, k: int) -> int:
    """Return the constraint that is the k-th curved row."""
    return model.prices.curved[k]


@only_for(PricedModel)
def write_pieces(model: PricedModel, lam: Vector, answer: Vector) -> None:
    """Write the whole multipliers of the rows outside piece 0, of which `lam` holds only the working set's part."""
    prices = model.prices
    for c in prices.rows[: prices.count if prices.are_assigned else 0]:
        if prices.piece[c]:
            write_paid(model, c, signed(prices.piece[c]), prices.stretch[c] + lam[c], answer)


@only_for(PricedModel)
def flush_stretch(model: PricedModel, x: Vector, answer: Vector) -> None:
    """Take `stretch` out of the answer's multipliers where it may come from the rounding of x alone."""
    prices, length = model.prices, largest(model.n, x)
    for c in prices.curved[: prices.curved_count]:
        noise = NOISE * max(length, row_dot_and_size(model.A, c - model.n, x)[1])
        if abs(prices.stretch[c]) <= noise * prices.quadratic[c]:
            write_paid(model, c, signed(prices.piece[c]), 0.0, answer)
