"""Threshold greedy (§2.2), for which β = 1 / (1 - ε)."""

import math

import numpy as np

from streamcore.algorithms.problem import Problem
from streamcore.items.columns import Array, frozen
from streamcore.objectives.oracles import Oracle, algorithm


def threshold_greedy(problem: Problem) -> Array:
    problem.restart()
    items = problem.candidates
    epsilon = problem.plan.options.epsilon
    bounds = problem.gains(items)
    picks = np.empty(min(problem.size, len(items)), np.int64)
    first = float(bounds.max(initial=0))
    step = -1
    count = 0
    # A floor that depended on the block's size would let an unpicked item change the picks.
    floor = epsilon * first / problem.plan.keep
    while count < len(picks):
        top = bounds.max()
        if not top >= floor > 0:
            break
        # A threshold above every bound would pick nothing, so those are passed over.
        step = max(step + 1, int(math.log(top / first) / math.log1p(-epsilon)))
        threshold = first * (1 - epsilon) ** step
        if threshold < floor:
            break
        count = _sweep(problem.oracle, frozen(items), bounds, threshold, picks, count)
    unpicked = items[bounds > -np.inf] if problem.fills else items[:0]
    return np.append(picks[:count], unpicked[: len(picks) - count])


def pick_above(problem: Problem, items: Array, threshold: float) -> Array:
    """Starting from nothing, add each of the items in turn that gains at least the threshold."""
    problem.restart()
    picks = np.empty(len(items), np.int64)
    return picks[: _sweep(problem.oracle, frozen(items), problem.gains(items), threshold, picks, 0)]


@algorithm
def _sweep(oracle: Oracle, items: Array, bounds: Array, threshold: float, picks: Array, count: int) -> int:
    for i in range(len(items)):
        if count < len(picks) and bounds[i] >= threshold:
            bounds[i] = oracle.gain(items[i])
            if bounds[i] >= threshold:
                oracle.add(items[i])
                picks[count] = items[i]
                bounds[i] = -np.inf
                count += 1
    return count
