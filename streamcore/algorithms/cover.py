"""Submodular cover: the fewest picks, or under a budget the cheapest, that reach a share of the whole value.

A block keeps items until no other adds anything. By submodularity the pool is then worth just what the whole
stream is, so one pass gives both the target and the items that can reach it.
"""

import copy
import math

import numpy as np

from streamcore.algorithms.greedy import greedy, greedy_solutions
from streamcore.algorithms.polish import polish
from streamcore.algorithms.problem import Problem, Solution
from streamcore.items.columns import Array
from streamcore.objectives.oracles import Oracle, algorithm

_ROUNDS_OF_SWAPS = 2


def covers(problem: Problem) -> list[Array]:
    """Items that are worth as much as all the problem's, and the best that any budget or quotas allow."""
    free = copy.copy(problem)
    options = problem.plan.options
    free.limits = problem.limits._replace(budget=math.inf)
    free.quotas = np.full_like(problem.quotas, len(problem.items))
    whole = greedy(free, len(problem.items), per_cost=options.budget is not None)
    solutions = [whole]
    if options.constrained:
        solutions += greedy_solutions(problem)
    return [solution.picks for solution in solutions]


def whole_value(problem: Problem) -> float:
    return problem.solution(problem.candidates).value


def share_reached(gains: Array, whole: float) -> float:
    return round(math.fsum(gains) / whole, 10) if whole > 0 else 1.0


def count_to_reach(gains: Array, target: float) -> int:
    """How many of the gains it takes to reach the target, or else all of them."""
    totals = np.cumsum(np.append(0, np.maximum(gains, 0)))
    return min(len(gains), int(np.searchsorted(totals, _allow_for_rounding(target))))


def pick_fewest(problem: Problem, target: float) -> Array:
    """If the limits keep the target out of reach, these are the most valuable picks instead."""

    def cut(picks: Array) -> Solution:
        return problem.solution(picks[: count_to_reach(problem.restart(picks), target)])

    def rank(solution: Solution) -> tuple[float, float, int]:
        cost = math.fsum(problem.limits.costs[solution.picks])
        return -min(solution.value, _allow_for_rounding(target)), cost, len(solution.picks)

    best = min((cut(solution.picks) for solution in greedy_solutions(problem)), key=rank)
    polishes = problem.plan.options.finish == "polish"
    rounds = _ROUNDS_OF_SWAPS if polishes and len(best.picks) else 0
    for _ in range(rounds):
        # Swaps raise the value at no more cost, after which the last picks can go.
        held = copy.copy(problem)
        if best.value >= _allow_for_rounding(target):
            held.size = len(best.picks)
            held.limits = problem.limits._replace(budget=rank(best)[1])
        better = cut(greedy(problem, among=polish(held, best).picks).picks)
        if rank(better) >= rank(best):
            break
        best = better
    picks = _drop_needless(problem, best, target) if polishes else best.picks
    return cut(greedy(problem, among=picks).picks).picks


def _drop_needless(problem: Problem, solution: Solution, target: float) -> Array:
    """Later picks can make an early one needless. The most costly such picks go first."""
    slack = solution.value - _allow_for_rounding(target)
    picks = solution.picks
    if slack < 0 or not len(picks):
        return picks
    problem.restart(picks)
    picks = picks[np.argsort(-problem.limits.costs[picks], kind="stable")]
    kept = np.ones(len(picks), bool)
    _drop_within_slack(problem.oracle, picks, slack, np.zeros(problem.length), kept)
    return np.asarray(picks[kept])


@algorithm
def _drop_within_slack(oracle: Oracle, picks: Array, slack: float, losses: Array, kept: Array) -> None:
    """A pick's loss only rises as others go, so most need not be tried."""
    oracle.losses(picks, 1.0, losses)
    for i in range(len(picks)):
        if losses[picks[i]] <= slack:
            oracle.remove(picks[i])
            loss = oracle.gain(picks[i])
            if loss <= slack:
                slack = slack - loss
                kept[i] = False
            else:
                oracle.add(picks[i])


def _allow_for_rounding(target: float) -> float:
    """Sums of the same gains in another order may fall short by rounding."""
    return target * (1 - 1e-12)
