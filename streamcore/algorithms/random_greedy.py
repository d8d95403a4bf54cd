"""Random greedy (Buchbinder, Feldman, Naor and Schwartz), which gets 1/e of a non-monotone optimum."""

import numpy as np

from streamcore.algorithms.problem import Problem, Solution


def random_greedy(problem: Problem, random: np.random.Generator) -> Solution:
    """Each of k steps takes one of the k best gains at random. Doing nothing displaces any below zero."""
    problem.restart()
    items, picks = problem.candidates, []
    bounds, fresh = problem.gains(items), np.ones(len(items), bool)
    for rank in random.integers(problem.size, size=problem.size):
        while rank < len(items):
            # Old gains are bounds, so only those that reach the rank's place need asking again.
            leading = np.flatnonzero((bounds >= -np.partition(-bounds, rank)[rank]) & (bounds > 0))
            stale = leading[~fresh[leading]]
            if len(stale):
                bounds[stale], fresh[stale] = problem.gains(items[stale]), True
                continue
            if rank < len(leading):
                chosen = leading[np.argsort(-bounds[leading], kind="stable")[rank]]
                picks.append(items[chosen])
                problem.extend(items[chosen : chosen + 1])
                bounds[chosen], fresh[:] = -np.inf, False
            break
    return problem.solution(np.array(picks, np.int64))
