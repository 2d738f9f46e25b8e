"""The states of the machine, and the outcomes of the operation that each one runs."""

from enum import Enum, auto


class State(Enum):
    # Set-up.
    PREPARE = auto()
    LOAD = auto()
    DUAL_METHOD = auto()
    START = auto()
    COORDINATE_DESCENT = auto()
    TAKE_HINT = auto()
    # Towards a feasible point.
    PHASE_ONE = auto()
    GUESS = auto()
    # Steps between the spheres.
    BALL = auto()
    INTERIOR = auto()
    # Steps on a sphere.
    PROJECTED_GRADIENT = auto()
    AXIAL = auto()
    GLOBAL_MINIMIZER = auto()
    SECOND_MINIMIZER = auto()
    DESCENT = auto()
    OTHER_MINIMIZER = auto()
    # At a minimizer on the face.
    CHECK_MULTIPLIERS = auto()
    CHECK_OPTIMALITY = auto()
    CHECK_GUESS = auto()
    REFINE = auto()
    CHECK_REFINED = auto()
    # The other claims.
    CHECK_CONFLICT = auto()
    CHECK_GUESSED_CONFLICT = auto()
    CHECK_RAY = auto()
    # Safeguards.
    ANTI_CYCLING = auto()
    RESCALE = auto()
    RESCALE_BY_ROWS = auto()
    SALVAGE = auto()
    RETRY = auto()
    DONE = auto()


class Outcome(Enum):
    # The method goes on.
    READY = auto()  # a stage of the set-up is over
    FEASIBLE = auto()  # phase one, or a projection, has found its point
    NEW_FACE = auto()  # the working set or the sphere has changed, or x has jumped: descent starts afresh
    UNBLOCKED = auto()  # the step ended at a minimum along its path, short of one on the face
    FACE_MINIMIZER = auto()  # x is a local minimizer on the face
    KKT_POINT = auto()  # and its multipliers have the right signs
    GUESSED_ANSWER = auto()  # x is a hint that claims to be a minimizer
    GUESSED_CONFLICT = auto()  # the hint's multipliers claim to prove infeasibility
    IN_DOUBT = auto()  # x may be right only beside the heaviest terms
    REFINED = auto()  # refinement has converged
    CONFLICT = auto()  # the constraints seem to have no common point
    RAY = auto()  # nothing seems to stop the fall along the direction
    NEEDS_PHASE_ONE = auto()  # x is only a hint
    MANY_CHANGES = auto()  # so many constraints are changing that a guess should pay
    OUT_OF_TIME = auto()  # the operation must be run again
    # A safeguard is needed.
    STALLED = auto()  # single changes of the working set lead nowhere
    BADLY_SCALED = auto()  # the multiplier of the norm calls for other units
    FAILED = auto()  # rounding defeated the operation
    REJECTED = auto()  # the answer did not pass the KKT check
    # The solve is over.
    OPTIMAL = auto()
    DEGENERATE = auto()
    INFEASIBLE = auto()
    NO_FEASIBLE_POINT = auto()
    UNBOUNDED = auto()
    PREPARED = auto()  # for a solve that is still to come
    # Within an operation only.
    MISSES_SPHERE = auto()  # a projection did not reach the sphere
    NEGATIVE_CURVATURE = auto()  # a direction of it was found
