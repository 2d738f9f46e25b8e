"""The solver's tolerances. Each is relative to the quantity that its comment names, in equilibrated units."""

EPS = 2.0**-52
ROUNDING = 4 * EPS  # to the terms of a sum: what no refinement removes
NOISE = 32 * EPS  # to the size of a computed vector, or of its terms: the error that a solve or an update leaves

# Input.
INFINITY = 1e20  # absolute: a limit this large is no limit
FAR_LIMIT = 1e10  # absolute: a limit this large holds, but says nothing about units
EXTREME = 1e50  # absolute: data beyond it, or below its inverse, is rescaled before it is squared
EXTREME_ENTRY = 1e150  # absolute: its square is finite
INDEFINITE = 1e-10  # to √CᵢᵢCⱼⱼ: how far a norm's matrix may be from a semidefinite one

# The check.
CANCELLATION_ERROR = 64 * EPS  # to the terms of a sum: what they earn if they cancel
SHARED = 1e-4  # to `tol`: the share of its net slope that an equation earns
INSIGNIFICANT = 1e-13  # to the length of what it was computed from: a smaller number may be all rounding
OUTLYING = 1e6  # to the typical size in the data: the most that this length may be
FEASIBLE_ANSWER = 1e-9  # as in the check: how far an unproven answer may miss, if `tol` is less
RELAXATION = 0.9  # to `tol`: how far limits that conflict are moved, relative to their `net_limit`

# The iterations.
BALL_SLACK = 30.0  # to that, on a round sphere, whose subproblems are solved to KRYLOV
FEASIBLE = 1e-12  # to a radius, or to a ray's length: a smaller miss proves nothing

DENSE_DEPENDENT = 1e-11  # to a unit row: its least part outside the working set's span, by QR
TANGENT = 1e-7  # to the radius: a face that cuts a smaller circle from the sphere only touches it

FLAT = 1e-14  # to ‖P‖: a smaller pivot of the reduced Hessian is zero
CURVED = 1e-10  # to ‖P‖ + |μ|‖C‖: curvature must be below minus this to count as negative

KRYLOV = 1e-13  # the same for an iterative one
