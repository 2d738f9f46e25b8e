"""Small problems that between them use every argument, and central differences as the truth."""

import dataclasses

import numpy as np
import scipy.sparse as sp

from qpnorm_fast import Norm, solve

SYMMETRIC = ("P", "norm_matrix", "matrix")


def make(kind, seed, n=6):
    """Problems of one kind have the same shapes."""
    rng = np.random.default_rng([seed, *kind.encode()])
    normal, uniform = rng.standard_normal, rng.uniform
    M, R, L = normal((n, n)), normal((n, n)), normal((n - 2, n))
    convex, indefinite, C = M @ M.T / n + 0.2 * np.eye(n), (M + M.T) / 2, R @ R.T / n + 0.3 * np.eye(n)
    rows = dict(A=normal((n - 1, n)), b=uniform(0.2, 1, n - 1))
    equality = dict(A_eq=normal((1, n)), b_eq=0.1 * normal(1))
    box, floors = dict(lb=-uniform(0.3, 1, n), ub=uniform(0.3, 1, n)), dict(b_lower=-uniform(0.2, 1, n - 1))
    prices = dict(soft=uniform(0.1, 0.6, n - 1), soft_quadratic=uniform(0.1, 2, n - 1))
    small, g, radius, weight = 0.1 * normal(n), 0.1 * normal(n - 2), uniform(0.6, 0.9), uniform(0.5, 1.5)
    target = normal(n - 1)
    problems = {
        "convex": lambda: rows | equality | box,
        "linear": lambda: rows | box | dict(P=None),
        "scalar bounds": lambda: rows | dict(lb=-radius, ub=radius / 2),
        "two sides": lambda: rows | floors,
        "soft": lambda: rows | floors | prices | equality,
        "one price": lambda: rows | dict(soft=weight / 3),
        "quadratic price": lambda: rows | floors | dict(soft_quadratic=weight),
        "targets": lambda: dict(A=rows["A"], b=target, soft=prices["soft"]) | box,
        "nonconvex box": lambda: rows | box | dict(P=indefinite),
        "ball": lambda: rows | equality | dict(P=indefinite, r_max=radius, center=small),
        "shell": lambda: rows | dict(q=0.1 * normal(n), r_min=radius, r_max=3.0, norm_offset=small),
        "map": lambda: box | dict(P=indefinite, r_max=radius, norm_map=L, norm_offset=g, center=small),
        "matrix": lambda: rows | dict(P=indefinite, r_max=radius, norm_matrix=C, center=small),
        "diagonal matrix": lambda: rows | dict(r_max=radius, norm_matrix=uniform(0.5, 2, n)),
        "soft ball": lambda: rows | prices | dict(P=indefinite, r_max=radius),
        "lasso": lambda: dict(
            P=None,
            norms=[Norm(normal((2 * n, n)), normal(2 * n), weight=weight, power=2), Norm(ord=1, weight=2 * weight)],
        ),
        "costs": lambda: (
            equality
            | box
            | dict(norms=[Norm(L, weight=weight, power=2), Norm(uniform(0.5, 2, n), small, ord=1, weight=weight)])
        ),
        "fused": lambda: rows | prices | dict(norms=[Norm(L, g, ord=1, weight=weight / 2)]),
        "turnover": lambda: rows | dict(norms=[Norm(offset=small, ord=1, weight=weight / 4, r_max=2 * radius)]),
        "mapped turnover": lambda: box | dict(norms=[Norm(L, g, ord=1, r_max=radius)]),
        "tracking": lambda: rows | dict(norms=[Norm(L, g, r_max=radius, weight=weight / 4, power=2)]),
        "risk": lambda: rows | dict(P=indefinite, norms=[Norm(offset=small, matrix=C, r_max=radius)]),
        "two balls": lambda: rows | dict(r_max=1.5 * radius, norms=[Norm(L, g, r_max=radius)]),
        "groups": lambda: dict(
            norms=[Norm(np.eye(n)[k : k + 2] + 0.1 * normal((2, n)), weight=2 * weight) for k in (0, 2, 4)]
        ),
        "priced matrix": lambda: rows | dict(norms=[Norm(offset=small, matrix=C, weight=3 * weight)]),
        "cubic": lambda: dict(P=indefinite, norms=[Norm(weight=weight, power=3)]),
        "priced shell": lambda: dict(q=0.1 * normal(n), norms=[Norm(L, g, weight=weight, r_min=radius)]),
    }
    return dict(P=convex, q=2 * normal(n)) | problems[kind]()


