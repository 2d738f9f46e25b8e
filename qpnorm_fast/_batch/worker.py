"""One thread's workspace, and its calls of the compiled loop. The problem has no `norms`."""

import threading
from collections.abc import Callable
from typing import Any, cast

import numpy as np

from .._derivative.maps import symmetric_part
from .._engine.backend import open_workspace
from .._engine.options import Options
from .._input.arguments import EMPTY, Array, Data
from .._input.norm import PLAIN, Distance, make_map
from ..kernels.entry.control import STEPS_PER_UNKNOWN
from ..kernels.runtime.borrowing import directly
from ..kernels.runtime.errors import MalformedError
from .answers import NO_STATUS
from .loop import make_worker, solve_members
from .reading import Template

_RADII, _MAPS = {"r_min", "r_max"}, {"norm_map", "norm_matrix"}


def _roots(C: Array) -> Array:
    """An L with L'L = C for each member, or NaN if there is none."""
    from ..kernels.entry.jit_norm import root_of  # only those who need it load it

    roots, C = np.empty(C.shape), np.array(C)
    for k in range(len(C)):
        try:
            roots[k] = root_of(C[k], C.shape[1])
        except MalformedError:
            roots[k] = np.nan
    return roots


def _in_full(values: Array, shape: tuple[int, ...]) -> Array:
    return np.ascontiguousarray(values if values.shape == shape else np.broadcast_to(values, shape))


def _own_copy(template: Template, stacked: set[str]) -> Template:
    """Of all that the kernels overwrite, and with no radii. A stacked map has room for every entry."""
    (data, distance), L = template, template.distance.map
    parts: list[Any] = list(data._replace(r_min=0.0, r_max=np.inf))
    for place, (name, part) in enumerate(zip(Data._fields, parts, strict=True)):
        if not (name in _RADII or part is EMPTY or (part.ndim == 2 and name not in stacked)):
            parts[place] = part.copy()
    if L is not None and stacked & _MAPS:
        L = make_map(np.ones((L.rows, data.q.size)))
    return Template(
        Data(*parts), distance if distance is PLAIN else Distance(distance.center.copy(), L, distance.g.copy())
    )


class Worker:
    def __init__(self, template: Template, stacked: set[str], options: Options, takes_any_square: bool) -> None:
        self.template, self.stacked, self.takes_any_square = template, stacked, takes_any_square
        data, distance = _own_copy(template, stacked)
        ws, answer = open_workspace(data, False, EMPTY, options.tol, options.guess, distance)
        steps = STEPS_PER_UNKNOWN * answer.size if options.max_iter is None else options.max_iter
        self.compiled = cast(Any, make_worker(ws, steps, options.time_limit, not stacked & {"P", *_MAPS}))
        self.solve_members: Callable[..., None] = directly(solve_members, self.compiled._numba_type_)
        self.size, self.widest = answer.size, max(data.q.size, distance.map.rows if distance.map else 0)

    def _data_stacks(self, values: dict[str, Any], count: int) -> list[Array | None]:
        stacks: list[Array | None] = []
        for name, part in self.template.data._asdict().items():
            if name in _RADII:
                stacks.append(values[name].reshape(count) if name in self.stacked else np.full(count, part))
            else:
                stacks.append(_in_full(values[name], (count, *part.shape)) if name in self.stacked else None)
        return stacks

    def _norm_stacks(self, values: dict[str, Any], count: int) -> list[Array | None]:
        """L, g and the centre. With no map, those two are one."""
        L, g, center = (
            values[name] if name in self.stacked else None for name in ("norm_map", "norm_offset", "center")
        )
        if "norm_matrix" in self.stacked:
            L = _roots(symmetric_part(values["norm_matrix"]) if self.takes_any_square else values["norm_matrix"])
        if self.template.distance.map is None and not g is center is None:
            g, center = None, values.get("norm_offset", 0.0) + values.get("center", 0.0)
        return [None if part is None else np.ascontiguousarray(part).reshape(count, -1) for part in (L, g, center)]

    def solve(self, values: dict[str, Any], x0: Any, earlier: Any, answers: Array, codes: Any, stamps: Any) -> Array:
        """Returns the certificates. A member that the kernels refuse keeps the code NO_STATUS."""
        count, first, may_be_asymmetric = len(codes), 0, self.takes_any_square and "P" in self.stacked
        stacks, certificates = self._data_stacks(values, count), np.zeros((count, self.widest))
        is_interruptible = threading.current_thread() is threading.main_thread()
        rest = *self._norm_stacks(values, count), x0, earlier, answers, certificates, codes, stamps, is_interruptible
        while first < count:
            try:
                self.solve_members(self.compiled, None, first, count, *stacks, *rest)
                break
            except MalformedError:
                first += int(np.argmax(codes[first:] == NO_STATUS))
                if may_be_asymmetric:
                    stacks[0], may_be_asymmetric = np.ascontiguousarray(symmetric_part(stacks[0])), False
                else:
                    first += 1
        return certificates
