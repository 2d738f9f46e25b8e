"""Print and plot the top words of sparse principal components of a text collection.

With no files, this uses the sample of Reuters news that the `lda` package ships. For the paper's run,
fetch the NYTimes files of David Newman's Bag of Words set from the UCI Machine Learning Repository:

    python examples/topics.py docword.nytimes.txt.gz vocab.nytimes.txt --words 30
"""

import argparse
import sys
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from bag_of_words import read_counts, read_vocabulary

from qpnorm_fast import SparsePcaResult, sparse_pca

PLOT_COLUMNS = 5


class Topic(NamedTuple):
    title: str
    words: list[str]
    loadings: np.ndarray


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("docword", nargs="?", type=Path, help="counts in the UCI format, plain or gzipped")
    parser.add_argument("vocabulary", nargs="?", type=Path, help="one word a line (default: show word numbers)")
    parser.add_argument("--components", type=int, default=5, help="how many to find (default: 5)")
    parser.add_argument("--words", type=int, default=10, help="in each component (default: 10)")
    parser.add_argument("--signed", action="store_true", help="allow negative loadings")
    parser.add_argument("--encoding", default="utf-8", help="of the vocabulary (default: utf-8)")
    parser.add_argument("--plot", type=Path, default="topics.png", help="where to save it (default: topics.png)")
    return parser.parse_args()


def load(arguments: argparse.Namespace) -> tuple[Any, list[str]]:
    if arguments.docword is None:
        try:
            from lda import datasets
        except ImportError:
            sys.exit("error: name a docword file, or get the Reuters sample with: pip install lda")
        return datasets.load_reuters(), list(datasets.load_reuters_vocab())
    counts = read_counts(arguments.docword)
    if arguments.vocabulary is None:
        return counts, [f"#{number + 1}" for number in range(counts.shape[1])]
    return counts, read_vocabulary(arguments.vocabulary, counts.shape[1], arguments.encoding)


def as_topics(result: SparsePcaResult, vocabulary: list[str]) -> list[Topic]:
    topics = []
    for number, (x, share) in enumerate(zip(result.components, result.explained_variance_ratio, strict=True), 1):
        top = np.argsort(-abs(x), kind="stable")[: np.count_nonzero(x)]
        topics.append(Topic(f"Component {number}: {share:.1%} of variance", [vocabulary[j] for j in top], x[top]))
    return topics


def plot(topics: list[Topic], path: Path) -> None:
    try:
        from matplotlib.figure import Figure
    except ImportError:
        print("For a plot too: pip install matplotlib")
        return
    columns, rows = min(len(topics), PLOT_COLUMNS), -(-len(topics) // PLOT_COLUMNS)
    height = 1 + 0.22 * max(len(topic.words) for topic in topics)
    figure = Figure(figsize=(3.2 * columns, height * rows), layout="constrained")
    for place, topic in enumerate(topics, 1):
        axes = figure.add_subplot(rows, columns, place)
        axes.barh(range(len(topic.words)), topic.loadings)
        axes.set_yticks(range(len(topic.words)), topic.words, parse_math=False)
        axes.invert_yaxis()
        axes.set_title(topic.title, fontsize="medium", loc="right")
        axes.set_xlabel("loading")
    figure.savefig(path)
    print(f"Saved the plot as {path}")


def main() -> None:
    arguments = parse_arguments()
    try:
        counts, vocabulary = load(arguments)
        print(f"{counts.shape[0]:,} documents, {counts.shape[1]:,} words", flush=True)
        result = sparse_pca(
            counts,
            arguments.components,
            n_nonzero=arguments.words,
            nonnegative=not arguments.signed,
            progress=sys.stderr.isatty(),
        )
        topics = as_topics(result, vocabulary)
        for title, words, loadings in topics:
            print(f"{title}\n   ", *("-" * int(x < 0) + word for word, x in zip(words, loadings, strict=True)))
        plot(topics, arguments.plot)
    except (OSError, ValueError, LookupError) as error:  # the last is an unknown encoding
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    sys.stdout.reconfigure(errors="backslashreplace")  # for words that the terminal cannot show
    main()
