"""`solve_batch`."""

from time import perf_counter
from typing import Any

from .._api.solve import bind_arguments
from .._input.arguments import as_count
from .._input.labels import labels_of
from .._support.progress import ProgressBar
from .batch import Batch
from .reading import Stack
from .run import Run
from .source import Source
from .starts import Starts
from .watch import Watch


def read_workers(workers: Any) -> int | None:
    return None if workers is None else as_count("workers", workers, least=1)


def solve_stack(stack: Stack, watch: Watch | None, workers: int | None, progress: bool) -> Source:
    run = Run(stack, Starts(stack, stack.arguments["warm_start"]), watch)
    stack.arguments["warm_start"] = None  # or each batch of a loop would keep all the earlier ones alive
    with ProgressBar(stack.count, "Solving", progress) as bar:
        run.solve(workers, bar)
    return Source(stack, run.answers, watch, workers)


def solve_batch(
    P: Any,
    q: Any,
    A: Any = None,
    b: Any = None,
    x0: Any = None,
    *,
    workers: int | None = None,
    progress: bool = False,
    **keywords: Any,
) -> Batch:
    """Solve many problems of one shape. It takes the arguments of `solve`.

    An argument with one axis more than in `solve` has the members as its first axis, and the others are shared. So
    `r_max` may be a vector, and the fields of a `Norm` may be stacked too. A member with bad values fails alone.

    Parameters
    ----------
    warm_start
        An earlier `Batch` of the same shapes, one `Result` for all members, or a list with one for each.
    workers
        The number of threads. By default, one for each core, if the batch is large enough. It changes no answer.
    progress
        Whether to draw a progress bar on standard error.
    """
    started, threads = perf_counter(), read_workers(workers)
    stack = Stack(bind_arguments(P, q, A, b, x0, **keywords))
    source = solve_stack(stack, Watch(stack.parts, stack.count), threads, progress)
    return Batch(source.answers, labels_of(stack.orders), perf_counter() - started, source)
