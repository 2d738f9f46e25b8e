"""Loading the caller's data into the model."""

from ...backends.face import forget_hessian, forget_rows
from ...backends.shortcut import forget_shortcut, forget_shortcut_rows
from ...model.answer import NO_POINT, STANDING
from ...model.load import load_hessian, load_rows, load_vectors
from ...model.load_norm import load_norm
from ...model.model import HUGE, heed_if_huge
from ...model.rescaling import DRIFT, choose_units, has_radius_drifted
from ...runtime import kernel, now, reserve_time
from ...scaling.choice import suits_new_rows
from .workspace import NEW_CENTER, NEW_HESSIAN, NEW_MODEL, NEW_ROWS, Start, Workspace


@kernel
def _load_hessian(ws: Workspace) -> None:
    load_hessian(ws.model)
    forget_hessian(ws.working_set.face)
    forget_shortcut(ws.shortcut)


@kernel
def load_all(ws: Workspace, with_hessian: bool) -> None:
    """Load all the data, which invalidates the face. P may be left out if it and the units are as they were."""
    model = ws.model
    started = now() if model.size > HUGE else 0.0
    ws.request.changes = NEW_MODEL  # marks the load as incomplete, in case the deadline interrupts it
    heed_if_huge(model)
    load_rows(model)
    forget_rows(ws.working_set.face)
    forget_hessian(ws.working_set.face)
    forget_shortcut_rows(ws.shortcut)
    heed_if_huge(model)
    if with_hessian:
        _load_hessian(ws)
    heed_if_huge(model)
    load_norm(model)
    load_vectors(model)
    ws.request.changes = 0
    if model.size > HUGE:  # reserve as much time for the final check, which reads the same data
        reserve_time(model.clock, now() - started)


@kernel
def _may_need_units(ws: Workspace, changes: int) -> bool:
    model = ws.model
    if not ws.has_started or changes & NEW_HESSIAN or has_radius_drifted(model):
        return True
    return changes & NEW_ROWS != 0 and not suits_new_rows(model.scaling, model.problem)


@kernel
def load_changes(ws: Workspace) -> None:
    """Bring the model up to date. If that invalidates the factors, a warm solve starts from the last answer."""
    model, request, changes = ws.model, ws.request, ws.request.changes
    request.changes, model.scaling.rescalings, model.scaling.is_stale = 0, 0, True
    model.scaling.by_constraints = False
    may_need_units = changes & NEW_MODEL != 0 or (not request.is_dual_only and _may_need_units(ws, changes))
    drift = 0.0 if changes & NEW_MODEL else 1.0 if changes & NEW_ROWS else DRIFT
    has_new_units = may_need_units and choose_units(model, 0.0, True, drift)
    if has_new_units or changes & NEW_ROWS:
        if request.start == Start.WARM:
            request.start = Start.FROM_ANSWER if ws.answer[STANDING] != NO_POINT else Start.COLD
        load_all(ws, has_new_units or changes & NEW_HESSIAN != 0)
        return
    if changes & NEW_HESSIAN:
        _load_hessian(ws)
        if request.start == Start.WARM and ws.answer_is_newer:  # the dual method has lost its working set
            request.start = Start.FROM_ANSWER
    if changes & NEW_CENTER:
        load_norm(model)
    load_vectors(model)
