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
    NEW_FACE = auto()  # the working set or the sphere has changed, or x has jumped: descent starts again
    UNBLOCKED = auto()  # the step met no constraint, and x is not yet known to minimize on the face
    FACE_MINIMIZER = auto()  # x is a local minimizer on the face
    KKT_POINT = auto()  # x is stationary on the face, and its multipliers have the right signs
    GUESSED_ANSWER = auto()  # the back end's guess reports x as a minimizer, which is not yet checked
    GUESSED_CONFLICT = auto()  # the guess reports a certificate of infeasibility, which is not yet checked
    IN_DOUBT = auto()  # x may be accurate only normwise, and needs iterative refinement
    REFINED = auto()  # refinement has converged
    CONFLICT = auto()  # the constraints seem to have no common point
    RAY = auto()  # the objective seems unbounded below along `Direction.u`
    NEEDS_PHASE_ONE = auto()  # x is only an estimate, and may be infeasible
    MANY_CHANGES = auto()  # the working set has changed so often that the back end should guess it
    OUT_OF_TIME = auto()  # the operation must be run again
    # A safeguard is needed.
    STALLED = auto()  # single changes of the working set make no progress
    BADLY_SCALED = auto()  # the problem must be equilibrated again, usually because of the size of mu
    FAILED = auto()  # the operation broke down numerically
    REJECTED = auto()  # the answer did not pass the KKT check
    # The solve is over.
    OPTIMAL = auto()
    DEGENERATE = auto()
    INFEASIBLE = auto()
    NO_FEASIBLE_POINT = auto()
    UNBOUNDED = auto()
    PREPARED = auto()  # the set-up for a later solve is done
    # Within an operation only.
    MISSES_SPHERE = auto()  # a projection did not reach the sphere
    NEGATIVE_CURVATURE = auto()  # `Direction.u` is a direction of negative curvature
