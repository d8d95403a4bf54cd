"""The paper's core-set of k′ < k items (§5.2), which is Ω(√(k′/k))-approximate."""

import math

import numpy as np

from streamcore.algorithms.greedy import greedy
from streamcore.algorithms.problem import Problem
from streamcore.algorithms.threshold import pick_above
from streamcore.items.columns import Array


def small_core_set(problem: Problem, random: np.random.Generator) -> Array:
    k = problem.plan.picks
    keep = problem.plan.keep
    picks, value, _ = greedy(problem, k)
    if random.random() < 0.5:
        picks = pick_above(problem, picks, value / math.sqrt(keep * k))
    return picks[np.sort(random.permutation(len(picks))[:keep])]
