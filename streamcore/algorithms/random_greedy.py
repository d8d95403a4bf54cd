"""Random greedy (Buchbinder, Feldman, Naor and Schwartz), which gets 1/e of a non-monotone optimum."""

import math

import numpy as np

from streamcore.algorithms.problem import Problem, Solution

_FEW_PICKS = 100


def needs_random_greedy(problem: Problem, value: float) -> bool:
    """Each of its k steps looks at every item. So at large k it is left out if `value` has its guarantee.

    No k items are worth more than the k largest gains of single items.
    """
    if problem.size <= _FEW_PICKS:
        return True
    problem.restart()
    largest = np.sort(problem.gains(problem.candidates))[-problem.size :]
    return bool(math.e * value < np.maximum(largest, 0).sum())


def random_greedy(problem: Problem, random: np.random.Generator) -> Solution:
    """Each of k steps draws one of the k best gains. If that gain is not above 0, the step picks nothing."""
    problem.restart()
    items = problem.candidates
    picks = []
    bounds = problem.gains(items)
    fresh = np.ones(len(items), bool)
    for rank in random.integers(problem.size, size=problem.size):
        while rank < len(items):
            # Old gains are bounds, so only those that reach the rank's place need asking again.
            leading = np.flatnonzero((bounds >= -np.partition(-bounds, rank)[rank]) & (bounds > 0))
            stale = leading[~fresh[leading]]
            if len(stale):
                bounds[stale] = problem.gains(items[stale])
                fresh[stale] = True
                continue
            if rank < len(leading):
                chosen = leading[np.argsort(-bounds[leading], kind="stable")[rank]]
                picks.append(items[chosen])
                problem.extend(items[chosen : chosen + 1])
                bounds[chosen] = -np.inf
                fresh[:] = False
            break
    return problem.solution(np.array(picks, np.int64))
