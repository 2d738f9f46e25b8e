"""Batches of the families in `tests/derivatives`."""

import numpy as np

from ..derivatives.families import make, numbers_of, with_numbers


def make_batch(kind, count, share, n=6):
    """The arguments of a batch in which each part is stacked with this probability, and those of each member."""
    problems, rng = [make(kind, seed, n) for seed in range(count)], np.random.default_rng([count, *kind.encode()])
    numbers = list(map(numbers_of, problems))
    stacks = {}
    for name, first in numbers[0].items():
        field = name if isinstance(name, str) else name[1]
        is_diagonal = field in ("map", "norm_matrix") and np.ndim(first) < 2  # whose stack would be read as a matrix
        if name == "q" or (rng.random() < share and not is_diagonal):
            stack = np.array([own[name] for own in numbers])
            stacks[name] = stack[:, None] if stack.ndim == 1 and field not in ("r_min", "r_max", "weight") else stack
    members = [with_numbers(problems[0], {name: own[name] for name in stacks}) for own in numbers]
    return with_numbers(problems[0], stacks), members, list(stacks)
