"""The integers that kernels return and that the state machine acts on."""

# Outcomes that end a call. Their values are public, through `qpnorm_fast.jit`.
OPTIMAL = 0
DEGENERATE = 1
INFEASIBLE = 2
NO_FEASIBLE_POINT = 3
UNBOUNDED = 4
ITERATION_LIMIT = 5
TIME_LIMIT = 6
STOPPED = 7
NUMERICAL_ERROR = 8

# Outcomes of one operation.
CHANGED = 10  # the working set changed, or the point jumped: descent starts afresh
UNBLOCKED = 11  # the step ended at a minimum along its path, and short of one on the face
SETTLED = 12  # the point is a local minimizer on the face
STATIONARY = 13  # and its multipliers have the right signs
STUCK = 14  # single changes of the working set lead nowhere
OFF_COURSE = 15  # x is a hint, from which a feasible point must be found
IMPATIENT = 16  # so many constraints are changing that a guess should pay
FALLS_SHORT = 17  # a projection did not reach the sphere
UNBALANCED = 18  # the scales no longer fit

# States.
FROM_POINT = 20  # the three ways to begin
FROM_ANSWER = 21
AGAIN = 22
SEARCH = 23  # for a feasible point
GUESS = 24
PRICE = 25
CHECK = 26
RESCUE = 27
RESCALE = 28
OPENING = 29  # from here on, states that take a step
INTERIOR = 30
SPHERE = 31
TO_GLOBAL = 32
TO_LOCAL = 33
DETOUR = 34
LEAP = 35
TO_OTHER = 36
