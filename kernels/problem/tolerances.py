"""The solver's tolerances. Each is relative to the quantity that its comment names, in equilibrated units."""

EPS = 2.0**-52
ROUNDING = 4 * EPS  # to the terms of a sum: what no refinement removes

# Input.
INFINITY = 1e20  # absolute: a limit this large is no limit
FAR_LIMIT = 1e10  # absolute: a limit this large holds, but says nothing about units
EXTREME = 1e50  # absolute: data beyond it, or below its inverse, is rescaled before it is squared
EXTREME_ENTRY = 1e150  # absolute: its square is finite
INDEFINITE = 1e-10  # to √CᵢᵢCⱼⱼ: how far a norm's matrix may be from a semidefinite one
EMPTY_ROW = 1e-10  # to the largest right-hand side, up to 1: how far 0 ≤ b may fail

# The check.
CANCELLATION_ERROR = 64 * EPS  # to the terms of a sum: what they earn if they cancel
SHARED = 1e-4  # to `tol`: the share of its net slope that an equation earns
ITERATED = 0.03  # the same of the norm's force, and in `trs` of q too, for what Lanczos iteration leaves
INSIGNIFICANT = 1e-13  # to the length of what it was computed from: a smaller number may be all rounding
OUTLYING = 1e6  # to the typical size in the data: the most that this length may be
LOST_IN_ROUNDING = 1e-4  # to the largest slope: with more rounding than this in the gradient, nothing can be decided
FEASIBLE_ANSWER = 1e-9  # as in the check: how far an unproven answer may miss, if `tol` is less
RELAXATION = 0.9  # to `tol`: how far limits that conflict are moved, relative to their `net_limit`

# The iterations.
OVERSTEP = 1e-14  # to the length of x: how far an iterate may overstep a constraint
BALL_SLACK = 30.0  # to that, on a round sphere, whose subproblems are solved to KRYLOV
DATA_SLOPE = 2e-14  # to q: a smaller slope is put down to the rounding that went into the data
CONFLICT = 2e-14  # to the terms of a Farkas certificate: a smaller gap proves nothing
SPHERE_SLACK = 2e-14  # to the terms of ‖x‖²: an excess that is left for `remove_drift` to remove
FEASIBLE = 1e-12  # to a radius, or to a ray's length: a smaller miss proves nothing
FORGOTTEN = 1e-4  # to the longest iterate: a shorter x is treated as if it had this length
FAR = 1e7  # to the size of x: a limit this far away is left out of guesses

DENSE_DEPENDENT = 1e-11  # to a unit row: its least part outside the working set's span, by QR
SPARSE_DEPENDENT = 1e-7  # the same by the normal equations, which square it
TANGENT = 1e-7  # to the radius: a face that cuts a smaller circle from the sphere only touches it

FLAT = 1e-14  # to ‖P‖: a smaller pivot of the reduced Hessian is zero
CURVED = 1e-10  # to ‖P‖ + |μ|‖C‖: curvature must be below minus this to count as negative
PROGRESS = 1e-14  # to the terms of the objective: a smaller fall is no fall

SECULAR = 1e-15  # to ‖g‖ + |μ|r: the residual of a factored trust-region subproblem
KRYLOV = 1e-13  # the same for an iterative one
HARD_CASE = 1e-12  # the same for g's leftmost component, below which both minimizers are global
MISSED_EIGENVALUE = 1e-7  # a probability: that a random Lanczos start hides negative curvature
