"""Random greedy (Buchbinder, Feldman, Naor and Schwartz), which gets 1/e of a non-monotone optimum."""

import numpy as np

from streamcore.algorithms.problem import Problem, Solution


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
