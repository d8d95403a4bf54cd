"""PseudoGreedy (§4.1, Algorithm 1): greedy, started from parts of one block's core-set."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from streamcore.algorithms.greedy import greedy
from streamcore.algorithms.problem import NO_PICKS, Problem, Solution, best
from streamcore.items.columns import Array

SURPLUS = 128
"""A candidate holds at most this many items beyond k."""


def pseudo_greedy(problem: Problem, first: Array, k: int, random: np.random.Generator) -> list[Solution]:
    """The paper's random k items of the best candidate, and, as that is poor for small k, greedy's k."""
    runs = {(start.tobytes(), steps): (start, steps) for start, steps in _starts(first, k)}
    candidates = [
        greedy(problem, len(start) + steps, start=start) if steps else problem.solution(start)
        for start, steps in runs.values()
    ]
    chosen = best(candidates).picks
    return [greedy(problem, k, among=chosen), problem.solution(random.permutation(chosen)[:k])]


def _starts(first: Array, k: int) -> Iterator[tuple[Array, int]]:
    # The other values of k₂ give prefixes of these runs.
    for k2 in range(1, k + 1, SURPLUS):
        k1, k3 = k - k2, 32 * (k2 // SURPLUS + 1)
        eighths = [first[i * k3 : (i + 1) * k3] for i in range(8)]
        for count in range(min(8, 4 + k1 // k3) + 1):
            for parts in combinations(eighths, count):
                yield np.concatenate([NO_PICKS, *parts]), k1 + (4 - count) * k3
