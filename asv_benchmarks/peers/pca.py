"""`sparse_pca` beside TPower on a corpus the size of the NYTimes set, and beside scikit-learn on real data."""

import argparse
import importlib
import multiprocessing
import re
import sys
import tempfile
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
import scipy.sparse as sp

from qpnorm_fast import sparse_pca

REPEATS = 3  # of which the fastest counts, so that compilation does not
WORDS = 30
ARRAYS = ("data", "indices", "indptr")
CARDINALITIES = range(2, 51)
COMPARED_CARDINALITIES = (5, 10, 20, 50)
BISECTIONS = 30
ROUNDING = 1e-12  # the relative shortfall in variance that counts as a tie


def timed(function: Callable[..., Any], *arguments: Any, **keywords: Any) -> tuple[Any, float]:
    seconds = []
    for _ in range(REPEATS):
        started = perf_counter()
        answer = function(*arguments, **keywords)
        seconds.append(perf_counter() - started)
    return answer, min(seconds)


def report(target: str, measured: str, met: bool) -> None:
    print(f"{'met' if met else 'MISSED':8}{target:62}{measured}")


def save_corpus(yardstick: Any, folder: Path) -> None:
    D, topics = yardstick.corpus()
    folder.mkdir(parents=True, exist_ok=True)
    for name, array in {**{name: getattr(D, name) for name in ARRAYS}, "shape": D.shape, "topics": topics}.items():
        np.save(folder / name, array)


def load_corpus(folder: Path) -> sp.csr_array:
    return sp.csr_array(tuple(np.load(folder / f"{name}.npy") for name in ARRAYS), tuple(np.load(folder / "shape.npy")))


def peak_of_five(folder: Path) -> int:
    """The peak resident bytes of a process that loads the corpus and finds five components. Linux only."""
    sparse_pca(load_corpus(folder), 5, n_nonzero=WORDS, nonnegative=True)
    return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0])


def race_on_corpus(yardstick: Any, folder: Path) -> None:
    if not (folder / "topics.npy").exists():
        save_corpus(yardstick, folder)
    D, topics = load_corpus(folder), np.load(folder / "topics.npy")
    print(f"\ncorpus: {D.shape[0]:,} by {D.shape[1]:,}, with {D.nnz:,} nonzeros")

    baseline, baseline_time = timed(yardstick.truncated_power, D, WORDS)
    one, one_time = timed(sparse_pca, D, n_nonzero=WORDS)
    speedup = baseline_time / one_time
    report("one component: 2x TPower's speed", f"{one_time:.2f} s, {baseline_time:.2f} s: {speedup:.1f}x", speedup >= 2)
    ours, theirs = yardstick.variance(D, one.components[0]), yardstick.variance(D, baseline)
    report("one component: at least TPower's variance", f"{ours:.6f}, {theirs:.6f}", ours >= theirs * (1 - ROUNDING))

    one_time = min(one_time, timed(sparse_pca, D, n_nonzero=WORDS, nonnegative=True)[1])
    five, five_time = timed(sparse_pca, D, 5, n_nonzero=WORDS, nonnegative=True)
    found = len({frozenset(np.flatnonzero(x)) for x in five.components} & set(map(frozenset, topics)))
    report("five non-negative: every word of every topic", f"{found} topics of 5", found == 5)
    ratio = five_time / one_time
    report("five non-negative: at most 6 times the time of one", f"{five_time:.2f} s: {ratio:.1f} times", ratio <= 6)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        peak = pool.submit(peak_of_five, folder).result()
    ratio = peak / sum(getattr(D, name).nbytes for name in ARRAYS)
    report("five non-negative: a process of at most 2.5 times D's size", f"{ratio:.2f} times", ratio <= 2.5)


def scikit_learn_component(dense: np.ndarray, alpha: float) -> np.ndarray:
    from sklearn.decomposition import SparsePCA

    with warnings.catch_warnings(action="ignore"):
        return SparsePCA(1, alpha=alpha, random_state=0).fit(dense).components_[0]


def tune_alpha(dense: np.ndarray, k: int) -> float:
    """The penalty at which scikit-learn comes nearest to k nonzeros, which it cannot be asked for."""
    low, high = 0.0, np.linalg.norm(dense - dense.mean(axis=0), axis=0).max()
    misses = {}
    for _ in range(BISECTIONS):
        alpha = (low + high) / 2
        count = np.count_nonzero(scikit_learn_component(dense, alpha))
        misses[alpha] = abs(count - k) if count else np.inf
        if count == k:
            break
        low, high = (alpha, high) if count > k else (low, alpha)
    return min(misses, key=misses.__getitem__)


def race_on_real_data(yardstick: Any, name: str, D: Any) -> None:
    print(f"\n{name}: {D.shape[0]:,} by {D.shape[1]:,}")
    ratios = [
        yardstick.variance(D, sparse_pca(D, n_nonzero=k).components[0])
        / yardstick.variance(D, yardstick.truncated_power(D, k))
        for k in CARDINALITIES
    ]
    measured = f"{min(ratios):.4f} to {max(ratios):.4f} times"
    report("at least TPower's variance at 2 to 50 nonzeros", measured, min(ratios) >= 1 - ROUNDING)

    dense = D.toarray() if sp.issparse(D) else D
    print(f"{'':8}{'sparse_pca':>20}{'TPower':>20}{'scikit-learn':>20}   (one fit, once its penalty is tuned)")
    print(f"{'nonzeros':8}" + f"{'variance':>12}{'ms':>8}" * 3)
    for wanted in COMPARED_CARDINALITIES:
        theirs = timed(scikit_learn_component, dense, tune_alpha(dense, wanted))
        k = int(np.count_nonzero(theirs[0]))
        result, seconds = timed(sparse_pca, D, n_nonzero=k)
        runs = [(result.components[0], seconds), timed(yardstick.truncated_power, D, k), theirs]
        print(f"{k:8}" + "".join(f"{yardstick.variance(D, x):12.3f}{1e3 * seconds:8.1f}" for x, seconds in runs))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("yardstick", type=Path, help="the folder of corpus.py, which has the corpus and TPower")
    parser.add_argument("--cache", type=Path, help="a folder in which to keep the corpus (0.9 GB) between runs")
    parser.add_argument("--only", choices=("corpus", "reuters", "digits"))
    arguments = parser.parse_args()
    if not (arguments.yardstick / "corpus.py").is_file():
        parser.error(f"there is no corpus.py in {arguments.yardstick}")
    sys.path.append(str(arguments.yardstick))
    yardstick = importlib.import_module("corpus")

    if arguments.only in (None, "corpus"):
        with tempfile.TemporaryDirectory() as scratch:
            race_on_corpus(yardstick, arguments.cache or Path(scratch))
    if arguments.only in (None, "reuters"):
        from lda.datasets import load_reuters

        race_on_real_data(yardstick, "Reuters", sp.csr_array(load_reuters(), dtype=float))
    if arguments.only in (None, "digits"):
        from sklearn.datasets import load_digits

        race_on_real_data(yardstick, "digits", load_digits().data)


if __name__ == "__main__":
    main()
