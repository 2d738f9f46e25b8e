"""`solve_global`: its arguments, and the first solve."""

import functools
import math
from time import perf_counter
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._api.solve import bind_arguments
from .._data.evidence import save
from .._data.result import Result, Status
from .._data.semidefinite import has_sparse_factor
from .._data.warm_start import read_warm_start
from .._engine.options import Options, read_options
from .._engine.session import Session
from .._input.arguments import EMPTY, Array, Data, as_count, as_nonnegative, diagnose, read_point, read_problem
from .._input.labels import Orders, align, labels_of
from .._input.norm import NORM_KEYWORDS, PLAIN, read_norm, update_norm
from .._input.parts import ARGUMENTS, outline
from .._input.terms import as_norms, read_terms
from .._norms.layout import Layout
from .._norms.lifting import Lifting, lift_point
from .._norms.lowering import lower_iterate, lower_result
from .._norms.problem import NormProblem
from .._support.threads import count_cores
from ..kernels.entry.bounds import POINT, explore, open_region, open_separable, write_units
from ..kernels.model.answer import HEAD
from .balls import BallDriver
from .budget import Budget
from .driver import Driver
from .problem import describe
from .report import Reporter
from .search import Search

LEAST_GAP = 1e-9  # a smaller one may be lost in rounding


@functools.cache
def _load() -> None:
    """Compile, or read the cache, before the clock starts."""
    f = open_separable(np.ones(1), np.ones(1), 0.0, np.zeros(3))
    region = open_region(np.ones((1, 1)), np.ones(1), 0.0, f, 0.0, 1.0)
    explore(region, f, np.zeros((0, 2, 1)), 0.0, 0.0, 0.0, np.zeros((0, POINT + 1)))


def _read_search(
    gap_tol: Any, workers: Any, max_nodes: Any, max_memory: Any, seed: Any
) -> tuple[float, int, int, float, float]:
    return (
        max(as_nonnegative("gap_tol", gap_tol), LEAST_GAP),
        as_count("seed", seed),
        count_cores() if workers is None else as_count("workers", workers, least=1),
        as_nonnegative("max_memory", max_memory),
        math.inf if max_nodes is None else as_count("max_nodes", max_nodes),
    )


def _solve_first(session: Session, started: float) -> Result:
    try:
        return session.run(started)
    except KeyboardInterrupt:
        session.recover()
        session.time_limit = 0.0  # which only checks the point that was reached
        result = session.run(started)
        result.status = Status.STOPPED
        return result


def _solve_balls(problem: NormProblem, x0: Array | None, asked: Options, search: dict[str, Any]) -> Result:
    gap_tol, seed = _read_search(**search)[:2]
    keywords: dict[str, Any] = {**search, "gap_tol": gap_tol / 2, "tol": asked.tol, "backend": asked.backend}
    relaxed = functools.partial(solve_global, **keywords)
    return BallDriver(problem, asked, gap_tol, seed, relaxed).run(x0, Reporter(asked.callback, asked.verbose))


def _solve_lifted(given: dict[str, Any], orders: Orders, search: dict[str, Any]) -> Result:
    """With `norms`."""
    data, options = (
        read_problem(*(given[name] for name in Data._fields)),
        {name: given[name] for name in Options._fields},
    )
    n, callback = data.q.size, options["callback"]
    problem = NormProblem(data, update_norm(PLAIN, given, n), read_terms(given["norms"], n))
    x0 = given["x0"]
    if x0 is None and given["warm_start"] is not None:
        start = read_warm_start(given["warm_start"], data, labels_of(orders))
        x0 = None if start is None else start[HEAD : HEAD + n]
    x0 = None if x0 is None else read_point("x0", x0, n)
    if problem.balls:
        return _solve_balls(problem, x0, read_options(**options), search)._labelled(orders)
    lifting = Lifting(layout := Layout(problem, None))
    if callable(callback):
        options["callback"] = lambda iterate: callback(lower_iterate(layout, iterate))
    x0 = None if x0 is None else lift_point(layout, x0)
    arguments: dict[str, Any] = {name: None if part is EMPTY else part for name, part in lifting.data._asdict().items()}
    lifted = solve_global(**arguments, **lifting.distance.keywords(layout.n), x0=x0, **options, **search)
    return lower_result(layout, lifted)._labelled(orders)


