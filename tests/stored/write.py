"""Writes `<commit>.pickle`: one of each kind of result, beside what its public fields held.

Run it with that commit's package on the path: `python write.py <commit>`. A stored file is never written again.
"""

import pickle
import sys
from pathlib import Path

import numpy as np

from qpnorm_fast import (
    Batch,
    Norm,
    Problem,
    Solution,
    Solver,
    solve,
    solve_batch,
    solve_global,
    solve_problem,
    sparse_pca,
    trs,
)
from qpnorm_fast.sklearn import SparsePCA

P, Q = np.diag([-2.0, 1.0, 3.0]), np.array([0.5, 1.0, 1.0])
PROBLEM = {  # every kind of constraint is active at its minimizer
    "P": np.diag([-2.0, 1.0, 3.0, 1.0, -1.0]),
    "q": [0.5, 1.0, 1.0, -2.0, 0.3],
    "A": [[-1, 0.1, 0, 0, 0]],
    "b": [0.5],
    "A_eq": [[0, 1, 1, 0, 0]],
    "b_eq": [0.1],
    "ub": 0.2,
    "r_max": 1.0,
}
SAMPLES = np.cos(np.arange(60.0).reshape(12, 5) ** 2)


def examples():
    iterates, rounds = [], []
    solve(**PROBLEM, callback=iterates.append)
    solver = Solver(**PROBLEM, norm_matrix=[1, 2, 3, 4, 5], tol=1e-10)
    solver.solve()
    norms = [Norm(np.tri(2, 5), [1, 0], weight=0.5, power=2), Norm(offset=np.full(5, 0.1), ord=1, weight=0.1, r_max=1)]
    normed = Solver(**PROBLEM, norms=norms)
    return {
        "Batch": solve_batch(P, [Q, Q, Q * np.nan], [[-1, -1, 0]], [[0], [-2], [0]], norms=[Norm(r_max=1)]),
        "Norm": norms[0],
        "with norms": normed.solve(),
        "Solver, with norms": normed,
        "infeasible, with norms": solve(P, Q, [[-1, -1, 0]], [-2], norms=[Norm(ord=1, r_max=1)]),
        "Solver": solver,
        "Solution": solve_problem(Problem(np.eye(3), Q, lb=np.full(3, -0.7))),
        "optimal": solve(**PROBLEM),
        "soft": solve(**PROBLEM, b_lower=0.4, soft=0.1, soft_quadratic=0.5),
        "infeasible": solve(P, Q, [[-1, -1, 0]], [-2], r_max=1),
        "infeasible, with a map": solve(P, Q, [[-1, -1, 0]], [-2], r_max=1, norm_map=np.tri(4, 3)),
        "conflict": solve(P, Q, [[-1, -1, 0]], [-2], ub=0.5).conflict,
        "unbounded": solve(P, Q),
        "cut short": solve(**PROBLEM, max_iter=1),
        "iterate": iterates[0],
        "searched": solve_global(**PROBLEM, callback=rounds.append),
        "round": rounds[0],
        "trs": trs(P, Q, 1.0, A_eq=[0, 1, 1], b_eq=0.1, local=True),
        "trs, hard": trs(P, [0, 1, 1], 1.0),
        "trs, unbounded": trs(P, Q, np.inf),
        "sparse_pca": sparse_pca(SAMPLES, 2, n_nonzero=2),
        "SparsePCA": SparsePCA(2, n_nonzero=2).fit(SAMPLES),
    }


def public_fields(value):
    if isinstance(value, Solution):  # whose problem and result have no ==
        return public_fields(value.problem) | {name: getattr(value, name) for name in ("found", "obj", "x", "z_box")}
    fields = {name: getattr(value, name) for name in dir(value) if not name.startswith("_") and name != "labelled"}
    fields |= {"status": list(map(str, value.status))} if isinstance(value, Batch) else {}
    return {name: str(v) if isinstance(v, str) else v for name, v in fields.items() if not callable(v)}


if __name__ == "__main__":
    # Each is a pickle of its own, so that the others load where scikit-learn is absent.
    stored = {name: (pickle.dumps(value), public_fields(value)) for name, value in examples().items()}
    Path(__file__).with_name(f"{sys.argv[1]}.pickle").write_bytes(pickle.dumps(stored))
