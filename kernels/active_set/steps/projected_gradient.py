"""The projected gradient step on a sphere."""

from ...runtime import kernel
from ..state.direction import Direction
from ..state.iterate import Iterate
from ..state.noise import rough_tolerance
from ..state.states import Outcome
from ..state.working_set import WorkingSet, fails_licq, find_radial
from .arc import follow_great_circle, make_tangent


@kernel
def projected_gradient_step(working: WorkingSet, it: Iterate, d: Direction) -> Outcome:
    """Project the gradient on the tangent space of face and sphere, and search exactly along the great circle.

    UNBLOCKED may mean that no step was taken. A face that is a line, for one, meets the sphere in isolated points.
    """
    find_radial(working, it)
    if fails_licq(it):  # the face only touches the sphere. If C is singular, an axial step may still move x.
        return Outcome.STALLED if it.model.norm.is_definite else Outcome.UNBLOCKED
    if working.face.dimension == 1 or make_tangent(working, it, it.g, d.u) <= rough_tolerance(it):
        return Outcome.UNBLOCKED
    return follow_great_circle(working, it, d)
