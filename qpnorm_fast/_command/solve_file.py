"""`python -m qpnorm_fast solve`."""

import json
import sys

from .._api.solve import solve
from .._data.result import Status
from .._files.reader import read_mps

_VERDICTS = (Status.OPTIMAL, Status.INFEASIBLE, Status.UNBOUNDED)


def solve_file(path: str, as_json: bool, time_limit: float | None, max_bytes: int) -> int:
    """The exit code is 0 for a verdict, 1 if the solve ends without one, and 2 for bad input."""
    try:
        model = read_mps(path, max_bytes=max_bytes)
        result = solve(**model.arguments, time_limit=time_limit)
    except (OSError, ValueError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    objective, x, message = None, None, result.message
    if result.x is not None and result.status is not Status.UNBOUNDED:
        objective = (result.fun + model.constant) * (-1 if model.maximize else 1) + 0.0
        x = dict(zip(model.variables, result.x.tolist(), strict=True))
    if conflict := result.conflict:
        rows, bounds = [model.rows[i] for i in conflict.rows], [model.variables[j] for j in conflict.bounds]
        parts = [f"the rows {', '.join(rows)}"] * bool(rows) + [f"the bounds on {', '.join(bounds)}"] * bool(bounds)
        parts += ["quadratic rows"] * bool(conflict.norms or conflict.lam_norm.any())
        message = f"These constraints conflict: {'; '.join(parts)}." if parts else message
    report = {"status": result.status.value, "message": message, "objective": objective, "is_global": result.is_global}
    if as_json:
        print(json.dumps(report | {"x": x}))
    else:
        width = max(map(len, [*report, *model.variables]))
        for table in (report, x or {}):
            print(
                "\n".join(f"{name:{width}}  {value}" for name, value in table.items() if value is not None), end="\n\n"
            )
    return 0 if result.status in _VERDICTS else 1