def solve_global(
    P: Any,
    q: Any,
    A: Any = None,
    b: Any = None,
    x0: Any = None,
    *,
    gap_tol: float = 1e-6,
    workers: int | None = None,
    max_nodes: int | None = None,
    max_memory: float = 2**29,
    seed: int = 0,
    **keywords: Any,
) -> Result:
    """Search for the global minimizer of `solve`'s problem, and prove a `lower_bound`. It takes `solve`'s keywords.

    The result's `status` describes `x`, while `gap` and `is_global` say how far the proof got. A proof may take very
    long, so set a `time_limit`. That, or Ctrl-C, returns the best point and the bound so far.

    Parameters
    ----------
    gap_tol
        The relative gap at which to stop, from 1e-9 on.
    workers
        The number of threads. By default, one for each core. It does not change the answer.
    max_nodes
        A limit on the number of boxes that are bounded.
    max_memory
        The bytes that open boxes may take.
    seed
        For the random starts.
    callback
        Called after each round with a `GlobalIterate`. Returning True, or raising StopIteration, stops the search.
    """
    orders: Orders = {}
    unaligned = bind_arguments(P, q, A, b, x0, **keywords)
    given = align(unaligned, orders=orders)
    search = {"gap_tol": gap_tol, "workers": workers, "max_nodes": max_nodes, "max_memory": max_memory, "seed": seed}
    result = (_solve_lifted if as_norms(given["norms"]) else _solve_plain)(given, orders, search)
    data = read_problem(*(given[name] for name in Data._fields))
    distance, result._given = update_norm(PLAIN, given, data.q.size), [outline(unaligned[name]) for name in ARGUMENTS]
    result._evidence = [save(data), (data.r_min, data.r_max), distance, result._answer.tobytes()]
    return result


def _solve_plain(given: dict[str, Any], orders: Orders, search: dict[str, Any]) -> Result:
    asked = read_options(*(given[name] for name in Options._fields))
    gap_tol, seed, threads, memory, nodes = _read_search(**search)
    _load()

    started = perf_counter()
    data = diagnose(read_problem(*(given[name] for name in Data._fields)))
    n, options = data.q.size, asked._replace(callback=None, verbose=False)
    norm, x0 = read_norm(n=n, **{name: given[name] for name in NORM_KEYWORDS}), given["x0"]
    session = Session(data, norm, options, EMPTY if x0 is None else read_point("x0", x0, n))
    if given["warm_start"] is not None and x0 is None:
        session.start_from(given["warm_start"], orders)
    started += session.loading
    reporter = Reporter(asked.callback, asked.verbose)
    first, typical = _solve_first(session, started)._labelled(orders), np.ones(n)
    if first.status in (Status.INFEASIBLE, Status.UNBOUNDED, Status.STOPPED):
        reporter.end(first, 0)
        return first

    loading = perf_counter()  # these may compile, which no limit counts
    write_units(session.ws, typical)
    if session.sparse:
        has_sparse_factor(sp.csr_array((1, 1)), np.ones(1), math.inf)
    budget = Budget(started + perf_counter() - loading, asked.time_limit, threads, memory, nodes)
    problem = describe(session.data, norm, np.where((typical > 0) & (typical < np.inf), typical, 1.0))
    options = options._replace(backend="dense") if not session.sparse else options
    driver = Driver(problem, Search(problem, options, first, seed, budget), gap_tol, budget)
    try:
        ending = driver.run(reporter)
    except KeyboardInterrupt:
        ending = Status.STOPPED
    result = driver.result(ending)._labelled(orders)
    reporter.end(result, driver.proof.nodes)
    return result
