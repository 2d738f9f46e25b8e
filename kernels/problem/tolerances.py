"""Shared tolerances, for the scaled problem. The *magnitude* of a sum is the sum of its terms' absolute values."""

EPS = 2.0**-52  # machine epsilon: twice the unit roundoff
ROUNDING = 4 * EPS  # relative to the magnitude of a sum: the rounding error that no refinement removes
SOLVED = 16 * EPS  # relative to the magnitude of an equation: the residual at which it counts as solved
NOISE = 32 * EPS  # relative to the size or magnitude of a computed vector: the error left by a solve or an update

# Input.
INFINITY = 1e20  # absolute: a limit this large is treated as infinite
FAR_LIMIT = 1e10  # absolute: a limit this large is enforced, but does not affect the scaling
EXTREME = 1e50  # absolute: data above this, or below its inverse, is rescaled before it is squared
EXTREME_ENTRY = 1e150  # absolute: the largest entry that is safe to square
INDEFINITE = 1e-10  # relative to √(CᵢᵢCⱼⱼ): how far an entry of `norm_matrix` may be from a semidefinite matrix's

# The KKT check.
CANCELLATION_ERROR = 64 * EPS  # relative to the magnitude of a sum: the residual allowed where its terms cancel
GRADIENT_TOL_SHARE = 1e-4  # relative to `tol` times |Px + q|ⱼ + |qⱼ|, or times ‖x‖: allowed beyond rounding error
INSIGNIFICANT = 1e-13  # relative to the vector that a number was computed from: less may be only rounding error
OUTLYING = 1e6  # relative to a typical size, such as `typical_length`: anything larger is an outlier
FEASIBLE_ANSWER = 1e-9  # limits `Check.infeasibility` of a point returned as only feasible, unless `tol` is larger
RELAXATION = 0.9  # relative to `tol` times the `net_limit`: how far inconsistent limits may be relaxed

# The iterations.
BALL_SLACK = 30.0  # the factor on feasibility tolerances on a Euclidean sphere, where solves only reach KRYLOV
FEASIBLE = 1e-12  # relative to a radius, or to a ray's length: a smaller violation is ignored

DENSE_DEPENDENT = 1e-11  # relative to a row's length: QR takes a row this near the working set's span as dependent
TANGENT = 1e-7  # relative to the radius: a face that cuts a smaller circle from the sphere is tangent to it

FLAT = 1e-14  # relative to ‖P‖: a smaller pivot of the reduced Hessian counts as zero
CURVED = 1e-10  # relative to ‖P‖ + |μ|‖C‖: curvature must be below minus this to count as negative

# Newton systems, and the interior-point and proximal methods, in the scales of a typical length and gradient.
REFINEMENTS = 3  # steps of iterative refinement, where each gains several digits
PROXIMAL = 1e-7  # a regularization that is stable in double precision, if the other block has about as much
FIRST_PROXIMITY = 0.1  # the weight of the first proximal term
FLAT_ENOUGH = 0.1  # relative to the slope at the start of a line: the slope at which the search may stop
LEAST_REGULARIZATION, MOST_REGULARIZATION = 1e-10, 1e-3  # the range of a barrier's regularization
SOUND = 1e-3  # relative to the step and the right side: the largest acceptable residual in a row of a Newton system
TO_BOUNDARY = 0.99  # the fraction of the step to the boundary that is taken
NEAR_END, FINAL_GAP = 1e-6, 1e-13  # means of slack × dual: from which the active set may be clear, and the last
MAX_BARRIER_STEPS = 100

KRYLOV = 1e-13  # relative to the size of the gradient, or of the operator: the residual of a converged Krylov method
