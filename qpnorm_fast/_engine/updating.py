"""Giving a prepared session new data, in the room that it has."""

from collections.abc import Set

from .._data.evidence import save
from .._input.arguments import EMPTY, ROW_VECTORS, Data
from .._input.compiled import as_dense, kernel_matrix
from .._input.norm import Distance
from ..kernels.entry.control import replace_center, replace_sparse_hessian, replace_sparse_rows
from .backend import is_sparse
from .session import SAME, Session

SPARE_ROWS, SPARE_ENTRIES = 16, 1 << 16  # a small dense matrix has room for twice its rows and so many more


def room_for(data: Data, outgrown: Data | None = None) -> tuple[int, int]:
    """How many rows and equalities to allocate. After an `outgrown` workspace, never fewer, or half as many more."""

    def count(rows: int, had: int | None) -> int:
        least = rows if had is None else had if rows <= had else rows + rows // 2
        return max(least, min(2 * rows + SPARE_ROWS, SPARE_ENTRIES // data.q.size))

    had_rows, had_equalities = (None, None) if outgrown is None else (outgrown.b.size, outgrown.b_eq.size)
    return count(data.b.size, had_rows), count(
        data.b_eq.size, had_equalities
    ) if data.b_eq.size or had_equalities else 0


def has_room(session: Session, data: Data, norm: Distance, names: Set[str]) -> bool:
    """Whether the workspace can take data whose named parts are new."""
    room = session.stored
    is_same_kind = data.is_priced == room.is_priced and (data.b_lower is EMPTY) == (room.b_lower is EMPTY)
    if names & {"norm_matrix", "norm_map"} or not is_same_kind:
        return False
    if session.can_resize:
        return data.b.size <= room.b.size and data.b_eq.size <= room.b_eq.size
    turns_dense = session.sparse and bool(names & {"A", "A_eq"}) and not is_sparse(data, norm, session.options.backend)
    return (data.b.size, data.b_eq.size) == (session.m, session.m_eq) and not turns_dense


def overwrite_session(session: Session, data: Data, norm: Distance, names: Set[str]) -> None:
    has_rows, vectors = bool(names & {"A", "A_eq"}), {*names, *ROW_VECTORS, "b_eq", "r_min", "r_max"}
    parts = {name: part if name in vectors and part is not EMPTY else SAME for name, part in data._asdict().items()}
    matrices = {name: parts[name] for name in ("P", "A", "A_eq") if name in names}
    parts |= {name: SAME if session.sparse else as_dense(M) for name, M in matrices.items()}
    session.overwrite(session.ws, SAME, data.b.size, data.b_eq.size, *parts.values())
    if not session.sparse:
        session.note_rows(data.b.size, data.b_eq.size)
    if session.sparse and has_rows:
        replace_sparse_rows(session.ws, kernel_matrix(data.A, True), kernel_matrix(data.A_eq, True))
    if session.sparse and "P" in names:
        replace_sparse_hessian(session.ws, kernel_matrix(data.P, True))
    if names & {"center", "norm_offset"}:
        replace_center(session.ws, *norm.offsets())
    given = {*matrices, *(("A", "A_eq") if has_rows else ())}  # the rest was copied into the session's own arrays
    kept = {name: getattr(data, name) for name in given} if session.sparse else {}
    session.patterns = {name: pattern for name, pattern in session.patterns.items() if name not in kept}
    session.norm = norm
    session.replace(r_min=data.r_min, r_max=data.r_max, **kept)
    session.saved = save(session.data, True, session.saved, vectors)