KINDS = [
    *("convex", "linear", "scalar bounds", "two sides", "soft", "one price", "quadratic price", "targets"),
    *("nonconvex box", "ball", "shell", "map", "matrix", "diagonal matrix", "soft ball"),
    *("lasso", "costs", "fused", "turnover", "mapped turnover", "tracking", "risk", "two balls", "groups"),
    *("priced matrix", "cubic", "priced shell"),
]


def numbers_of(problem):
    """By name, and by (place, name) for those of a Norm."""
    own = {name: value for name, value in problem.items() if name != "norms" and value is not None}
    for place, norm in enumerate(problem.get("norms", ())):
        for field in dataclasses.fields(norm):
            if field.name not in ("ord", "power") and getattr(norm, field.name) is not field.default:
                own[place, field.name] = getattr(norm, field.name)
    return own


def with_numbers(problem, numbers):
    changed = problem | {name: value for name, value in numbers.items() if isinstance(name, str)}
    if "norms" in problem:
        own = as_keywords(numbers, len(problem["norms"]))["norms"]
        changed["norms"] = [dataclasses.replace(norm, **new) for norm, new in zip(problem["norms"], own, strict=True)]
    return changed


def as_keywords(numbers, norms):
    """As `jvp` takes them."""
    keywords = {name: value for name, value in numbers.items() if isinstance(name, str)}
    of_norms = [{name[1]: value for name, value in numbers.items() if name[0] == place} for place in range(norms)]
    return keywords | ({"norms": of_norms} if norms else {})


def entry_of(gradients, name):
    return gradients[name] if isinstance(name, str) else gradients["norms"][name[0]][name[1]]


def random_change(name, value, rng):
    if sp.issparse(value):
        change = value.copy()
        change.data = rng.standard_normal(value.nnz)
    else:
        change = rng.standard_normal(np.shape(value))
    is_symmetric = (name if isinstance(name, str) else name[1]) in SYMMETRIC and change.ndim > 1
    return (change + (change.T if change.ndim == 2 else change.swapaxes(1, 2))) / 2 if is_symmetric else change


def total(a, b):
    return (a.multiply(b) if sp.issparse(a) else np.multiply(a, b)).sum()


def central_difference(problem, result, changes, step=1e-6, **options):
    """None at a kink, where the two sides differ."""
    numbers = numbers_of(problem)
    moved = ({name: numbers[name] + h * change for name, change in changes.items()} for h in (step, -step))
    above, below = (solve(**with_numbers(problem, own), warm_start=result, **options) for own in moved)
    assert above.success and below.success
    slope, bend = (above.x - below.x) / (2 * step), (above.x + below.x - 2 * result.x) / step
    return slope if abs(bend).max() <= 1e-3 * (1 + abs(slope).max()) else None


def assert_derivatives(problem, seed=0, **options):
    """In each argument by itself."""
    result, rng, norms = solve(**problem, **options), np.random.default_rng(seed), len(problem.get("norms", ()))
    assert result.success
    dx = rng.standard_normal(result.x.size)
    gradients, numbers, compared = result.vjp(dx), numbers_of(problem), 0
    for name, value in numbers.items():
        change, gradient = random_change(name, value, rng), entry_of(gradients, name)
        assert np.shape(gradient) == np.shape(value), name
        forward = result.jvp(**as_keywords({name: change}, norms))
        assert abs(dx @ forward - total(gradient, change)) <= 1e-8 * (1 + abs(dx) @ abs(forward)), name
        if (truth := central_difference(problem, result, {name: change}, **options)) is not None:
            assert abs(forward - truth).max() <= 1e-5 * (1 + abs(truth).max()), name
            compared += 1
    assert 2 * compared > len(numbers)
    return result
