"""The solver's tolerances. Each is relative to the quantity that its comment names."""

EPS = 2.0**-52

INFINITY = 1e20  # absolute: a limit this large is no limit
ASYMMETRY = 1e-10  # to the largest entry of P: what is put down to rounding

MARGIN = 0.02  # to `tol`: what the iterations aim for, so that the final check has room
FEASIBLE = 1e-12  # to the length of x: how far an iterate may overstep a constraint
FEASIBLE_ANSWER = 1e-9  # as in the check: how far an unproven answer may, if `tol` is less
EMPTY_ROW = 1e-10  # to the largest right-hand side, up to 1: how far 0 ≤ b may fail
ROUNDING = 4 * EPS  # to the terms of a sum: what no refinement removes
CONFLICT = 1e-11  # to the terms of a Farkas certificate: a smaller gap proves nothing
FORGOTTEN = 1e-4  # to the longest iterate: a shorter x is judged as if it had this length
PULL = 1e-4  # to |A'||λ|: the share by which large multipliers raise the dual scale
MOST_PULL = 1e3  # to the dual scale: the most that they raise it

DENSE_DEPENDENT = 1e-11  # to a unit row: its least part outside the working set's span, by QR
SPARSE_DEPENDENT = 1e-7  # the same by the normal equations, which square it
PINCHED = 1e-7  # to the radius: a face that cuts a smaller circle from the sphere only touches it

FLAT = 1e-14  # to ‖P‖: a smaller pivot of the reduced Hessian is zero
CURVED = 1e-10  # to ‖P‖ + |μ|: curvature must be below minus this to count as negative
PROGRESS = 1e-14  # to the terms of the objective: a smaller fall is no fall

SECULAR = 1e-15  # to ‖g‖ + |μ|r: the residual of a factored trust-region subproblem
KRYLOV = 1e-13  # the same for an iterative one
HARD_CASE = 1e-12  # the same for g's leftmost component, below which both minimizers are global
MISSED_EIGENVALUE = 1e-7  # a probability: that a random Lanczos start hides negative curvature
